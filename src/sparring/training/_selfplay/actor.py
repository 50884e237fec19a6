"""Self-play as jobs that carry all they need, so that any thread or machine gives the same result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from sparring._support.tensor_files import Arrays
from sparring.games import Game
from sparring.methods import METHODS, Columns, Method, RolloutTeacher, Stage, Turn
from sparring.networks import Predictor
from sparring.settings import StartsSettings
from sparring.training._buffers.on_policy import keep_legal
from sparring.training._buffers.ring import take
from sparring.training._buffers.samples import codec_for
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.lanes import Lanes
from sparring.training._selfplay.play import SelfPlay
from sparring.training._selfplay.scores import Scores
from sparring.training._selfplay.starts.go_exploit import Archive

CHUNK_MOVES = 64  # whole states are large, so a long iteration packs its samples after this many moves


class Weights(NamedTuple):
    version: int  # the iterations that they have learnt from
    arrays: Arrays
    score_scales: tuple[float, ...] = ()  # for each game; what a value of 1 stands for in a game for one

    def view_of(self, setup: RunSetup, game: int) -> Game:
        return setup.games[game].with_score_scale(self.score_scales[game] if self.score_scales else 0)


class Job(NamedTuple):
    """One iteration's moves in one group of lanes."""

    game: int
    group: int | None  # None if no checkpoint keeps these lanes
    lane_count: int
    lanes: Lanes
    starts: np.ndarray  # what the archive lends
    stage: Stage
    rng: np.random.Generator
    prefill: bool = False  # rollout MCTS plays, not the method


@dataclass
class JobResult:
    game: int
    group: int | None
    version: int  # of the weights that played
    lanes: Lanes
    samples: list[Columns] = field(default_factory=list)  # packed
    for_archive: list[np.ndarray] = field(default_factory=list)
    visited: list[np.ndarray] = field(default_factory=list)  # only if unique states are counted
    games: int = 0
    evaluations: int = 0
    simulator_steps: int = 0
    scores: Scores = field(default_factory=Scores)

    @property
    def sample_count(self) -> int:
        return sum(len(part["action"]) for part in self.samples)


class Evaluators(Protocol):
    """What an actor needs of the network, which may be in another process."""

    @property
    def backends(self) -> Sequence[Predictor]: ...  # one for each game

    def load(self, weights: Weights) -> None: ...


class Actor:
    """Does one job at a time: it plays, and makes samples. Between jobs it keeps only memory to reuse."""

    def __init__(self, setup: RunSetup, replica: Evaluators, should_stop: Callable[[], bool]) -> None:
        self._setup = setup
        self._replica = replica
        self._should_stop = should_stop
        self._self_plays: dict[tuple[int, int, bool], SelfPlay] = {}

    def warm_up(self) -> None:
        """Compile what takes long."""
        for game, settings, backend in zip(
            self._setup.games, self._setup.own_settings, self._replica.backends, strict=True
        ):
            turn = Turn.at(game.first_decisions(1), np.zeros(1, np.int32), np.random.default_rng(0))
            METHODS[settings.method](game, settings, backend).act(turn)

    def play(self, job: Job, weights: Weights) -> JobResult:
        self._replica.load(weights)
        self_play = self._self_play_for(job, weights.view_of(self._setup, job.game))
        self_play.starts.archive.borrow(job.starts)
        method, selfplay = self_play.method, self_play.method.settings.selfplay
        method.stage = job.stage
        method.begin_iteration()
        chunks = [min(left, CHUNK_MOVES) for left in range(selfplay.moves, 0, -CHUNK_MOVES)]
        if selfplay.whole_games:
            chunks = [method.game.rules.max_moves]

        result = JobResult(job.game, job.group, weights.version, job.lanes)
        for number, moves in enumerate(chunks, 1):
            played = self_play.play(result.lanes, job.rng, moves, ends_iteration=number == len(chunks))
            result.lanes = played.lanes
            result.games += played.games
            result.evaluations += played.evaluations
            result.simulator_steps += played.simulator_steps
            result.scores = result.scores.joined(played.scores)
            result.for_archive += played.for_archive
            if selfplay.count_states:
                result.visited.append(played.finished["state"])
            if played.finished["trained"].any() and (samples := make_samples(method, played.finished)):
                result.samples.append(samples)
        return result

    def _self_play_for(self, job: Job, game: Game) -> SelfPlay:
        key = (job.game, job.lane_count, job.prefill)
        if key not in self._self_plays or self._self_plays[key].method.game.score_scale != game.score_scale:
            settings = self._setup.own_settings[job.game]
            method = RolloutTeacher if job.prefill else METHODS[settings.method]
            archive, backend = Archive(game, StartsSettings()), self._replica.backends[job.game]
            self._self_plays[key] = SelfPlay(
                game, settings, method, backend, archive, job.lane_count, self._should_stop
            )
        return self._self_plays[key]


def make_samples(method: Method, steps: Columns) -> Columns:
    """The trained steps of whole trajectories with their targets, packed for a buffer."""
    targets, trained = method.targets(steps), steps["trained"]
    if "_state" in targets:  # it learns of other positions than those in which it chose
        steps, trained = steps | {"state": targets.pop("_state")}, trained & targets.pop("_is_sample")
    if not trained.any():
        return {}
    if not trained.all():
        steps, targets = take(steps, trained), take(targets, trained)
    codec = codec_for(method.game, method.settings)
    packed = codec.pack(steps, targets)
    return keep_legal(codec, packed) if method.on_policy else packed
