"""One worker's games against itself, many at once."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparring._support.errors import EvaluatorError
from sparring._support.tensor_files import Arrays, prefixed, under
from sparring.games import Game, rewards, scale_of
from sparring.methods import Columns, Method, Turn
from sparring.networks import Predictor, as_evaluator
from sparring.search import NOT_A_NUMBER, BareEvaluator
from sparring.settings import Settings
from sparring.training._buffers.ring import join, take
from sparring.training._selfplay.starts.archive import Archive
from sparring.training._selfplay.starts.branching import POSITION_PROBABILITY, REPEAT_PROBABILITY, Branching
from sparring.training._selfplay.starts.drawing import Starts

_MAX_WAITING_BRANCHES = 10_000


class Lanes(NamedTuple):
    """All that a worker carries from one iteration to the next."""

    games: Columns  # a row for each lane: "state", "age" (moves since its start), "draw", "may_cut"
    steps: Columns  # the moves of those games so far
    branches: Columns  # starts that wait for a free lane: "state" and "age"

    def arrays(self) -> Arrays:
        return {
            key: array for name, part in self._asdict().items() for key, array in prefixed(name, part).items()
        }

    @classmethod
    def restored(cls, arrays: Arrays) -> "Lanes":
        return cls(*(under(name, arrays) for name in cls._fields))


class Played(NamedTuple):
    lanes: Lanes
    finished: Columns  # the steps of whole trajectories, one after the other; "trained" marks the samples
    games: int
    for_archive: list[np.ndarray]  # packed states
    evaluations: int
    simulator_steps: int


class StoppedError(Exception):
    """Self-play was abandoned. The lanes that it began with are untouched."""


class Worker:
    """The first `lanes` lanes give training data. Any after them are Go-Exploit's archive actors."""

    def __init__(
        self,
        game: Game,
        settings: Settings,
        method: type[Method],
        predict: Predictor,
        archive: Archive,
        lanes: int,
        should_stop: Callable[[], bool],
    ) -> None:
        self._game = game
        self._settings = settings
        self._scale = scale_of(game, settings.reward)
        self._predict = predict
        self._should_stop = should_stop
        self._evaluations = self._moves = 0
        self.method = method(game, settings, self._counted)

        def evaluator(planes: np.ndarray, legal: np.ndarray) -> tuple[np.ndarray, ...]:
            return as_evaluator(self._counted, self.method.reading)(planes, legal)

        self._network = BareEvaluator(game, evaluator)
        self._starts = Starts(game, settings.starts, archive, evaluator)
        self._branching = Branching(game, evaluator, self._scale)
        archive_lanes = (
            math.ceil(settings.starts.archive_lane_share * lanes) * settings.starts.has_search_states
        )
        self._trains = np.arange(lanes + archive_lanes) < lanes

    def play(self, lanes: Lanes, rng: np.random.Generator, moves: int, ends_iteration: bool) -> Played:
        evaluations, simulator_steps = self._evaluations, self._simulator_steps()
        starts, every_lane = self._settings.starts, np.arange(len(self._trains))
        games, branches = (lanes.games, lanes.branches) if lanes.games else (self._first_games(rng), {})
        log = [lanes.steps]
        searched: list[np.ndarray] = []
        whole_games, playing = self._settings.selfplay.whole_games, every_lane
        for _ in range(self._game.rules.max_moves if whole_games else moves):
            step, after = self._move(
                games | {"lane": playing}, rng, searched if starts.has_search_states else None
            )
            log.append(take(step, slice(int(self._trains[playing].sum()))))
            ended = np.flatnonzero(step["last"])
            games = games | {"state": after, "age": games["age"] + 1}
            if whole_games:
                games, playing = take(games, ~step["last"]), playing[~step["last"]]
                if not len(playing):
                    games = {}
                    break
            elif len(ended):
                fresh, branches = self._new_games(ended, branches, rng)
                games = {name: column.copy() for name, column in games.items()}
                for name, column in games.items():
                    column[ended] = fresh[name]

        finished, unfinished = _split_games(join(log))
        count = int(finished["last"].sum())
        if starts.uses("game_branches"):
            branches = take(
                join([branches, self._branching.game_branches(finished, rng)]), slice(_MAX_WAITING_BRANCHES)
            )
        if ends_iteration and self._settings.selfplay.unfinished == "bootstrap":
            finished, unfinished = join([finished, self._bootstrapped(unfinished, games, rng)]), {}
        elif ends_iteration and self._settings.selfplay.unfinished == "drop":
            games, unfinished = {}, {}
        visited = starts.has_archive and not starts.has_search_states
        for_archive = [self._game._pack(finished["state"])] if visited else searched
        if starts.uses("position_branches"):
            finished = join([finished, *self._side_steps(finished, rng)])
        work = self._evaluations - evaluations, self._simulator_steps() - simulator_steps
        return Played(Lanes(games, unfinished, branches), finished, count, for_archive, *work)

    def _move(
        self, games: Columns, rng: np.random.Generator, searched: list[np.ndarray] | None = None
    ) -> tuple[Columns, np.ndarray]:
        """One step in each game, and the states after it. Search states of archive lanes go to `searched`."""
        self._stop_if_asked()
        game, selfplay, states = self._game, self._settings.selfplay, games["state"]
        full = rng.random(len(states)) < games.get("full_chance", selfplay.full_search_probability)
        turn = Turn(states, games["age"], full, games["draw"], rng)
        lanes = games.get("lane", np.arange(len(states)))
        if searched is not None and self.method.search:
            with self.method.search._recording_states(~self._trains[lanes], searched):
                chosen = self.method.act(turn)
        else:
            chosen = self.method.act(turn)
        after, movers = game.step(states, chosen["action"]), game.to_move(states)
        self._moves += len(states)
        last = game.is_over(after)
        reward = rewards(game, after, movers, self._scale)
        if games["may_cut"].any():
            estimate = self._estimates(chosen, states, rng)
            cut = games["may_cut"] & (np.abs(estimate) > games.get("cutoff", selfplay.cutoff_value)) & ~last
            last, reward = last | cut, np.where(cut, estimate, reward).astype(np.float32)
        step = {
            "lane": lanes.astype(np.int32),
            "state": states,
            "age": games["age"],
            "last": last,
            "reward": reward,
            "same_mover": game.to_move(after) == movers,
            "trained": full,
        }
        return step | chosen, after

    def _estimates(self, chosen: Columns, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return chosen["estimate"] if "estimate" in chosen else self._network.run(states, rng=rng).values

    def _bootstrapped(self, steps: Columns, games: Columns, rng: np.random.Generator) -> Columns:
        """Unfinished games as trajectories that end in the estimate of where they stand. They play on."""
        ends = np.flatnonzero(np.diff(steps["lane"], append=-1))
        if len(ends):
            now = take(games, steps["lane"][ends])
            chosen = self.method.act(
                Turn(now["state"], now["age"], np.ones(len(ends), bool), now["draw"], rng)
            )
            estimates = self._estimates(chosen, now["state"], rng)
            steps["reward"][ends] = np.where(steps["same_mover"][ends], estimates, -estimates)
            steps["last"][ends] = True
        return steps

    def _first_games(self, rng: np.random.Generator) -> Columns:
        games, _ = self._new_games(np.arange(len(self._trains)), {}, rng)
        selfplay = self._settings.selfplay
        # In the other modes, each iteration has first games.
        if selfplay.stagger and not selfplay.whole_games and selfplay.unfinished != "drop":
            games["state"][self._trains] = self._starts.staggered(games["state"][self._trains], rng)
        return games

    def _new_games(
        self, lanes: np.ndarray, branches: Columns, rng: np.random.Generator
    ) -> tuple[Columns, Columns]:
        """Games for these lanes, waiting branches first, and the branches that are left."""
        states, ages = self._game.start_states(len(lanes)), np.zeros(len(lanes), np.int32)
        training = int(self._trains[lanes].sum())  # archive lanes come last, and stay at the initial position
        branched = min(training, len(branches.get("age", ())))
        if branched:
            states[:branched], ages[:branched] = branches["state"][:branched], branches["age"][:branched]
        if training > branched:
            states[branched:training] = self._starts.draw(training - branched, rng)
        may_cut = rng.random(len(lanes)) < self._settings.selfplay.cutoff_probability
        games = {"state": states, "age": ages, "draw": rng.random(len(lanes), np.float32), "may_cut": may_cut}
        return games, take(branches, slice(branched, None))

    def _side_steps(self, source: Columns, rng: np.random.Generator) -> list[Columns]:
        """KataGo's position branches: trajectories of one full search, cut off at its value."""
        steps, probability = [], POSITION_PROBABILITY
        while len(
            states := self._branching.side_positions(source["state"], source["action"], probability, rng)
        ):
            ones = np.ones(len(states), np.int32)
            games = {"state": states, "age": ones * self._game.rules.max_moves, "may_cut": ones > 0}
            source, _ = self._move(games | {"draw": 0.0 * ones, "full_chance": ones, "cutoff": -ones}, rng)
            steps.append(source)
            probability = REPEAT_PROBABILITY
        return steps

    def _simulator_steps(self) -> int:
        searched = self.method.search.simulator_steps if self.method.search else 0
        return self._moves + searched + self._starts.simulator_steps + self._branching.simulator_steps

    def _counted(self, planes: np.ndarray) -> dict[str, np.ndarray]:
        self._stop_if_asked()
        self._evaluations += len(planes)
        outputs = self._predict(planes)
        if not (self.method.search or all(output.max() < np.inf for output in outputs.values())):
            raise EvaluatorError(NOT_A_NUMBER)  # a search checks for itself
        return outputs

    def _stop_if_asked(self) -> None:
        if self._should_stop():
            raise StoppedError


def _split_games(steps: Columns) -> tuple[Columns, Columns]:
    """Steps in order of time, as those of finished games and the rest, each in order of lane and time."""
    order = steps["lane"].argsort(kind="stable")
    lanes, ends = steps["lane"][order], np.flatnonzero(steps["last"][order])
    last_end = np.full(lanes[-1] + 1, -1)
    np.maximum.at(last_end, lanes[ends], ends)
    done = np.arange(len(order)) <= last_end[lanes]
    return take(steps, order[done]), take(steps, order[~done])
