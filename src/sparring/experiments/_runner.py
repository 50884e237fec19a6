"""A process that trains and measures a study's runs, so that no crash of one ends the study."""

import contextlib
import re
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparring._support.child_process import ChildProcess
from sparring._support.errors import EngineError, InputError, TrainingError
from sparring._support.plugins import load_stored_plugins
from sparring.experiments._entries import entries_of_trial
from sparring.experiments._judge import Judge
from sparring.experiments._study import Phase, Study, Trial
from sparring.experiments._study_folder import StudyFolder
from sparring.games import GAME_FILE
from sparring.settings import Layer, flatten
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
    def __init__(self) -> None:
        self._process: ChildProcess | None = None
        self._lock = threading.Lock()
        self._is_closed = False

    def run(self, assignment: Assignment) -> str | None:
        """Returns the cause of a failure."""
        with contextlib.suppress(OSError), self._lock:
            if self._is_closed:
                return "stopped"
            if self._process is None:
                self._process = ChildProcess(_serve)
                self._process.send(
                    ([registry.registered for registry in REGISTRIES], assignment.study.plugins)
                )
            self._process.send(assignment)
        process = self._process
        if process is None:
            return "its process cannot start"
        try:
            return process.receive()
        except EOFError:
            self._process = None
            return f"its process ended with status {process.hang_up()}"

    def close(self) -> None:
        """A run in progress saves itself first."""
        with self._lock:
            self._is_closed = True
            process = self._process
        if process:
            process.hang_up()


def _carry_out(assignment: Assignment, warm: set[tuple[str, ...]]) -> None:
    folder, trial, parent = assignment.folder, assignment.trial, None
    for phase in trial.phases:
        run, settings = RunFolder(folder.path / phase.folder), assignment.defaults | phase.settings
        settings = _settings_of_first_seed(run) | settings
        if (kind := (trial.variant, *phase.games)) not in warm:
            _warm_up(phase, settings)
            warm.add(kind)
        if run.holds_a_run:
            file = next(filter(GAME_FILE.fullmatch, phase.games), None)  # it may have moved
            resume(run.path, game=file, ray=assignment.ray)
        else:
            train(
                *phase.games,
                preset=phase.preset,
                settings=settings,
                out=run.path,
                from_agent=parent,
                ray=assignment.ray,
                allows_unused=True,
            )
        parent = run.agent
    study = assignment.study
    if study.measure.games:
        with contextlib.closing(Judge(study.measure, 1 if study.workers == 1 else None)) as judge:
            for entry in entries_of_trial(folder, study, trial):
                judge.curve(entry)
                judge.scaling(entry)


def _settings_of_first_seed(run: RunFolder) -> Layer:
    """All seeds of a variant are alike, though the recipe may have changed since the study began."""
    first = RunFolder(run.path.with_name(re.sub(r"\d+", "0", run.path.name)))
    if not first.holds_a_run:
        return {}
    return flatten(
        first.read_settings().model_dump(exclude={"games", "device", "backend"}, exclude_none=True)
    )


def _warm_up(phase: Phase, settings: dict[str, object]) -> None:
    """A moment's training, so that importing and compiling take nothing from a run's time."""
    kept = {key: value for key, value in settings.items() if key not in (*BUDGET_SETTINGS, "per_game")}
    with tempfile.TemporaryDirectory(prefix="sparring-") as scratch:
        train(
            *phase.games,
            preset=phase.preset,
            settings=kept | _WARM_UP,
            out=Path(scratch, "run"),
            allows_unused=True,
        )


def _serve(messages: Iterator[Any]) -> Iterator[str | None]:
    entries, plugins = next(messages)
    for registry, registered in zip(REGISTRIES, entries, strict=True):
        registry.registered |= registered
    load_stored_plugins(plugins)  # so that each run names them, and can be resumed by itself
    warm: set[tuple[str, ...]] = set()
    for assignment in messages:
        try:
            _carry_out(assignment, warm)
            yield None
        except (InputError, TrainingError, EngineError) as error:
            yield str(error)
        except Exception as error:
            yield f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
