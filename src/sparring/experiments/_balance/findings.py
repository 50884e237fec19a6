"""What is measured of one variant of a game."""

import logging
from dataclasses import dataclass, field

import numpy as np

from sparring._support.intervals import mean_interval, wilson_interval
from sparring.arena import Player, load_player
from sparring.experiments._balance.playing import Played, Strength, play, strengths_of
from sparring.games import Game, Position, movers_own
from sparring.search import action_values

CLEAR_LEAD = 0.3  # in value, over the next seat: in a duel, an expected score of 57.5%
_TELLING_MISSES = 5  # a move that random play would have made so often is seldom missed by chance
_MOST_SURPRISE = 0.3  # in score
_TRIED_REPLIES = ((32, 3), (2, 20))  # in each round: how many, and the games of each
_TYPICAL_GAMES = 3
_log = logging.getLogger("sparring")


@dataclass(frozen=True)
class Share:
    score: float  # 0..1
    interval: tuple[float, float]  # 95%, counting games that repeat only once


@dataclass(frozen=True)
class Length:
    mean: float
    interval: tuple[float, float]
    shortest: int
    longest: int


@dataclass(frozen=True)
class Level:
    """Games with one strength in every seat."""

    strength: str
    seats: list[Share]
    draws: float  # the share of games in which all seats got the same
    draws_interval: tuple[float, float]
    length: Length  # in moves, without the rolls
    games: int
    distinct_games: int

    @property
    def even(self) -> float:
        """Each seat's score in a fair game."""
        return float(np.mean([seat.score for seat in self.seats]))

    @property
    def favoured(self) -> int | None:
        """The best seat, if it is clearly above that."""
        best = int(np.argmax([seat.score for seat in self.seats]))
        return best if self.seats[best].interval[0] > self.even + 1e-9 else None


@dataclass(frozen=True)
class Contest:
    """The strong player in one seat after another, against a rival in the rest."""

    rival: str
    share: Share
    even: float  # what the rival gets there
    same_winner: float  # the share of rounds of the seats in which one seat won every time


@dataclass(frozen=True)
class FirstMove:
    move: str
    action: int
    score: float  # as the agent estimates it


@dataclass(frozen=True)
class Variant(Level):
    """Its own figures are those of the strongest play."""

    game: str
    title: str
    levels: list[Level]
    contests: list[Contest]
    first_moves: list[FirstMove]  # the best first; none where a roll or a secret comes first
    foresees: bool  # the results bear out its estimate of the start; if not, nothing rests on its values
    unused_moves: list[str]  # the one that was on offer most comes first
    cell_use: list[list[float | None]]  # beside random play's, which is 1; None where too few moves tell
    lead_changes: float | None  # in a game, on average
    comebacks: float | None  # the share of games whose winner was clearly behind at some time
    has_luck: bool  # from rolls or secrets
    overlooked: list[str]  # an opening that the favoured seat loses, though its rival passes it over
    typical_games: list[list[int]] = field(repr=False)
    player: str = ""
    is_inherited: bool = False  # its agent began as that of the variant before


def examine(player: Player, title: str, games: int, seed: int) -> Variant:
    game, rng, strengths = player.game, np.random.default_rng(seed), strengths_of(player)
    levels = []
    for strength in strengths:
        _log.info("%s: %d games of %s play", title, games, strength.name)
        played = play([strength], np.zeros((games, game.player_count), int), np.arange(games), rng)
        levels.append(_level(game, strength.name, played))
    rivals = strengths[:-1]
    if not game.hides_information:  # an agent that has learnt nothing loses to it
        solver = load_player(f"solver:simulations={400 if game.is_compiled else 20}", game)
        rivals.append(Strength("solver", solver))
    contests = [_contest(strengths[-1], rival, title, games, rng) for rival in rivals]
    first_moves, opener = _first_moves(player, rng), levels[-1].seats[game.position().to_move]
    # Its values may say little, and it may still play well by its search.
    low, high = opener.interval
    foresees = not first_moves or low - _MOST_SURPRISE <= first_moves[0].score <= high + _MOST_SURPRISE
    changes, comebacks = _leads(game, played) if foresees and not game.hides_information else (None, None)
    return Variant(
        **vars(levels[-1]),
        game=game.spec,
        title=title,
        levels=levels,
        contests=contests,
        first_moves=first_moves if foresees else [],
        foresees=foresees,
        unused_moves=_unused_moves(game, played),
        cell_use=_cell_use(game, played),
        lead_changes=changes,
        comebacks=comebacks,
        has_luck=_has_luck(game),
        overlooked=_overlooked(strengths[-1], levels[-1], played, rng),
        typical_games=[played.moves_of(row) for row in _typical(game, played)],
    )


