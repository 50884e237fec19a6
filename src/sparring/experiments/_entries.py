"""The runs that a report is about, each as seen on one of its games."""

import functools
import math
import os
import shutil
import tempfile
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparring._support.errors import InputError
from sparring._support.plugins import load_stored_plugins
from sparring.experiments._study import Study, Trial
from sparring.experiments._study_folder import StudyFolder, require_same_rules
from sparring.games import GAME_FILE, Game, load_game, parse_game_options, with_options
from sparring.settings import Layer, as_layer, settings_for
from sparring.training import RunFolder

TOTALS = {"minutes": "seconds", "evaluations": "evaluations", "iterations": "iteration", "updates": "updates"}
_DEPTH = 4  # of the folders that are searched for runs

Line = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    variant: str
    game: Game
    folders: Sequence[RunFolder]  # any pretraining, then the run
    unit: str = "minutes"  # of the budget, over which its agents are spread
    status: str = "run"  # outside a study; see `StudyFolder.status`

    @functools.cached_property
    def settings(self) -> Layer:
        own = settings_for(self.folders[-1].read_settings(), self.game.spec)
        return as_layer(own, exclude={"per_game", "plugins"})

    @functools.cached_property
    def lines(self) -> list[Line]:
        """The metrics of all phases, with running totals. A kept agent's line has its path as "agent".

        In a run on several games, this game has its own totals and an equal share of the time.
        """
        lines: list[Line] = []
        for folder in self.folders:
            before, agents = lines[-1] if lines else {}, folder.past_agents()
            for line in folder.read_metrics():
                by_game = line.get("by_game", {})
                own = by_game.get(self.game.spec, {})
                shares = line | own | {"seconds": line["seconds"] / max(1, len(by_game))}
                totals = {key: shares[key] + before.get(key, 0) for key in TOTALS.values()}
                lines.append(line | own | totals | {"agent": agents.get(line["iteration"])})
                lines[-1]["is_pretraining"] = folder is not self.folders[-1]
        return lines

    @property
    def is_judged(self) -> bool:
        """A study's unfinished run would drag its variant's mean down."""
        return self.status in ("run", "finished") and any(line["agent"] for line in self.lines)

    def spread(self, points: int) -> list[Line]:
        """The lines of the kept agents nearest to each even share of the run. The last is the latest."""
        kept, key = [line for line in self.lines if line["agent"]], TOTALS[self.unit]
        wanted = [kept[-1][key] * point / points for point in range(1, points)]
        return [*(min(kept, key=lambda line: abs(line[key] - total)) for total in wanted), kept[-1]]

    def secure(self, points: int, scratch: Path) -> None:
        """Copy the agents of `spread`, since a run in progress deletes some as it goes."""
        while self.is_judged and (
            line := next((line for line in self.spread(points) if scratch not in line["agent"].parents), None)
        ):
            try:
                line["agent"] = Path(shutil.copy(line["agent"], tempfile.mkdtemp(dir=scratch)))
            except FileNotFoundError:
                line["agent"] = None


def entries_of_trial(folder: StudyFolder, study: Study, trial: Trial, prefix: str = "") -> list[Entry]:
    runs = [RunFolder(folder.path / phase.folder) for phase in trial.phases]
    return [
        Entry(prefix + trial.variant, load_game(game), runs, study.unit, folder.status(trial))
        for game in trial.games
    ]


def find_entries(paths: Sequence[Path], moved: Game | None) -> tuple[list[Entry], list[Study]]:
    """Each path is a study, a run, or a folder that holds some. `moved` is a game file in its new place."""
    found: dict[Path, Path] = {}
    for path in paths:
        inside = list(_walk(path, _DEPTH))
        if not inside:
            raise InputError(
                f"{path} holds no run and no study" if path.is_dir() else f"{path} is not a folder"
            )
        found |= {own.resolve(): own for own in inside}
    folders = [StudyFolder(path) for path in found.values() if StudyFolder(path).plan.exists()]
    studies, entries = [folder.read() for folder in folders], []
    for folder, study in zip(folders, studies, strict=True):
        load_stored_plugins(study.plugins)
        prefix = f"{_name_among(folder.path, [own.path for own in folders])}: " if len(folders) > 1 else ""
        for trial in study.trials:
            trial.phases[-1].games = [_placed(source, moved) for source in trial.games]
            entries += entries_of_trial(folder, study, trial, prefix)
    runs = [RunFolder(path) for path in found.values() if not StudyFolder(path).plan.exists()]
    for name, seeds in _by_variant(runs).items():
        load_stored_plugins(seeds[0].read_settings().plugins)
        games = [_game_of_run(source, moved) for source in seeds[0].read_settings().games]
        entries += [Entry(name, game, [run]) for run in seeds for game in games]
    for entry in entries:
        require_same_rules(entry.folders[-1], entry.game)
    return entries, studies


def _walk(path: Path, depth: int) -> Iterator[Path]:
    if StudyFolder(path).plan.is_file() or RunFolder(path).holds_a_run:
        yield path
    elif depth and path.is_dir():
        for child in sorted(path.glob("[!.]*/")):
            yield from _walk(child, depth - 1)


def _game_of_run(source: str, given: Game | None) -> Game:
    """A run keeps only the name of a game that was a class in Python, so that has to be given again."""
    name, _, options = source.partition(":")
    if given and not given.is_trusted and not GAME_FILE.fullmatch(source) and name == given.name:
        return with_options(given, parse_game_options(given, options))
    return load_game(_placed(source, given))


def _placed(source: str, moved: Game | None) -> str:
    match = GAME_FILE.fullmatch(source)
    return f"{moved.file}:{match[2] or ''}" if match and moved and not Path(match[1]).exists() else source


def _by_variant(runs: list[RunFolder]) -> dict[str, list[RunFolder]]:
    """Runs that differ in their seed alone, and have come as far, are one variant, named after the first."""
    groups: dict[Hashable, list[tuple[float, dict[int, RunFolder]]]] = {}
    for run in runs:
        settings, parent, lines = run.read_settings(), run.parent_agent, run.read_metrics()
        key = (
            settings.model_dump_json(exclude={"seed", "backend", "speed", "plugins"}),
            parent.exists() and parent.read_bytes(),
        )
        unit = next((unit for unit in TOTALS if getattr(settings, unit)), "minutes")
        length, alike = lines[-1][TOTALS[unit]] if lines else 0, groups.setdefault(key, [])
        for other, seeds in alike:
            if settings.seed not in seeds and math.isclose(length, other, rel_tol=0.1):
                seeds[settings.seed] = run
                break
        else:
            alike.append((length, {settings.seed: run}))
    variants = [list(seeds.values()) for alike in groups.values() for _, seeds in alike]
    return {_name_among(seeds[0].path, [run.path for run in runs]): seeds for seeds in variants}


def _name_among(path: Path, paths: list[Path]) -> str:
    return path.resolve().relative_to(os.path.commonpath([own.resolve().parent for own in paths])).as_posix()
