"""The start schemes that the settings ask for, behind the few calls that self-play makes.

A new scheme chooses its states in `Starts.draw`. If it learns from play, it also joins `for_archive`.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from sparring._support.errors import InputError
from sparring._support.registry import Registry
from sparring.games import Game, random_actions, scale_of
from sparring.methods import Columns
from sparring.search import AlphaBeta, Evaluator, GuidedSearch
from sparring.settings import Settings, completed
from sparring.training._buffers.ring import join, take
from sparring.training._selfplay.lanes import Branches, Games, Lanes
from sparring.training._selfplay.starts.go_exploit import Archive
from sparring.training._selfplay.starts.katago import KataGo

# Of the varied starts. If all were chosen for being level, the network would not learn what a komi is worth.
_LOPSIDED_PROBABILITY = 0.35


class Starts:
    """Games begin at the initial position. A subclass changes `draw`.

    The first `lanes` lanes give samples. Any after them only fill Go-Exploit's archive.
    """

    def __init__(
        self, game: Game, settings: Settings, archive: Archive, evaluator: Evaluator, lanes: int
    ) -> None:
        self.game = game
        self.settings = completed(settings.starts, type(self), "starts")
        self._selfplay = settings.selfplay
        self._training_lanes = lanes
        self._katago = KataGo(game, evaluator, scale_of(game, settings.reward))
        self.evaluator = evaluator
        self._steps = 0
        self._search_states: list[np.ndarray] = []
        self.archive = archive
        self.branches: Branches | None = None

    @property
    def simulator_steps(self) -> int:
        return self._steps + self._katago.simulator_steps

    def resume(self, lanes: Lanes) -> None:
        self.branches = lanes.branches if lanes.games else None
        self._search_states = []

    def first_games(self, rng: np.random.Generator) -> Games:
        selfplay, training = self._selfplay, self._training_lanes
        archive_lanes = 0
        if self.settings.has_search_states:
            archive_lanes = math.ceil(self.settings.archive_lane_share * training)
        games = self.new_games(np.arange(training + archive_lanes), rng)
        # Staggering is for a run's beginning. With whole or dropped games, every iteration comes here.
        if selfplay.stagger and not selfplay.whole_games and selfplay.unfinished not in ("drop", "policy"):
            games.state[:training] = self._staggered(games.state[:training], rng)
        return games

    def new_games(self, lanes: np.ndarray, rng: np.random.Generator) -> Games:
        """The lanes must be in rising order. Waiting branches go first. Archive lanes start at move 0."""
        states = self.game.start_states(len(lanes))
        ages = np.zeros(len(lanes), np.int32)
        training = int(lanes.searchsorted(self._training_lanes))
        branched = 0
        if waiting := self.branches:
            branched = min(training, len(waiting.age))
            states[:branched] = waiting.state[:branched]
            ages[:branched] = waiting.age[:branched]
            self.branches = Branches(waiting.state[branched:], waiting.age[branched:])
        if training > branched:
            states[branched:training] = self.draw(training - branched, rng)
        states = self._rolled(states, rng)
        may_cut = rng.random(len(lanes)) < self._selfplay.cutoff_probability
        return Games(states, ages, rng.random(len(lanes), np.float32), may_cut)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Unfinished states (count, state_size): the initial one or the archive's, and then a few moves."""
        game, settings = self.game, self.settings
        each = settings.candidates  # a game's candidates lie together, and are all of one kind
        states = self.archive.sample(count * each, rng)
        states[(rng.random(count) < settings.initial_probability).repeat(each)] = game.start_states(1)
        states = self._rolled(states, rng)
        is_lopsided = np.zeros(count, bool)
        if settings.varied_probability:
            is_varied = rng.random(count) < settings.varied_probability
            is_lopsided = is_varied & (rng.random(count) < _LOPSIDED_PROBABILITY)
            varied = is_varied.repeat(each)
            states[varied] = game.rules.varied_starts(game, states[varied], rng)
        if settings.uses("policy_openings"):
            lengths = self._katago.opening_lengths(len(states), rng)
            self._advance(states, lengths, lambda some: self._katago.opening_actions(some, rng), rng)
        lengths = rng.geometric(1 / (1 + settings.random_moves), len(states)) - 1
        self._advance(states, lengths, lambda some: random_actions(game.legal_masks(some), rng), rng)
        if each == 1:
            return states
        return np.where(is_lopsided[:, None], states[::each], self._most_telling(states, count))

    def _rolled(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A game that chance ends before anyone has moved begins again."""
        game = self.game
        states = game.roll(states, rng)
        while len(rows := np.flatnonzero(game.is_over(states))):
            states[rows] = game.roll(game.start_states(len(rows)), rng)
        return states

    def _most_telling(self, candidates: np.ndarray, count: int) -> np.ndarray:
        """The most level, as a decided game teaches little. Of a lone player's, the one that got furthest."""
        game = self.game
        if game.is_scored:
            chosen = game.margins(candidates, 0).reshape(count, -1).argmax(axis=1)
        else:
            values = self.evaluator(game.observations(candidates), game.legal_masks(candidates))[1]
            chosen = np.abs(values).reshape(count, -1, game.value_count).max(axis=2).argmin(axis=1)
        return candidates.reshape(count, -1, game.state_size)[np.arange(count), chosen]

    def watching(
        self, search: GuidedSearch | AlphaBeta | None, lanes: np.ndarray
    ) -> contextlib.AbstractContextManager:
        """While it lasts, the states that archive lanes search are kept for the archive."""
        if search and self.settings.has_search_states:
            return search.recording_states(lanes >= self._training_lanes, self._search_states)
        return contextlib.nullcontext()

    def training_rows(self, step: Columns) -> Columns:
        return take(step, slice(step["lane"].searchsorted(self._training_lanes)))

    def branch_from(self, finished: Columns, rng: np.random.Generator) -> None:
        if self.settings.uses("game_branches"):
            self.branches = self._katago.game_branches(finished, self.branches, rng)

    def for_archive(self, finished: Columns) -> list[np.ndarray]:
        """Packed states: those that were played, or those that were searched."""
        if self.settings.has_archive and not self.settings.has_search_states:
            return [self.game.pack(finished["state"])]
        return self._search_states

    def with_side_steps(
        self, finished: Columns, play: Callable[..., Columns], rng: np.random.Generator
    ) -> Columns:
        if self.settings.uses("position_branches"):
            return join([finished, *self._katago.position_branches(finished, play, rng)])
        return finished

    def _staggered(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each state, any one position of a random game from it, all equally likely."""
        game = self.game
        chosen, rows = states.copy(), np.arange(len(states))
        seen = 1
        while len(rows):
            states = game.roll(game.step(states, random_actions(game.legal_masks(states), rng)), rng)
            self._steps += len(rows)
            seen += 1
            going_on = ~game.is_over(states)
            states, rows = states[going_on], rows[going_on]
            taken = rng.random(len(rows)) < 1 / seen
            chosen[rows[taken]] = states[taken]
        return chosen

    def _advance(
        self,
        states: np.ndarray,
        lengths: np.ndarray,
        choose: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> None:
        """Play up to `lengths` moves in place, stopping short of one that would end the game."""
        while len(rows := np.flatnonzero(lengths > 0)):
            after = self.game.roll(self.game.step(states[rows], choose(states[rows])), rng)
            going_on = ~self.game.is_over(after)
            states[rows[going_on]] = after[going_on]
            lengths[rows] = np.where(going_on, lengths[rows] - 1, 0)
            self._steps += len(rows)


class Geve(Starts):
    """Go-Exploit with the states that were played, in an archive that grows."""


class Gevc(Starts):
    """Go-Exploit with the states that were played, of which it keeps the newest."""


class Gesr(Starts):
    """Go-Exploit with the states that were searched, of which it keeps a uniform sample."""


class Gesc(Starts):
    """Go-Exploit with the states that were searched, of which it keeps the newest."""


class KataGoStarts(Starts):
    """KataGo's openings by the policy, and its branches."""


_CLASSES = {"initial": Starts, "geve": Geve, "gevc": Gevc, "gesr": Gesr, "gesc": Gesc, "katago": KataGoStarts}
STARTS: Registry[type[Starts]] = Registry(
    "start scheme",
    "sparring.starts",
    {name: f"{__name__}:{scheme.__name__}" for name, scheme in _CLASSES.items()},
    section="starts",
)


def register_starts(name: str, scheme: type[Starts]) -> None:
    """Offer a start scheme as `starts.kind` in this process."""
    if not (isinstance(scheme, type) and issubclass(scheme, Starts)):
        raise InputError(f"the start scheme {name} must derive from sparring.training.Starts")
    STARTS.register(name, scheme)