def _scores(game: Game, payoffs: np.ndarray) -> np.ndarray:
    """A win is 1, and a draw is shared out. Payoffs of the game's own are put on the scale 0..1."""
    seats = 2 if game.rules.has_payoffs else game.player_count
    return ((1 + (seats - 1) * payoffs.astype(np.float64)) / seats).round(6).clip(0, 1)


def _share(scores: np.ndarray, count: int, are_stakes: bool = False) -> Share:
    """`count` games differ. Wilson's interval would be far too wide for small stakes."""
    score = float(scores.mean())
    if not are_stakes or scores.std() < 1e-6 or count < 2:
        return Share(score, wilson_interval(score, count))
    low, high = np.clip(mean_interval(scores, count), 0, 1).tolist()
    return Share(score, (low, high))


def _has_luck(game: Game) -> bool:
    return bool(game.outcome_count or game.hides_information)


def _samples(game: Game, played: Played) -> int:
    """Games that repeat say nothing new, unless it is the odds of a deal or a bluff that repeat them."""
    return len(played.states) if _has_luck(game) else played.distinct


def _level(game: Game, strength: str, played: Played) -> Level:
    scores, count = _scores(game, game.payoffs(played.states)), _samples(game, played)
    draws, lengths = _share(np.ptp(scores, axis=1) == 0, count), played.lengths
    return Level(
        strength,
        [_share(own, count, game.rules.has_payoffs) for own in scores.T],
        draws.score,
        draws.interval,
        Length(float(lengths.mean()), mean_interval(lengths, count), int(lengths.min()), int(lengths.max())),
        len(scores),
        played.distinct,
    )


