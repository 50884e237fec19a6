"""Self-play's main path: a move in every lane, a new game where one has ended, and again."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparring._support.errors import NOT_A_NUMBER, EvaluatorError
from sparring.games import Game, scale_of, step_rewards
from sparring.methods import Columns, Method, Turn
from sparring.networks import Predictor, as_evaluator
from sparring.search import AlphaBeta, BareEvaluator
from sparring.settings import Settings
from sparring.training._buffers.ring import join, take
from sparring.training._selfplay.cutoffs import Cutoffs
from sparring.training._selfplay.lanes import Games, Lanes
from sparring.training._selfplay.scores import Scores
from sparring.training._selfplay.starts.go_exploit import Archive
from sparring.training._selfplay.starts.schemes import STARTS


class Trajectories(NamedTuple):
    lanes: Lanes  # what is still in progress
    finished: Columns  # the steps of whole trajectories, one after the other; "trained" marks the samples
    games: int
    for_archive: list[np.ndarray]  # packed states
    evaluations: int
    simulator_steps: int
    scores: Scores


class StoppedError(Exception):
    """Self-play was abandoned. The lanes that it began with are untouched."""


class _CountedPredictor:
    def __init__(self, predict: Predictor, before_call: Callable[[], None], checks: bool) -> None:
        self.evaluations = 0
        self.value_kernel = getattr(predict, "value_kernel", None)
        self._predict = predict
        self._before_call = before_call
        self._checks = checks

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]:
        self._before_call()
        self.evaluations += len(planes)
        outputs = self._predict(planes)
        if self._checks and not all(output.max() < np.inf for output in outputs.values()):
            raise EvaluatorError(NOT_A_NUMBER)
        return outputs


class SelfPlay:
    """One method against itself in one game. `Starts` says where games begin, `Cutoffs` ends them early."""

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
        self._settings = settings.selfplay
        self._scale = scale_of(game, settings.reward)
        self._should_stop = should_stop
        self._moves = 0
        # A search checks the outputs for itself.
        self._predict = _CountedPredictor(predict, self._stop_if_asked, checks=method.search_kind is None)
        self.method = method(game, settings, self._predict)

        def evaluate(planes: np.ndarray, legal: np.ndarray) -> tuple[np.ndarray, ...]:
            return as_evaluator(self._predict, self.method.reading, self.method.heads)(planes, legal)

        evaluator = replace(
            as_evaluator(self._predict, self.method.reading, self.method.heads), evaluate=evaluate
        )
        self.starts = STARTS[settings.starts.kind](game, settings, archive, evaluator, lanes)
        self._cutoffs = Cutoffs(self.method, BareEvaluator(game, evaluator))

    def play(self, lanes: Lanes, rng: np.random.Generator, moves: int, ends_iteration: bool) -> Trajectories:
        settings, starts = self._settings, self.starts
        evaluations_before, steps_before = self._evaluations(), self._simulator_steps()
        starts.resume(lanes)
        games = lanes.games or starts.first_games(rng)
        playing = np.arange(len(games.state), dtype=np.int32)  # the lane of each game
        log, scores = [lanes.steps], Scores()
        for _ in range(moves):
            with starts.watching(self.method.search, playing):
                step, after = self._move(games, playing, settings.full_search_probability, rng)
            if self._game.is_scored:
                scores = scores.joined(Scores.of_step(self._game, step, after))
            self._cutoffs.end_decided(step, games.may_cut, rng)
            log.append(starts.training_rows(step))
            games = games._replace(state=after, age=games.age + 1)
            if settings.whole_games:
                games, playing = games.select(~step["last"]), playing[~step["last"]]
                if not len(playing):
                    break
            elif len(ended := np.flatnonzero(step["last"])):
                games = games.replaced(ended, starts.new_games(ended, rng))

        finished, unfinished = _split_games(join(log))
        game_count = int(finished["last"].sum())
        starts.branch_from(finished, rng)
        going_on = games if len(playing) else None
        if ends_iteration and settings.unfinished == "bootstrap":
            cut_short, unfinished = self._cutoffs.bootstrap(unfinished, rng)
            finished = join([finished, cut_short])
        elif ends_iteration and settings.unfinished == "drop":
            going_on, unfinished = None, {}
        elif settings.unfinished == "policy":
            finished["has_result"] = np.ones(len(finished["last"]), bool)
            if ends_iteration:
                ends = np.diff(unfinished["lane"], append=-1) != 0
                finished = join([finished, unfinished | {"last": ends, "has_result": np.zeros_like(ends)}])
                going_on, unfinished = None, {}
        for_archive = starts.for_archive(finished)
        finished = starts.with_side_steps(finished, self._lone_step, rng)
        return Trajectories(
            Lanes(going_on, unfinished, starts.branches),
            finished,
            game_count,
            for_archive,
            self._evaluations() - evaluations_before,
            self._simulator_steps() - steps_before,
            scores,
        )

    def _move(
        self, games: Games, lanes: np.ndarray, full_search_probability: float, rng: np.random.Generator
    ) -> tuple[Columns, np.ndarray]:
        """One step in each game, and the states after it."""
        self._stop_if_asked()
        game = self._game
        full = rng.random(len(lanes)) < full_search_probability
        chosen = self.method.act(Turn(games.state, games.age, full, games.draw, rng))
        movers = game.to_move(games.state)
        after = game.roll(game.step(games.state, chosen["action"]), rng)
        self._moves += len(lanes)
        step = {
            "lane": lanes,
            "state": games.state,
            "age": games.age,
            "last": game.is_over(after),
            "reward": step_rewards(game, games.state, after, self._scale),
            "same_mover": game.to_move(after) == movers,
            "trained": full,
        }
        return step | chosen, after

    def _lone_step(self, games: Games, rng: np.random.Generator) -> Columns:
        """A trajectory of one fully searched move in each game."""
        step, _ = self._move(games, np.arange(len(games.state), dtype=np.int32), 1.0, rng)
        self._cutoffs.end_all(step, rng)
        return step

    def _simulator_steps(self) -> int:
        searched = self.method.search.simulator_steps if self.method.search else 0
        return self._moves + searched + self.starts.simulator_steps

    def _evaluations(self) -> int:
        search = self.method.search
        if isinstance(search, AlphaBeta) and self._predict.value_kernel:  # it goes past the predictor
            return self._predict.evaluations + search.evaluations
        return self._predict.evaluations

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
