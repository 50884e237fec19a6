"""Tests a game's rules against the contract on seeded random games."""

import contextlib
import functools
import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from sparring._support.errors import InputError, RulesError, quote
from sparring._support.specs import require_range
from sparring.games._checking.advice import advise, microseconds_by_rule
from sparring.games._checking.coverage import Coverage
from sparring.games._checking.lists import inputs_of_planes, listed_actions, listed_inputs
from sparring.games._checking.secrets import find_secret
from sparring.games._compiling.batch import allows_all, odds_all, play_all, random_actions
from sparring.games._compiling.calls import IS_CHANCE
from sparring.games._game import Game, split_words
from sparring.games._loading import GameSpec, load_game
from sparring.games._members import misspelt_members, require_cells_on_board
from sparring.games._random_play import random_moves
from sparring.games._retracing import RuleFailureError, described_moves
from sparring.games._rules import SEATS, Drawing, Rules, Symmetry, is_built_in
from sparring.games._running.plain import USE_CHANCE
from sparring.games._running.rule_table import SlowPlace
from sparring.games._sources import describe_failure
from sparring.games._symmetry_search import twin_outcomes, twin_start
from sparring.games._views import draw_for

STUCK_SECONDS = 20.0  # a rule that takes this long over one batch is taken to loop for ever
_BATCH, _BATCH_IN_PYTHON = 100, 8
_MOST_SECONDS_IN_PYTHON = 10.0  # then it makes do with fewer games
_PLAIN_SECONDS = 1.0
_GAMES_IN_PYTHON, _SECONDS_IN_PYTHON = 24, 2.0  # before training
_MOST_PLACES = 12
_NAMED_GAMES = 8  # of each batch; names and drawings are plain Python, and slow
_log = logging.getLogger("sparring")


@dataclass(frozen=True)
class CheckReport:
    game: str
    games: int
    mean_moves: float
    wins: tuple[int, ...]  # by seat
    at_move_limit: int  # games that the rules themselves had not ended
    symmetries: int  # beside the identity
    compiled: bool
    # These depend on the machine's speed.
    microseconds: dict[str, float] = field(default_factory=dict, compare=False)  # of legal, play and observe
    plain_positions: int = field(default=0, compare=False)  # where plain Python was held against the rules
    advice: list[str] = field(default_factory=list, compare=False)  # the changes that would gain most
    unreached_lines: dict[str, list[int]] = field(default_factory=dict, compare=False)  # by file
    slow_places: list[str] = field(default_factory=list, compare=False)  # those that Python runs
    payoffs: tuple[float, ...] = ()  # the mean for each seat, where the rules give them


def check_game(game: GameSpec, *, games: int = 200, seed: int = 0) -> CheckReport:
    """Play random games, and raise `RulesError` with the first broken rule and the moves that lead to it."""
    require_range("the number of games", games, 1, 1_000_000)
    require_range("the seed", seed, 0, 2**63 - 1)
    game = load_game(game)
    is_users = not game.is_trusted
    if game.is_trusted:
        game = Game(game.rules, game.options, planes=game.planes)  # the same, with bounds checks
    coverage = Coverage(str(game.source_file)) if is_users else None
    checker = _Checker(game, np.random.default_rng(seed), coverage)
    ends = checker.play(games)
    gate = game.compiled_rules.gate
    if game.hides_information and game.notation.is_default("is_seen_by") and (secret := find_secret(game)):
        _log.warning("%s", secret.shown_text(game))

    wins = np.bincount(game.winners(ends) + 1, minlength=1 + max(2, game.player_count)).tolist()
    moves = random_moves(game)
    microseconds = microseconds_by_rule(game, moves)
    advice = advise(game, moves, microseconds, checker.at_move_limit / len(ends)) if is_users else []
    return CheckReport(
        game.spec,
        len(ends),
        float(game.plies(ends).mean()),
        tuple(wins[1:]),
        checker.at_move_limit,
        len(game.symmetries) - 1,
        game.is_compiled,
        microseconds,
        gate.audits if gate else 0,
        [each.text for each in advice[:2]],
        coverage.unreached_lines() if coverage else {},
        list(map(str, game.trial.slow_places)),
        tuple(game.payoffs(ends).mean(axis=0).tolist()) if game.rules.has_payoffs else (),
    )


