"""The training loop: play, make samples, learn, measure and save, until the budget ends or a signal comes."""

import contextlib
import dataclasses
import logging
import signal
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import torch
from torch import nn

from sparring._support.errors import EvaluatorError, RulesError, TrainingError, WorkerError
from sparring._support.machine import keep_freed_memory
from sparring._support.systems import ENDING_SIGNALS
from sparring._support.tensor_files import Arrays
from sparring.methods import Stage
from sparring.networks import first_sentence, is_device_failure, on_a_stream_of_its_own
from sparring.training._budget import EXIT_SECONDS, Budget, Counters
from sparring.training._ladder import BackgroundLadder, Ladder
from sparring.training._learning.gradients import use_one_thread
from sparring.training._learning.learner import require_a_number, scheduled_rate
from sparring.training._monitoring.metrics import Metrics, metrics_line
from sparring.training._persistence.folder import RunFolder
from sparring.training._randomness import Stream, generator
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.actor import JobResult
from sparring.training._selfplay.play import StoppedError
from sparring.training._selfplay.replica import with_backend
from sparring.training._state import TrainingState
from sparring.training._workers.collectors import AsynchronousCollector, Collector
from sparring.training._workers.executors import Executor
from sparring.training._workers.pipeline_server import PipelineExecutor
from sparring.training._workers.processes import ProcessExecutor

_log = logging.getLogger("sparring")
_MAX_SAVING_SHARE = 0.05  # of the run's time
_STALLED_ITERATIONS, _STALLED_GAMES = 5, 1000


