"""Where a study keeps its plan and its runs. `docs/formats.md` describes the files."""

import json
from pathlib import Path

from sparring._support.errors import InputError, quote
from sparring._support.files import write_whole
from sparring.experiments._study import Study, Trial
from sparring.games import Game, load_game
from sparring.networks import load_agent
from sparring.training import RunFolder

FORMAT_VERSION = 1


class StudyFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.plan = path / "study.json"

    def read(self) -> Study:
        try:
            stored = json.loads(self.plan.read_bytes())
            if stored["format_version"] == FORMAT_VERSION:
                return Study(**stored)
        except (ValueError, KeyError, TypeError):
            pass
        raise InputError(f"{self.plan} is damaged or from a newer release")

    def require_fit(self, study: Study) -> None:
        """Variants, games and seeds may come and go, but a run that has begun keeps its settings."""
        if not self.plan.exists():
            if self.path.is_file() or {file.name for file in self.path.glob("*")} - {".lock"}:
                raise InputError(f"{self.path} exists and holds no study; choose another --out")
            return
        stored = self.read()
        if folders := {trial.folder for trial in stored.trials if self.status(trial) != "waiting"}:
            if folders.isdisjoint(trial.folder for trial in study.trials):
                raise InputError(f"{self.path} holds another study; choose another --out")
            if (stored.workers, stored.measure.points) != (study.workers, study.measure.points):
                raise InputError(
                    f"this study began with {stored.workers} workers for each run and measure.points = "
                    f"{stored.measure.points}; keep to those, or choose another --out"
                )
        for trial in study.trials:
            begun = self._request(trial)
            if begun.exists() and begun.read_text(encoding="utf-8") != _text_of(trial):
                raise InputError(
                    f"{quote(trial.variant)} has begun with other settings, other code or another budget; "
                    f"choose another --out, or delete {self.path / trial.folder.partition('/')[0]}"
                )
            for phase in trial.phases:
                for game in phase.games:
                    require_same_rules(RunFolder(self.path / phase.folder), load_game(game))

    def write(self, study: Study) -> None:
        stored = {"format_version": FORMAT_VERSION, **study.model_dump(mode="json")}
        write_whole(self.plan, json.dumps(stored).encode())

    def begin(self, trial: Trial) -> None:
        self._request(trial).parent.mkdir(parents=True, exist_ok=True)
        write_whole(self._request(trial), _text_of(trial).encode())
        self._outcome(trial).unlink(missing_ok=True)

    def end(self, trial: Trial, failure: str | None) -> None:
        write_whole(self._outcome(trial), (f"failed: {failure}" if failure else "finished").encode())

    def status(self, trial: Trial) -> str:
        """One of "waiting", "unfinished", "finished" and "failed: CAUSE"."""
        if not self._request(trial).exists():
            return "waiting"
        outcome = self._outcome(trial)
        status = outcome.read_text(encoding="utf-8") if outcome.exists() else "unfinished"
        return "waiting" if status == "finished" and not (self.path / trial.folder).exists() else status

    def _request(self, trial: Trial) -> Path:
        return self.path / f"{trial.folder}.json"

    def _outcome(self, trial: Trial) -> Path:
        return self.path / f"{trial.folder}.status"


def require_same_rules(run: RunFolder, game: Game) -> None:
    """Scores under two sets of rules must never be compared."""
    if not game.is_trusted and run.agent.exists():
        load_agent(run.agent).view_of(game, is_strict=True)


def _text_of(trial: Trial) -> str:
    """It leaves out the paths of game files, which may move."""
    phases = [
        own.model_dump(mode="json", exclude=set() if own.code else {"code"})
        | {"games": [load_game(game).spec for game in own.games]}
        for own in trial.phases
    ]
    return json.dumps(phases, sort_keys=True)
