"""All that the loop keeps. Between any two of its steps, a checkpoint of this resumes exactly."""

import dataclasses
import functools
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from torch import nn

from sparring._support.errors import NOT_A_NUMBER, InputError, TrainingError
from sparring._support.tensor_files import Arrays, prefixed, under
from sparring.games import Game
from sparring.methods import METHODS, Stage
from sparring.networks import Agent, AgentDescription, LearntGame, weights_of
from sparring.settings import Settings
from sparring.training._budget import Budget, Counters, GameCounters
from sparring.training._buffers.choice import buffer_for
from sparring.training._buffers.replay import Replay
from sparring.training._growth import settings_of_board, share_of_board
from sparring.training._learning.gradients import build_models
from sparring.training._learning.learner import Learner
from sparring.training._monitoring.coverage import Coverage
from sparring.training._monitoring.history import History
from sparring.training._persistence.folder import RunFolder
from sparring.training._randomness import Stream, generator
from sparring.training._run_setup import RunSetup, play_device_of, playing_weights
from sparring.training._selfplay.actor import Job, JobResult, Weights
from sparring.training._selfplay.lanes import Lanes
from sparring.training._selfplay.scores import Scores
from sparring.training._selfplay.starts.go_exploit import Archive


class GameTrainingState:
    """One game's part of a run: its games in progress, its samples and its archive."""

    def __init__(
        self, number: int, game: Game, settings: Settings, groups: int, folder: RunFolder, share: float
    ) -> None:
        """`share` is its part of the device's room for samples."""
        self._share = share
        self.number, self.game, self.settings = number, game, settings
        self.counters = GameCounters(score_scale=game.score_scale)
        self.scores = Scores()  # of the last iteration
        parts = np.array_split(range(settings.selfplay.lanes), groups)
        self.lane_counts = [len(part) for part in parts if len(part)]
        history_folder = folder.of_game("history", number)
        self.history = History(game, settings.history, history_folder, play_device_of(settings))
        self.coverage = Coverage(game)
        self._archive_lock = threading.Lock()  # asynchronous workers borrow while the learner adds
        self._replay_folder = folder.of_game("replay", number)
        self.clear()

    def clear(self) -> None:
        """Be without games in progress, samples and archive."""
        game, settings = self.game, self.settings
        self.lanes = [Lanes() for _ in self.lane_counts]
        self._archive = Archive(game, settings.starts)
        self.samples = buffer_for(game, settings, self._replay_folder, self._share)

    def job(self, group: int, lanes: Lanes, stage: Stage, rng: np.random.Generator) -> Job:
        count = self.lane_counts[group % len(self.lane_counts)]
        # Far more than the games that will begin, so that few are drawn twice.
        with self._archive_lock:
            starts = self._archive.lend(count * max(8, self.settings.selfplay.moves), rng)
        kept_as = group if group < len(self.lanes) else None
        return Job(self.number, kept_as, count, lanes, starts, stage, rng)

    def store(self, results: list[JobResult], rng: np.random.Generator) -> None:
        self.samples.add([part for result in results for part in result.samples], self.counters.updates, rng)
        self.scores = functools.reduce(Scores.joined, (result.scores for result in results), Scores())
        fullest = self.settings.learning.fullest_scale
        self.counters.score_scale = self.scores.next_scale(self.counters.score_scale, fullest)
        for result in results:
            if result.group is not None:
                self.lanes[result.group] = result.lanes
            if result.for_archive:
                with self._archive_lock:
                    self._archive.add(np.concatenate(result.for_archive), rng)
            for states in result.visited:
                self.coverage.add(states)
            self.counters.games += result.games
            self.counters.evaluations += result.evaluations
            self.counters.samples += result.sample_count

    @property
    def has_updates_due(self) -> bool:
        return self.counters.updates < self.samples.updates_due()

    def arrays(self) -> Arrays:
        arrays = prefixed("replay", self.samples.arrays()) | prefixed("history", self.history.arrays())
        arrays |= prefixed("archive", self._archive.ring.arrays()) | {"coverage": self.coverage.keys}
        for index, lanes in enumerate(self.lanes):
            arrays |= prefixed(f"lanes/{index}", lanes.arrays())
        return prefixed(f"games/{self.number}", arrays) if self.number else arrays

    def restore(self, counters: GameCounters, arrays: Arrays) -> None:
        self.counters = counters
        if self.number:
            arrays = under(f"games/{self.number}", arrays)
        self.samples.restore(under("replay", arrays))
        self.history.restore(under("history", arrays))
        self._archive.ring.restore(under("archive", arrays))
        self.coverage.keys = arrays["coverage"]
        self.lanes = [Lanes.restored(under(f"lanes/{index}", arrays)) for index in range(len(self.lanes))]

    def after_checkpoint(self) -> None:
        self.history.after_checkpoint()
        if isinstance(self.samples, Replay):
            self.samples.ring.after_checkpoint()