def check_quickly(game: Game) -> None:
    """What training runs first."""
    checker = _Checker(game, np.random.default_rng(0))
    if game.is_compiled:
        checker.play(_BATCH)
    else:
        _log.info("%s needs Python for its rules, so it trains far more slowly than if compiled.", game.name)
        checker.play_briefly(_GAMES_IN_PYTHON, _SECONDS_IN_PYTHON)


class _Checker:
    def __init__(self, game: Game, rng: np.random.Generator, coverage: Coverage | None = None) -> None:
        self._game = game
        self._rng = rng
        self._coverage = coverage
        self._actions = np.zeros((1, 0), np.int64)  # (games in progress, moves so far)
        self._calling: tuple[str, float, int] | None = None
        self._deadline = math.inf
        self._naming_seconds = 0.0
        self._movers: set[int] = set()
        self.at_move_limit = 0
        for name, meant in misspelt_members(game.rules):
            raise RulesError(f"{type(game.rules).__name__}.{name} is never used; did you mean {meant}?")
        self._in_python(lambda: require_cells_on_board(game.rules), 0)
        _warn_of(self._watched(lambda: game.trial.slow_places), game)
        if coverage and game.compiled_rules.gate:
            game.compiled_rules.gate.audit_every_branch()

    def play(self, games: int) -> np.ndarray:
        """Returns the last state of each game."""
        batch, parts, began = _BATCH if self._game.is_compiled else _BATCH_IN_PYTHON, [], time.monotonic()
        for done in range(0, games, batch):
            parts.append(self._watched(functools.partial(self._play_covered, min(batch, games - done))))
            if not self._game.is_compiled and time.monotonic() - began > _MOST_SECONDS_IN_PYTHON:
                break
        ends = np.concatenate(parts)
        games = len(ends) if self._deadline == math.inf else games
        count = self._game.player_count
        if self._deadline > time.monotonic() and (idle := set(range(count)) - self._movers - {0}):
            mend = "in a game for one, set player_count = 1" if count == 2 else f"player_count is {count}"
            raise RulesError(f"the {SEATS[min(idle)]} player never moves; {mend}")
        if self.at_move_limit == games and count > 1 and not self._game.rules.has_payoffs:
            self.fail(f"no end: play ended none of {games} random games before max_moves, such as the one", 0)
        self._in_python(lambda: self._game.symmetries, 0)
        if not self._game.hides_information and (secret := self._watched(lambda: find_secret(self._game))):
            raise RulesError(secret.undeclared_text(self._game))
        return ends

    def play_briefly(self, games: int, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds
        self.play(games)

    def _play_covered(self, count: int) -> np.ndarray:
        with self._coverage.watching() if self._coverage else contextlib.nullcontext():
            return self._play(count)

    def _watched(self, task: Callable[[], Any]) -> Any:
        """Run a task in a thread that can be given up on, since compiled code cannot be interrupted."""
        compiled = self._game.compiled_rules
        answer: queue.Queue[Any] = queue.Queue()

        def work() -> None:
            try:
                answer.put(task())
            except BaseException as error:
                answer.put(error)

        threading.Thread(target=work, daemon=True).start()
        while True:
            try:
                result = answer.get(timeout=0.2)
            except queue.Empty:
                calling = self._calling or compiled.calling
                if calling and time.monotonic() - max(calling[1], compiled.last_build) > STUCK_SECONDS:
                    raise RulesError(
                        f"no end: {calling[0]} does not return at move {calling[2]} of a random game"
                    ) from None
                continue
            if isinstance(result, BaseException):
                raise result
            return result

    def _play(self, count: int) -> np.ndarray:
        """Returns the last state of each game."""
        game = self._game
        self._actions = np.zeros((count, 0), np.int64)
        states = game.start_states(count)
        self._require(~game.is_over(states), "the game is over")
        is_repeatable = (Game(game.rules).start_state == game.start_state).all(keepdims=True)
        self._require(is_repeatable, "non-determinism: start varies")
        # Those of `board_symmetries` are tested by the play that works them out.
        is_given = is_built_in(game.rules) or type(game.rules).symmetries is not Rules.symmetries
        symmetries = self._in_python(lambda: game.symmetries[1:], 0) if is_given else []
        if symmetries:
            self._call("observe", game.observations, states)
        twins = [twin_start(game, symmetry.planes).repeat(count, axis=0) for symmetry in symmetries]
        ends = [states[:0]]
        while len(states) and time.monotonic() < self._deadline:
            if game.is_chance(states).any():
                self._roll(states, twins, symmetries)
            else:
                states = self._move(states, twins, symmetries)
            for number, twin in enumerate(twins):
                same = twin[:, : IS_CHANCE + 1] == states[:, : IS_CHANCE + 1]
                self._require_alike(number, same, "the turn or the result differs in the image of the game")

            at_limit = ~game.is_over(states) & (game.plies(states) >= game.rules.max_moves)
            self.at_move_limit += int(at_limit.sum())
            going_on = ~game.is_over(states) & ~at_limit
            ends.append(states[~going_on])
            states, twins = states[going_on], [twin[going_on] for twin in twins]
            self._actions = self._actions[going_on] if going_on.any() else self._actions
        return np.concatenate(ends)

    def _move(self, states: np.ndarray, twins: list[np.ndarray], symmetries: list[Symmetry]) -> np.ndarray:
        game = self._game
        masks, planes = self._check_position(states)
        for number, symmetry in enumerate(symmetries):
            twin_masks = self._call("legal", game.legal_masks, twins[number])
            same = twin_masks == masks[:, symmetry.actions]
            self._require_alike(number, same, "the legal moves differ in the image of the position")
            twin_planes = self._call("observe", game.observations, twins[number]).reshape(planes.shape)
            same = np.isclose(twin_planes, planes[:, symmetry.planes])
            self._require_alike(number, same, "the planes differ in the image of the position")

        actions = random_actions(masks, self._rng)
        self._actions = np.column_stack([self._actions, actions])
        after = self._check_move("play", states, actions)
        for number, symmetry in enumerate(symmetries):
            twins[number] = self._call(
                "play", self._played, twins[number], symmetry.actions.argsort()[actions]
            )
        return after

    def _roll(self, states: np.ndarray, twins: list[np.ndarray], symmetries: list[Symmetry]) -> None:
        """Roll in place, in those games where chance is next."""
        game, rows, every_game = self._game, np.flatnonzero(self._game.is_chance(states)), self._actions
        waiting, self._actions = states[rows], every_game[rows]
        odds = self._call("odds", self._raw_odds, waiting)
        self._require(np.isfinite(odds).all(1), "odds gives a weight that is no number")
        self._require((odds >= 0).all(1), "odds gives a negative weight")
        self._require(odds.any(1), "the odds are all zero, though is_chance is set")
        self._in_python(lambda: self._check_outcome_names(waiting[0], odds[0]), 0)

        outcomes = game.outcomes_at(waiting, self._rng.random(len(rows)))
        self._actions = np.column_stack([self._actions, outcomes])
        states[rows] = self._check_move("resolve", waiting, outcomes)
        for twin, symmetry in zip(twins, symmetries, strict=True):
            images = twin_outcomes(game, waiting, twin[rows], outcomes, symmetry.planes)
            twin[rows] = self._played(twin[rows], images)
        self._actions = np.column_stack([every_game, np.full(len(states), -1)])
        self._actions[rows, -1] = outcomes

    def _check_position(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        game = self._game
        self._require(np.isin(game.to_move(states), range(game.player_count)), "to_move is no player")
        self._movers.update(game.to_move(states).tolist())
        masks = self._call("legal", game.legal_masks, states)
        self._require(masks.any(1), "no legal move in an unfinished game (play must set is_over)")
        if game.table.allows:
            allowed = self._call("allows", self._allowed, states)
            self._require((allowed == masks).all(1), "allows and legal disagree")
        planes = self._call("observe", game.observations, states).reshape(len(states), -1)
        in_range = (np.abs(planes) < 60_000).all(1)
        self._require(in_range, "observe gives a value that is no number, or above 60,000")
        by_plane = planes.reshape(len(states), game.planes_shape[0], -1)
        by_cell, scalars = np.split(by_plane, [game.planes_shape[0] - game.plane_set.scalar_count], axis=1)
        is_uniform = (scalars == scalars[:, :, :1]).all((1, 2))
        self._require(is_uniform, "scalar_count is set, and one of the last planes differs from cell to cell")
        if game.plane_set.binary:
            is_binary = np.isin(by_cell, (0, 1)).all((1, 2))
            self._require(is_binary, "binary_planes is set, and observe gives more than 0 and 1")
        elif game.plane_set.levels:
            levels = np.array(game.plane_set.levels, np.float32)
            is_listed = np.isin(by_cell, levels).all((1, 2))
            self._require(is_listed, "observe gives a value outside the planes' levels")
        self._check_lists(states, masks, planes)
        self._check_texts(states, masks)
        return masks, planes

    def _check_texts(self, states: np.ndarray, masks: np.ndarray) -> None:
        began = time.monotonic()
        count = _NAMED_GAMES
        if self._naming_seconds > _PLAIN_SECONDS / 2:
            count = int(self._actions.shape[1] % 7 == 0)  # an odd step, so that both players get their turn
        for row in range(min(count, len(states))):
            self._in_python(functools.partial(self._check_names, states[row], masks[row], row), row)
        self._naming_seconds += time.monotonic() - began

    def _check_lists(self, states: np.ndarray, masks: np.ndarray, planes: np.ndarray) -> None:
        game = self._game
        if game.table.write_action_list:
            listed = self._call("write_action_list", functools.partial(listed_actions, game), states)
            self._require((listed == masks).all(1), "write_action_list and legal disagree")
        if game.table.write_input_list:
            listed = self._call("write_input_list", functools.partial(listed_inputs, game), states)
            wanted = inputs_of_planes(planes.reshape(len(states), game.planes_shape[0], -1))
            self._require(np.isclose(listed, wanted).all(1), "write_input_list and observe disagree")

    def _check_move(self, rule: str, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        game = self._game
        after = self._call(rule, self._played, states, actions)
        over, winners = game.is_over(after), game.winners(after)
        self._require(
            game.plies(after) == game.plies(states) + 1, f"{rule} changes ply, which Sparring counts"
        )
        self._require(np.isin(game.to_move(after), range(game.player_count)), "to_move is no player")
        self._require(np.isin(winners, range(-1, game.player_count)), "winner is neither a player nor -1")
        self._require(over | (winners < 0), f"{rule} sets winner without is_over")
        if game.rules.has_payoffs:
            self._call("payoffs", game.payoffs, after)
        if game.rules.action_log:
            is_replayed = (
                (game.unpack(game.pack(after[:1])) == after[:1]).all(1)
                | over[:1]
                | (game.plies(after[:1]) >= game.rules.max_moves)
            )
            self._require(is_replayed, "action_log does not hold the actions that were played")
        self._movers.update(game.to_move(after).tolist())
        if game.has_points:
            margins = self._call("margin", lambda states: game.margins(states, 0), after)
            in_range = np.abs(margins) <= game.rules.max_margin + 1e-3
            self._require(~over | in_range, "the margin is beyond max_margin")
            agrees = np.sign(margins) * game.outcomes(after, 0) >= 0
            self._require(agrees, "the winner's margin is negative (margin is for state.to_move)")
        return after

    def _check_names(self, state: np.ndarray, mask: np.ndarray, row: int) -> None:
        rules, record = self._game.rules, self._game.record(state.copy())
        if not self._game.notation.is_default("move_name"):
            self._require_names(
                {action: rules.move_name(record, action) for action in mask.nonzero()[0].tolist()}, row
            )
        drawings = [("draw", rules.draw(record))]
        for player in range(rules.player_count if rules.hides_information else 0):
            rules.is_seen_by(record, player)
            drawings.append(("draw_for", draw_for(self._game, state.copy(), player)))
        for rule, drawing in drawings:
            if not isinstance(drawing, Drawing) or len(drawing.row_labels) not in (0, len(drawing.cells)):
                self.fail(
                    f"wrong shape: {rule} must return a Drawing with a label for every row, or for none", row
                )

    def _check_outcome_names(self, state: np.ndarray, odds: np.ndarray) -> None:
        rules, record = self._game.rules, self._game.record(state.copy())
        self._require_names(
            {each: rules.outcome_name(record, each) for each in odds.nonzero()[0].tolist()}, 0
        )

    def _require_names(self, names: dict[int, Any], row: int) -> None:
        owners: dict[str, int] = {}
        for action, name in names.items():
            if (
                not isinstance(name, str)
                or split_words(name) != [name]
                or [move.lower() for move in self._game.rules.split_moves(name)] != [name.lower()]
            ):
                self.fail(f"the move name {quote(name)} is not one word without commas", row)
            first = owners.setdefault(name.lower(), action)
            if first != action:
                self.fail(f"clashing move names: actions {first} and {action} are both {quote(name)}", row)

    def _raw_odds(self, states: np.ndarray) -> np.ndarray:
        odds = np.zeros((len(states), self._game.outcome_count))
        odds_all(self._game.table, states, True, odds)
        return odds

    def _played(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        after = states.copy()
        unlimited = self._game.table._replace(max_moves=2**31)  # to see whether the rules end the game
        play_all(unlimited, after, actions)
        return after

    def _allowed(self, states: np.ndarray) -> np.ndarray:
        masks = np.empty((len(states), self._game.action_count), bool)
        allows_all(self._game.table, states, masks)
        return masks

    def _call(
        self, rule: str, batched: Callable[..., np.ndarray], states: np.ndarray, *more: np.ndarray
    ) -> np.ndarray:
        """A batched call, made twice, that must not fail, vary or touch the states."""
        scratch = states.copy()
        batched(scratch[:0], *(array[:0] for array in more))  # compiles, off the clock
        if (gate := self._game.compiled_rules.gate) and gate.audit_seconds < _PLAIN_SECONDS * (
            1 if self._coverage else 0.25
        ):
            gate.schedule_audits(at_once=True)
        self._calling = rule, time.monotonic(), self._actions.shape[1]
        try:
            first = batched(scratch, *more)
            if gate and gate.memo:
                gate.memo.forget()
            second = batched(states.copy(), *more)
        except Exception as error:
            self._fail_at_culprit(rule, batched, states, more, error)
        finally:
            self._calling = None
        self._require((scratch == states).all(1), f"{rule} changes the state")
        same = ((first == second) | np.isnan(first)).reshape(len(states), -1)
        self._require(
            same.all(1), f"non-determinism: {rule} gives two results for one position ({USE_CHANCE})"
        )
        return first

    def _fail_at_culprit(
        self,
        rule: str,
        batched: Callable[..., Any],
        states: np.ndarray,
        more: tuple[np.ndarray, ...],
        error: Exception,
    ) -> NoReturn:
        if isinstance(error, RuleFailureError):
            self.fail(error.fault, int((states == np.frombuffer(error.state, np.uint8)).all(1).argmax()))
        for row in range(len(states)):
            try:
                batched(states[[row]], *(array[[row]] for array in more))
            except Exception:
                break
        kind = "out-of-bounds access in" if isinstance(error, IndexError) else "an error in"
        self.fail(f"{kind} {rule} ({describe_failure(error, self._game.source_file)})", row)

    def _in_python(self, call: Callable[[], Any], row: int) -> Any:
        try:
            return call()
        except InputError:
            raise
        except Exception as error:
            self.fail(describe_failure(error, self._game.source_file), row)

    def _require(self, holds: Any, fault: str) -> None:
        if not holds.all():
            self.fail(fault, int(holds.argmin()))

    def _require_alike(self, symmetry: int, same: np.ndarray, fault: str) -> None:
        self._require(same.all(1), f"false symmetry {symmetry + 1}: {fault}")

    def fail(self, fault: str, row: int) -> NoReturn:
        actions = self._actions[row, self._actions[row] >= 0].tolist()
        raise RulesError(f"{fault} {described_moves(self._game, actions)}")


def _warn_of(places: list[SlowPlace], game: Game) -> None:
    if places:
        _log.warning("Python runs these parts of %s, which is far slower than compiled code:", game.name)
    for place in places[:_MOST_PLACES]:
        _log.warning("  %s", place)
