"""A process that trains and measures a study's runs, so that no crash of one ends the study."""

import contextlib
import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cloudpickle

from sparring._support.errors import EngineError, InputError, TrainingError
from sparring.experiments._entries import entries_of_trial
from sparring.experiments._judge import Judge
from sparring.experiments._study import Phase, Study, Trial
from sparring.experiments._study_folder import StudyFolder
from sparring.games import GAME_FILE
from sparring.training import BUDGET_SETTINGS, REGISTRIES, RunFolder, resume, train

_WARM_UP = {
    "iterations": 1,
    "selfplay.lanes": 2,
    "selfplay.moves": 60,
    "search.simulations": 2,
    "learning.batch_size": 16,
    "learning.replay_size": 100,
    "cluster.learners": 1,
}


@dataclass(frozen=True)
class Assignment:
    folder: StudyFolder
    study: Study  # without its trials
    trial: Trial
    defaults: dict[str, object]  # settings under the trial's own
    ray: str | None


class Runner:
    """Not by `multiprocessing`, which would run the user's script again."""

    def __init__(self) -> None:
        self._process: subprocess.Popen | None = None
        self._lock, self._is_closed = threading.Lock(), False

    def run(self, assignment: Assignment) -> str | None:
        """Returns the cause of a failure."""
        with contextlib.suppress(OSError), self._lock:
            if self._is_closed:
                return "stopped"
            if self._process is None:
                command = [sys.executable, "-P", "-c", f"import {__name__} as runner; runner.serve()"]
                pipe = subprocess.PIPE
                self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)
                self._send(sys.path)
                self._send([registry.registered for registry in REGISTRIES])
            self._send(assignment)
        process = self._process
        if process is None or not process.stdout:
            return "its process cannot start"
        if answer := process.stdout.readline():
            return json.loads(answer)
        with contextlib.suppress(OSError), self._lock, process:
            self._process = None
        return f"its process ended with status {process.wait()}"

    def close(self) -> None:
        """A run in progress saves itself first."""
        with self._lock:
            self._is_closed, process = True, self._process
        if process and process.stdin:
            with contextlib.suppress(OSError):
                process.stdin.close()
            process.wait()

    def _send(self, message: object) -> None:
        assert self._process and self._process.stdin
        pickle.dump(cloudpickle.dumps(message), self._process.stdin)
        self._process.stdin.flush()


def _carry_out(assignment: Assignment, warm: set[tuple[str, ...]]) -> None:
    folder, trial, parent = assignment.folder, assignment.trial, None
    for phase in trial.phases:
        run, settings = RunFolder(folder.path / phase.folder), assignment.defaults | phase.settings
        if (kind := (trial.variant, *phase.games)) not in warm:
            _warm_up(phase, settings)
            warm.add(kind)
        if run.holds_a_run:
            file = next(filter(GAME_FILE.fullmatch, phase.games), None)  # it may have moved
            resume(run.path, game=file, ray=assignment.ray)
        else:
            arguments = {"preset": phase.preset, "out": run.path, "from_agent": parent, "ray": assignment.ray}
            train(*phase.games, settings=settings, **arguments)  # type: ignore[arg-type]
        parent = run.agent
    workers = assignment.study.workers
    with contextlib.closing(Judge(assignment.study.measure, 1 if workers == 1 else None)) as judge:
        for entry in (
            entries_of_trial(folder, assignment.study, trial) if assignment.study.measure.games else ()
        ):
            judge.curve(entry), judge.scaling(entry)


def _warm_up(phase: Phase, settings: dict[str, object]) -> None:
    """A moment's training, so that importing and compiling take nothing from a run's time."""
    small = {
        key: value for key, value in settings.items() if key not in (*BUDGET_SETTINGS, "per_game")
    } | _WARM_UP
    with tempfile.TemporaryDirectory(prefix="sparring-") as scratch:
        train(*phase.games, preset=phase.preset, settings=small, out=Path(scratch, "run"))


def _messages() -> Iterator[bytes]:
    """When the study hangs up or dies, this process gets a signal to save and end."""
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError), os.fdopen(os.dup(0), "rb") as pipe:
            while True:
                inbox.put(pickle.load(pipe))
        while True:  # a user's code may swallow one
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(5)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        with contextlib.suppress(queue.Empty):
            yield inbox.get(timeout=0.2)


def serve() -> None:
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
        _answer_assignments()


def _answer_assignments() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # a user's game may print
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    messages, warm = map(pickle.loads, _messages()), set[tuple[str, ...]]()
    sys.path = next(messages)
    for registry, registered in zip(REGISTRIES, next(messages), strict=True):
        registry.registered |= registered
    for assignment in messages:
        try:
            _carry_out(assignment, warm)
            failure = None
        except (InputError, TrainingError, EngineError) as error:
            failure = str(error)
        except Exception as error:
            failure = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        print(json.dumps(failure), file=answers, flush=True)