def _contest(strong: Strength, rival: Strength, title: str, games: int, rng: np.random.Generator) -> Contest:
    game = strong.player.game
    count = game.player_count
    rounds = max(12, games // (2 * count))
    _log.info("%s: %d games of strong against %s play", title, rounds * count, rival.name)
    deals, seats = np.divmod(np.arange(rounds * count), count)
    played = play([strong, rival], (np.arange(count) != seats[:, None]).astype(int), deals, rng)
    scores = _scores(game, game.payoffs(played.states))
    winners = np.where(np.ptp(scores, axis=1) > 0, scores.argmax(axis=1), -1).reshape(rounds, count)
    even = scores.mean()
    if np.ptp(scores.sum(axis=1)) > 1e-4:  # players gain together, so only the rival's own games tell
        even = _scores(game, game.payoffs(play([rival], 0 * scores.astype(int), deals, rng).states)).mean()
    return Contest(
        rival.name,
        _share(scores[np.arange(len(seats)), seats], _samples(game, played), game.rules.has_payoffs),
        float(even),
        float(((winners == winners[:, :1]) & (winners >= 0)).all(axis=1).mean()),
    )


def _overlooked(strong: Strength, level: Level, played: Played, rng: np.random.Generator) -> list[str]:
    """All games may rest on one blind spot, such as a missed swap. So other first replies are played out."""
    game, rows = strong.player.game, np.arange(len(played.states))
    if _has_luck(game) or (seat := level.favoured) is None:
        return []
    position = game.position()
    while position.to_move == seat and not position.is_over:  # along the commonest line
        actions = played.actions[rows, len(position.moves)]
        rows = rows[actions == (action := int(np.bincount(actions).argmax()))]
        position = position.play(position.move_name(action))
    if position.is_over:
        return []
    _log.info("Trying other openings for the seat that is behind")
    replies = np.array([position.action(move.move) for move in strong.player.analyze([position])[0].moves])
    for count, games in _TRIED_REPLIES:
        tried = replies[:count].repeat(games)
        starts = game.step(np.tile(position.state, (len(tried), 1)), tried)
        ends = play([strong], np.zeros((len(tried), game.player_count), int), tried, rng, starts).states
        scores = _scores(game, game.payoffs(ends))[:, seat].reshape(-1, games)
        order = scores.mean(axis=1).argsort(kind="stable")
        replies, lowest = replies[order], _share(scores[order[0]], games)
    return [*position.moves, position.move_name(int(replies[0]))] if lowest.interval[1] < level.even else []


def _first_moves(player: Player, rng: np.random.Generator) -> list[FirstMove]:
    game, start = player.game, player.game.position()
    if start.is_chance or game.hides_information:
        return []
    actions = np.array(list(start.move_names))
    values = action_values(
        game,
        game.start_states(len(actions)),
        actions,
        player.scale,
        lambda after: player.search(after, rng).values,
    )
    scores = _scores(game, movers_own(game, values)).tolist()
    moves = map(FirstMove, start.move_names.values(), actions.tolist(), scores)
    return sorted(moves, key=lambda move: -move.score)


def _unused_moves(game: Game, played: Played) -> list[str]:
    unused = np.flatnonzero((played.chosen == 0) & (played.by_chance >= _TELLING_MISSES))
    return [
        Position(game, played.witnesses[action]).move_name(action)
        for action in sorted(unused.tolist(), key=lambda action: -played.by_chance[action])
    ]


def _cell_use(game: Game, played: Played) -> list[list[float | None]]:
    """A move counts for the last of its cells, which is where a piece arrives."""
    chosen, by_chance = np.zeros((2, *game.rules.board_shape))
    for action in np.flatnonzero(played.by_chance).tolist():
        for row, column in list(game.rules.action_cells(action))[-1:]:
            chosen[row, column] += played.chosen[action]
            by_chance[row, column] += played.by_chance[action]
    return np.where(by_chance >= _TELLING_MISSES, chosen / np.maximum(by_chance, 1), None).tolist()  # type: ignore[call-overload]


def _leads(game: Game, played: Played) -> tuple[float, float]:
    """The mean number of changes of a clear lead, and the share of comebacks."""
    payoffs = game.payoffs(played.states)
    values = np.nan_to_num(np.concatenate([played.values, payoffs[:, None]], axis=1)) / game.payoff_unit
    # Partners lead together, so the lead is over the best seat that ends with another payoff.
    leaders = values.argmax(axis=2)
    sides = np.take_along_axis(_sides(payoffs)[None], leaders, axis=1)
    is_rival = _sides(payoffs) != sides[..., None]
    is_clear = values.max(axis=2) - np.where(is_rival, values, -np.inf).max(axis=2) >= CLEAR_LEAD
    changes = np.array(
        [np.count_nonzero(np.diff(own[clear])) for own, clear in zip(sides, is_clear, strict=True)]
    )
    return float(changes.mean()), float(((changes > 0) & is_clear[:, -1]).mean())


def _sides(payoffs: np.ndarray) -> np.ndarray:
    """(seats,): seats that won together in every game have one number."""
    alike = (payoffs[:, :, None] == payoffs[:, None]).all(axis=0) & (payoffs > 0).any(axis=0)
    return (alike | np.eye(len(alike), dtype=bool)).argmax(axis=1)


def _typical(game: Game, played: Played) -> list[int]:
    """For each of the commonest results, the game of middle length."""
    results = np.sign(game.payoffs(played.states))
    _, kinds, counts = np.unique(results, axis=0, return_inverse=True, return_counts=True)
    groups = (np.flatnonzero(kinds == kind) for kind in np.argsort(-counts, kind="stable")[:_TYPICAL_GAMES])
    return [int(rows[played.lengths[rows].argsort()[len(rows) // 2]]) for rows in groups]
