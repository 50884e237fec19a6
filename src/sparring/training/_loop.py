"""The training loop: play, learn, log and save, until the budget ends or a signal arrives."""

import contextlib
import ctypes
import dataclasses
import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import torch
from torch import nn

from sparring._support.errors import EvaluatorError, InputError, TrainingError
from sparring._support.tensor_files import Arrays
from sparring.games import Game
from sparring.settings import Settings
from sparring.training._budget import EXIT_SECONDS, Budget, Counters
from sparring.training._folder import RunFolder
from sparring.training._selfplay import StoppedError
from sparring.training._trainer import Trainer

_log = logging.getLogger("sparring")
_MAX_SAVING_SHARE = 0.05


@dataclasses.dataclass
class Loop:
    folder: RunFolder
    budget: Budget
    began: float  # when the run would have begun had it never stopped, by `time.monotonic`
    on_iteration: Callable[[dict[str, Any]], None] | None
    interrupted: bool = False
    _saving_seconds: float = 0.0
    _saved_at: float = float("-inf")

    def run(
        self, game: Game, settings: Settings, network: nn.Module, saved: tuple[Counters, Arrays] | None
    ) -> Counters:
        try:
            with _torch_threads(settings.workers or 1) as pool:
                self._trainer = trainer = Trainer(game, settings, network, pool, self.folder)
                if trainer.settings != settings:  # the back end has been picked
                    self.folder.write_settings(trainer.settings)
                if saved:
                    self._restore(*saved)
                self.folder.drop_metrics_after(trainer.counters.iterations)
                trainer.warm_up()
                _log.info(
                    "Training %s by %s on %s (workers: %s, back end: %s) in %s",
                    *(game.spec, settings.method, settings.device),
                    *(settings.workers, trainer.settings.backend, self.folder.path),
                )
                with self._catching_signals():
                    self._iterate()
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
            metrics |= trainer.learn(self._progress)
            if counters.learning:
                break
            counters.iterations += 1
            metrics |= trainer.meet_history()
            if ratings := trainer.ladder.advance(counters, self._seconds(), self._should_stop):
                metrics["ratings"] = ratings
            self._report(metrics)
            interval = max(trainer.settings.checkpoint_seconds, self._saving_seconds / _MAX_SAVING_SHARE)
            if time.monotonic() - self._saved_at >= (interval if trainer.settings.checkpoint_seconds else 0):
                self._save()
        self._save()

    def _should_stop(self) -> bool:
        seconds = self._seconds() + self._saving_seconds + EXIT_SECONDS
        return self.interrupted or self.budget.is_spent(self._trainer.counters, seconds)

    def _progress(self) -> float:
        return self.budget.progress(self._trainer.counters, self._seconds())

    def _seconds(self) -> float:
        return time.monotonic() - self.began

    def _report(self, metrics: dict[str, Any]) -> None:
        counters = self._trainer.counters
        counters.seconds = self._seconds()
        totals = dataclasses.asdict(counters)
        del totals["learning"], totals["ladder_rung"]
        progress = self.budget.progress(counters, counters.seconds)
        line = {"iteration": totals.pop("iterations"), **totals, "progress": progress, **metrics}
        self.folder.append_metrics(line)
        if self.on_iteration:
            self.on_iteration(line)

    def _save(self) -> None:
        began, trainer = time.monotonic(), self._trainer
        trainer.counters.seconds = self._seconds()
        description = {
            "game": trainer.identity.model_dump(mode="json"),
            "counters": dataclasses.asdict(trainer.counters),
            "budget": dataclasses.asdict(self.budget),
            "settings": trainer.settings.model_dump(mode="json"),
        }
        self.folder.write_checkpoint(
            description, trainer.arrays(), trainer.agent(), trainer.settings.kept_agents
        )
        trainer.after_checkpoint()
        self._saved_at = time.monotonic()
        self._saving_seconds = self._saved_at - began

    def _restore(self, counters: Counters, arrays: Arrays) -> None:
        try:
            self._trainer.restore(counters, arrays, self.budget.progress(counters, counters.seconds))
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


@contextlib.contextmanager
def _torch_threads(workers: int) -> Iterator[ThreadPoolExecutor]:
    """A pool in which each thread runs PyTorch alone. The caller's thread count and random state return."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        # glibc hands large freed blocks back to the system, and each update would fault them in again.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(-1, 256 << 20), mallopt(-3, 32 << 20)  # M_TRIM_THRESHOLD, M_MMAP_THRESHOLD
    before = torch.get_num_threads()
    try:
        with (
            torch.random.fork_rng(devices=[]),
            ThreadPoolExecutor(workers, initializer=_use_one_thread) as pool,
        ):
            yield pool
    finally:
        torch.set_num_threads(before)


def _use_one_thread() -> None:
    torch.get_num_threads()  # a thread's first call would otherwise reset the count to the global one
    torch.set_num_threads(1)
