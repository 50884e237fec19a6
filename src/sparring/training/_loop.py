"""The training loop: play, learn, log and save, until the budget ends or a signal arrives."""

import contextlib
import dataclasses
import logging
import signal
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import torch
from torch import nn

from sparring._support.errors import EvaluatorError, InputError, TrainingError, WorkerError
from sparring._support.machine import keep_freed_memory
from sparring._support.tensor_files import Arrays
from sparring.training._budget import EXIT_SECONDS, Budget, Counters
from sparring.training._persistence.folder import RunFolder
from sparring.training._selfplay.games import StoppedError
from sparring.training._setup.lineup import Lineup
from sparring.training._trainer import Trainer

if TYPE_CHECKING:
    from sparring.training._monitoring.tensorboard import EventLog

_log = logging.getLogger("sparring")
_MAX_SAVING_SHARE = 0.05


@dataclasses.dataclass
class Loop:
    folder: RunFolder
    budget: Budget
    began: float  # when the run would have begun had it never stopped, by `time.monotonic`
    on_iteration: Callable[[dict[str, Any]], None] | None
    on_ray: bool
    interrupted: bool = False
    _saving_seconds: float = 0.0
    _saved_at: float = float("-inf")
    _saved_share: int = 0
    _events: "EventLog | None" = None

    def run(
        self, lineup: Lineup, networks: list[nn.Module], saved: tuple[Counters, Arrays] | None
    ) -> Counters:
        settings = lineup.settings
        try:
            with _borrowing_torch(), Trainer(lineup, networks, self.folder, self.on_ray) as trainer:
                self._trainer = trainer
                if trainer.settings != settings:  # the back end has been picked
                    self.folder.write_settings(trainer.settings)
                if saved:
                    self._restore(*saved)
                self.folder.drop_metrics_after(trainer.counters.iterations)
                if settings.tensorboard:
                    from sparring.training._monitoring.tensorboard import EventLog

                    self._events = EventLog(self.folder.path / "tensorboard", trainer.counters.iterations)
                    trainer.callback(self._events.close)
                trainer.warm_up()
                _log.info(
                    "Training %s by %s on %s (workers: %s, back end: %s) in %s",
                    *(" and ".join(game.spec for game in lineup.games), settings.method, settings.device),
                    *(
                        f"{settings.workers}{' on Ray' * self.on_ray}",
                        trainer.settings.backend,
                        self.folder.path,
                    ),
                )
                with self._catching_signals():
                    self._iterate()
        except WorkerError as error:
            raise TrainingError(f"training stopped: {error}. {self._kept()}") from error
        except (TrainingError, EvaluatorError) as error:
            raise TrainingError(
                f"training stopped: {error}; try a lower learning.rate. {self._kept()}"
            ) from error
        except OSError as error:
            raise TrainingError(
                f"cannot write to {self.folder.path}: {error.strerror}. {self._kept()}"
            ) from error
        return trainer.counters

    def _iterate(self) -> None:
        trainer, counters = self._trainer, self._trainer.counters
        trainer.should_stop = self._should_stop
        while not self._should_stop():
            try:
                metrics = {} if counters.learning else trainer.self_play(self._progress())
            except StoppedError:
                break
            except WorkerError:
                if counters.iterations:
                    self._save()
                raise
            began = time.perf_counter()
            losses = trainer.learn(self._progress)
            if counters.learning:
                break
            metrics["learning_seconds"] = time.perf_counter() - began
            counters.iterations += 1
            trainer.set_stage(self._progress())
            by_game = [own | measures for own, measures in zip(losses, trainer.measure(), strict=True)]
            if ratings := trainer.rate(self._seconds()):
                metrics["ratings"] = ratings
            self._report(metrics, by_game)
            interval = max(trainer.settings.checkpoint_seconds, self._saving_seconds / _MAX_SAVING_SHARE)
            is_due = time.monotonic() - self._saved_at >= (
                interval if trainer.settings.checkpoint_seconds else 0
            )
            if is_due or self._share() > self._saved_share:
                self._save()
        self._save()

    def _share(self) -> int:
        return int(self._progress() * self._trainer.settings.even_checkpoints)

    def _should_stop(self) -> bool:
        seconds = self._seconds() + self._saving_seconds + EXIT_SECONDS
        return self.interrupted or self.budget.is_spent(self._trainer.counters, seconds)

    def _progress(self) -> float:
        return self.budget.progress(self._trainer.counters, self._seconds())

    def _seconds(self) -> float:
        return time.monotonic() - self.began

    def _report(self, metrics: dict[str, Any], by_game: list[dict[str, Any]]) -> None:
        counters = self._trainer.counters
        counters.seconds = self._seconds()
        totals = dataclasses.asdict(counters)
        del totals["learning"], totals["by_game"]
        progress = self.budget.progress(counters, counters.seconds)
        line = {"iteration": totals.pop("iterations"), **totals, "progress": progress, **metrics}
        line |= by_game[0] if len(by_game) == 1 else _means(by_game)
        if len(by_game) > 1:
            games = zip(self._trainer.lineup.games, counters.by_game, by_game, strict=True)
            line["by_game"] = {game.spec: vars(totals) | own for game, totals, own in games}
        self.folder.append_metrics(line)
        if self._events:
            self._events.add(line)
        if self.on_iteration:
            self.on_iteration(line)

    def _save(self) -> None:
        began, trainer = time.monotonic(), self._trainer
        trainer.counters.seconds = self._seconds()
        trainer.set_stage(self._progress())
        agent = trainer.agent()
        description = {
            "games": agent.description.model_dump(mode="json")["games"],
            "counters": dataclasses.asdict(trainer.counters),
            "budget": dataclasses.asdict(self.budget),
            "settings": trainer.settings.model_dump(mode="json"),
        }
        self.folder.write_checkpoint(description, trainer.arrays(), agent, trainer.settings.kept_agents)
        trainer.after_checkpoint()
        self._saved_at, self._saved_share = time.monotonic(), self._share()
        self._saving_seconds = self._saved_at - began

    def _restore(self, counters: Counters, arrays: Arrays) -> None:
        try:
            self._trainer.restore(counters, arrays)
        except (KeyError, IndexError) as error:
            raise InputError(f"the checkpoint in {self.folder.path} is damaged: it lacks {error}") from None
        arrays.clear()  # they have been copied, and may be large

    def _kept(self) -> str:
        return (
            "The last good checkpoint is kept." if self.folder.agent.exists() else "No checkpoint was saved."
        )

    @contextlib.contextmanager
    def _catching_signals(self) -> Iterator[None]:
        def interrupt(*_: object) -> None:
            self.interrupted = True

        numbers = (
            (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        )
        before = {number: signal.signal(number, interrupt) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)


def _means(by_game: list[dict[str, Any]]) -> dict[str, float]:
    names = dict.fromkeys(name for own in by_game for name, value in own.items() if isinstance(value, float))
    return {name: statistics.fmean(own[name] for own in by_game if name in own) for name in names}


@contextlib.contextmanager
def _borrowing_torch() -> Iterator[None]:
    """The caller's thread count and random state return."""
    keep_freed_memory()
    before = torch.get_num_threads()
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(before)