class TrainingState:
    def __init__(
        self, setup: RunSetup, networks: Sequence[nn.Module], folder: RunFolder, pool: ThreadPoolExecutor
    ) -> None:
        self.setup = setup
        self.settings = settings = setup.settings
        self._folder = folder
        self.games = [
            GameTrainingState(
                number,
                game,
                settings_of_board(setup, number),
                setup.workers,
                folder,
                1 / len(setup.named_games),
            )
            for number, game in enumerate(setup.games)
        ]
        self.counters = Counters(by_game=[game.counters for game in self.games])
        self.self_play_weights: Weights | None = None  # those of this iteration
        self.models = build_models(setup, networks, lambda: self.self_play_weights or self.weights())
        self.learner = Learner(self.models, pool, max(1, setup.workers // settings.cluster.learners))
        rule, target = METHODS[settings.method].target_rule(settings), self.models[0].target
        self._playing_network = target if target and rule and rule.plays else networks[0]

    @property
    def games_in_play(self) -> list[GameTrainingState]:
        """All of the run's games, or the one board that a growing run has come to."""
        named = len(self.setup.named_games)
        still_ahead = self.games[named + self.counters.boards_left_behind :]
        return still_ahead[:1] or self.games[:named]

    def grow_if_due(self, progress: float) -> None:
        counters, board = self.counters, self.games_in_play[0]
        if not counters.iterations:  # time spent compiling is not taken from the smallest board
            counters.board_began = progress
        elif progress - counters.board_began >= share_of_board(self.setup, board.number):
            counters.boards_left_behind += 1
            counters.board_began = progress
            board.clear()

    def store(self, results: list[JobResult]) -> None:
        """Take in an iteration's self-play: samples, unfinished games and states for the archive."""
        for game in self.games_in_play:
            own = [result for result in results if result.game == game.number]
            game.store(own, self.rng(Stream.STORING, game))
        for result in results:
            self.counters.games += result.games
            self.counters.evaluations += result.evaluations
            self.counters.simulator_steps += result.simulator_steps
            self.counters.samples += result.sample_count
        self.counters.learning = True
        if self.settings.learning.fresh_optimizer:
            self.learner.forget_moments()

    def set_stage(self, progress: float) -> None:
        """How action values are read depends on it."""
        for model in self.models:
            model.method.stage = Stage(progress, self.counters.updates)

    def rng(self, stream: Stream, game: GameTrainingState) -> np.random.Generator:
        return generator(self.settings.seed, stream, self.counters.iterations, 0, game.number)

    def weights(self) -> Weights:
        scales = tuple(game.counters.score_scale for game in self.games)
        return Weights(self.counters.iterations, playing_weights(self._playing_network), scales)

    def agent(self) -> Agent:
        """The present network. One that has diverged raises, so that it is never saved."""
        setup, game = self.setup, self.setup.games[0]
        network = self._playing_network.eval()
        weights = weights_of(network) if game.plane_set.ownership else playing_weights(network)
        with torch.no_grad():
            planes = torch.from_numpy(game.observations(game.first_decisions(1)))
            outputs = [output.cpu().numpy() for output in network(planes.to(self.settings.device)).values()]
        if not all(np.isfinite(array).all() for array in (*weights.values(), *outputs)):
            raise TrainingError(NOT_A_NUMBER)
        learnt = [
            LearntGame(
                **vars(identity),
                slot=slot,
                reward=own.settings.reward,
                q_reading=model.method.reading,
                search=own.settings.search,
                score_scale=own.counters.score_scale,
            )
            for identity, slot, own, model in zip(
                setup.identities, setup.slots, self.games, self.models, strict=True
            )
        ]
        description = AgentDescription(
            games=(*learnt[: len(setup.named_games)], *setup.inherited),
            network=self.settings.network,
            heads=setup.heads,
            method=self.settings.method,
            iterations=self.counters.iterations,
            evaluations=self.counters.evaluations,
            code=self.settings.code,
        )
        return Agent(description, weights)

    def save(self, budget: Budget) -> None:
        agent = self.agent()
        description = {
            "games": agent.description.model_dump(mode="json")["games"],
            "counters": dataclasses.asdict(self.counters),
            "budget": dataclasses.asdict(budget),
            "settings": self.settings.model_dump(mode="json"),
        }
        arrays = prefixed("learner", self.learner.arrays())
        for game in self.games:
            arrays |= game.arrays()
        self._folder.write_checkpoint(description, arrays, agent, self.settings.kept_agents)
        for game in self.games:
            game.after_checkpoint()

    def restore(self, counters: Counters, arrays: Arrays) -> None:
        self.counters = counters
        try:
            self.learner.restore(under("learner", arrays))
            for game, own in zip(self.games, counters.by_game, strict=True):
                game.restore(own, arrays)
        except (KeyError, IndexError) as error:
            raise InputError(f"the checkpoint in {self._folder.path} is damaged: it lacks {error}") from None
        arrays.clear()  # they have been copied, and may be large