@dataclasses.dataclass
class Loop:
    folder: RunFolder
    budget: Budget
    began: float  # when the run would have begun had it never stopped, by `time.monotonic`
    on_iteration: Callable[[Metrics], None] | None
    on_ray: bool
    is_precompiling: Callable[[], bool]
    interrupted: bool = False
    _log_events: Callable[[Metrics], None] | None = None  # to TensorBoard
    _is_closing: bool = False
    _has_warned: bool = False
    _last_learnt: tuple[int, int, int] | None = None  # the iterations, games and updates then
    _collected_at: float = 0.0
    _saving_seconds: float = 0.0
    _saved_at: float = float("-inf")
    _saved_part: int = 0

    def run(
        self, setup: RunSetup, networks: list[nn.Module], saved: tuple[Counters, Arrays] | None
    ) -> Counters:
        with _explaining_failures(self.folder), _borrowing_torch(), contextlib.ExitStack() as stack:
            stack.enter_context(on_a_stream_of_its_own(setup.settings.device))
            self._load_state(stack, setup, networks, saved)
            self._start_workers(stack)
            stack.callback(setattr, self, "_is_closing", True)
            with self._catching_signals(), self._saving_if_it_fails():
                self._iterate()
        return self._state.counters

    def _iterate(self) -> None:
        counters = self._state.counters
        while not self._should_stop():
            metrics: Metrics = {}
            if not counters.learning:  # a resumed run may have stopped among its updates
                try:
                    results, metrics = self._play()
                except StoppedError:
                    break
                except WorkerError:
                    if counters.iterations:
                        self._save()
                    raise
                self._state.store(results)  # the samples go into their buffers
            began = time.perf_counter()
            losses = self._learn()
            if counters.learning:  # it was stopped
                break
            metrics["learning_seconds"] = time.perf_counter() - began
            counters.iterations += 1
            self._measure(metrics, losses)
            self._warn_if_stalled()
            if self._is_time_to_save():
                self._save()
        self._save()
        if self.budget.seconds and not self.interrupted:
            self.folder.mark_finished()

    def _play(self) -> tuple[list[JobResult], Metrics]:
        """Actors play, and turn finished games into samples. If that is stopped, nothing has changed."""
        state = self._state
        began = time.perf_counter()
        stage = Stage(self._progress(), state.counters.updates)
        state.grow_if_due(stage.progress)
        weights = state.self_play_weights = state.weights()
        results = []
        if state.settings.learning.prefill_simulations and not state.counters.iterations:
            for game in state.games_in_play:
                results += self._collector.prefill(game, weights)
        results += self._collector.collect(state.games_in_play, weights, stage)

        playing_since = self._collected_at if state.setup.plays_while_learning else began
        self._collected_at = time.perf_counter()
        evaluations = sum(result.evaluations for result in results)
        metrics = {
            "selfplay_seconds": self._collected_at - began,
            "evaluations_per_second": evaluations / (self._collected_at - playing_since),
            "trajectories": sum(result.games for result in results),
        }
        if state.settings.cluster.asynchronous:
            metrics["weight_age"] = weights.version - min(result.version for result in results)
        return results, metrics

    def _learn(self) -> list[Metrics]:
        """Make the updates that the samples have earned, the games in turn. Returns each one's losses."""
        state, counters = self._state, self._state.counters
        # Beside a card the workers have the cores, and a team of threads would wait for its slowest.
        is_alone = state.learner.gradients.shards > 1 or state.settings.device.startswith("cuda")
        torch.set_num_threads(1 if is_alone else state.setup.threads)
        sums: list[Counter[str]] = [Counter() for _ in state.games]
        updates = [0] * len(state.games)
        while (due := [game for game in state.games if game.has_updates_due]) and not self._should_stop():
            game = due[counters.updates % len(due)]
            stage = Stage(self._progress(), counters.updates)
            rng = generator(state.settings.seed, Stream.BATCHES, counters.updates, 0)
            rate = scheduled_rate(state.settings.learning, stage.progress, stage.updates)
            batch = game.samples.batch(game.counters.updates, rng)
            losses = state.learner.update(game.number, batch, stage, rate, int(rng.integers(2**63)))
            sums[game.number].update(losses | {"learning_rate": rate})
            updates[game.number] += 1
            game.counters.updates += 1
            counters.updates += 1
        counters.learning = bool(due)

        means = []
        for game, model in zip(state.games, state.models, strict=True):
            if not due:
                game.samples.finish()
            losses = {name: float(total) / updates[game.number] for name, total in sums[game.number].items()}
            require_a_number(losses.get("loss", 0))
            if losses and not self._has_warned and (concern := model.method.concern(losses)):
                _log.warning(concern)
                self._has_warned = True
            means.append(losses)
        return means

    def _measure(self, metrics: Metrics, by_game: list[Metrics]) -> None:
        """Add what the settings ask to have measured, and log the iteration."""
        state = self._state
        state.set_stage(self._progress())
        every = state.settings.history.every
        games = state.games_in_play
        by_game = [by_game[game.number] for game in games]
        if state.setup.smaller_boards:
            metrics["board"] = games[0].game.spec
        for game, own in zip(games, by_game, strict=True):
            if every and state.counters.iterations % every == 0:
                own |= game.history.advance(state.agent(), state.rng(Stream.HISTORY, game))
            if game.scores.games:
                own |= {
                    "mean_score": game.scores.total / game.scores.games,
                    "score_scale": game.counters.score_scale,
                }
            if game.settings.selfplay.count_states:
                own["unique_states_by_depth"] = game.coverage.by_depth()
        if not self._may_ladder_wait() and (ratings := self._ladder.advance(self._seconds())):
            metrics["ratings"] = ratings
        state.counters.seconds = self._seconds()
        line = metrics_line(state.counters, self.budget, metrics, [own.game for own in games], by_game)
        self.folder.append_metrics(line)
        if self._log_events:
            self._log_events(line)
        if self.on_iteration:
            self.on_iteration(line)

    def _warn_if_stalled(self) -> None:
        counters = self._state.counters
        now = counters.iterations, counters.games, counters.updates
        iterations, games, updates = self._last_learnt = self._last_learnt or now
        if counters.updates > updates:
            self._last_learnt = now
        elif (
            counters.iterations == iterations + _STALLED_ITERATIONS
            and counters.games > games + _STALLED_GAMES
        ):
            _log.warning(
                "The run has stopped learning: its last %s games gave too few samples for one update. If "
                "they all end at once, let it explore more, as by starts.random_moves or td.epsilon.",
                f"{counters.games - games:,}",
            )

    def _may_ladder_wait(self) -> bool:
        """A run against the clock does not stand still while the ladder's searches are being compiled."""
        return bool(self._state.settings.minutes) and self.is_precompiling()

    def _is_time_to_save(self) -> bool:
        wanted = self._state.settings.checkpoint_seconds
        if not wanted or self._part_of_budget() > self._saved_part:
            return True
        return time.monotonic() - self._saved_at >= max(wanted, self._saving_seconds / _MAX_SAVING_SHARE)

    def _save(self) -> None:
        began = time.monotonic()
        self._state.counters.seconds = self._seconds()
        self._state.set_stage(self._progress())
        self._state.save(self.budget)
        self._saved_at = time.monotonic()
        self._saved_part = self._part_of_budget()
        self._saving_seconds = self._saved_at - began

    # How far the run has come.

    def _should_stop(self) -> bool:
        seconds = self._seconds() + self._saving_seconds + EXIT_SECONDS
        return self.interrupted or self._is_closing or self.budget.is_spent(self._state.counters, seconds)

    def _part_of_budget(self) -> int:
        """Which of `even_checkpoints` equal parts the run is in."""
        return int(self._progress() * self._state.settings.even_checkpoints)

    def _progress(self) -> float:
        return self.budget.progress(self._state.counters, self._seconds())

    def _seconds(self) -> float:
        return time.monotonic() - self.began

    # Before the first iteration. Whatever is started here ends with `stack`.

    def _load_state(
        self,
        stack: contextlib.ExitStack,
        setup: RunSetup,
        networks: list[nn.Module],
        saved: tuple[Counters, Arrays] | None,
    ) -> None:
        if setup.settings.backend == "auto":
            setup = with_backend(setup)
            self.folder.write_settings(setup.settings)
        self._state = state = TrainingState(setup, networks, self.folder, _thread_pool(stack, setup.threads))
        if saved:
            state.restore(*saved)
        self.folder.drop_metrics_after(state.counters.iterations)
        if setup.settings.tensorboard:
            from sparring.training._monitoring.tensorboard import EventLog

            events = EventLog(self.folder.path / "tensorboard", state.counters.iterations)
            stack.callback(events.close)
            self._log_events = events.add

    def _start_workers(self, stack: contextlib.ExitStack) -> None:
        """This takes long, so it is done while a signal may still end the process at once."""
        state, setup, settings = self._state, self._state.setup, self._state.settings
        executor = _executor_kind(setup, self.on_ray)(setup, self._should_stop)
        stack.callback(executor.close)
        if (ranks := settings.cluster.learners) > 1:  # first, so that workers do not take their GPUs
            from sparring.training._workers.ranks import DistributedGradients

            host, invite = executor.start_ranks(ranks - 1)
            distributed = DistributedGradients(state.learner.gradients, ranks, host, invite)
            stack.callback(distributed.close)
            state.learner.compute_gradients = distributed
        if self.is_precompiling():  # rather than wait for the search
            state.learner.gradients.compile_kernels()
        executor.warm_up()

        pool = _thread_pool(stack, setup.workers if self.on_ray else setup.players)
        self._collector = Collector(state.games, executor, pool)
        if setup.plays_while_learning:
            self._collector = AsynchronousCollector(state.games, executor, pool, self._should_stop)
            stack.callback(self._collector.close)
        self._ladder = Ladder(state, self._should_stop)
        if self.on_ray or settings.cluster.asynchronous:
            self._ladder = BackgroundLadder(state, executor.play_match, _thread_pool(stack, 1))
        elif not self._may_ladder_wait():
            self._ladder.warm_up()
        self._collected_at = time.perf_counter()

        games = " and ".join(game.spec for game in setup.named_games)
        workers = f"{settings.workers} on Ray" if self.on_ray else settings.workers
        where = f"{settings.device} (workers: {workers}, back end: {settings.backend})"
        _log.info("Training %s by %s on %s in %s", games, settings.method, where, self.folder.path)

    @contextlib.contextmanager
    def _saving_if_it_fails(self) -> Iterator[None]:
        try:
            yield
        except RulesError:
            self._save()
            raise
        except RuntimeError as error:
            if is_device_failure(error) and self._state.counters.iterations:
                traceback.clear_frames(error.__traceback__)  # they hold the card's memory
                with contextlib.suppress(RuntimeError):
                    self._save()
            raise

    @contextlib.contextmanager
    def _catching_signals(self) -> Iterator[None]:
        def interrupt(*_: object) -> None:
            self.interrupted = True

        with contextlib.ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, *ENDING_SIGNALS):
                    before = signal.signal(number, interrupt)
                    stack.callback(signal.signal, number, before)
            yield


def _executor_kind(setup: RunSetup, on_ray: bool) -> type[Executor]:
    if on_ray:
        from sparring.training._cluster.ray_executor import RayExecutor

        return RayExecutor
    if setup.has_pipeline and setup.workers > 1:
        return PipelineExecutor
    needs_python = not all(game.is_compiled for game in setup.games)
    return ProcessExecutor if needs_python and setup.threads > 1 else Executor


def _thread_pool(stack: contextlib.ExitStack, threads: int) -> ThreadPoolExecutor:
    return stack.enter_context(ThreadPoolExecutor(threads, initializer=use_one_thread))


@contextlib.contextmanager
def _explaining_failures(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, OSError) as error:
        if isinstance(error, WorkerError):
            cause = f"training stopped: {error}"
        elif isinstance(error, OSError):
            cause = f"cannot write to {folder.path}: {error.strerror}"
        elif isinstance(error, TrainingError | EvaluatorError):
            cause = f"training stopped: {error}; try a lower learning.rate"
        elif is_device_failure(error):
            advice = "free its memory, lower learning.batch_size, or resume with --device cpu"
            cause = f"the device failed ({first_sentence(error)}); {advice}"
        else:
            raise
        kept = "The last good checkpoint is kept." if folder.agent.exists() else "No checkpoint was saved."
        raise TrainingError(f"{cause}. {kept}") from error


@contextlib.contextmanager
def _borrowing_torch() -> Iterator[None]:
    """Give the caller's thread count and random state back afterwards."""
    keep_freed_memory()
    before = torch.get_num_threads()
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(before)
