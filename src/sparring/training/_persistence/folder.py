"""The run folder. `docs/formats.md` describes its files."""

import contextlib
import itertools
import json
import os
from pathlib import Path
from typing import Any

from sparring._support.errors import InputError
from sparring._support.files import write_whole
from sparring._support.tensor_files import Arrays, read_tensor_file, write_tensor_file
from sparring.networks import LATEST_AGENT, Agent
from sparring.settings import Settings, build_settings, read_layer, to_toml

CHECKPOINT_VERSION = 2
METRICS_VERSION = 1


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.agent = path / LATEST_AGENT
        self.parent_agent = path / "parent.safetensors"
        self._settings = path / "settings.toml"
        self._checkpoint = path / "checkpoint.safetensors"
        self._metrics = path / "metrics.jsonl"
        self._past = path / "agents"

    @classmethod
    def unused(cls, name: str) -> "RunFolder":
        """runs/NAME, or if that is taken, runs/NAME-2 and so on."""
        names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
        return cls(next(path for path in (Path("runs", name) for name in names) if not path.exists()))

    @property
    def holds_a_run(self) -> bool:
        return self._settings.is_file()

    def of_game(self, name: str, number: int) -> Path:
        """The folder `replay` or `history` of one of the run's games."""
        return self.path / (f"{name}-{number}" if number else name)

    def require_empty(self) -> None:
        if self.holds_a_run:
            raise InputError(f"{self.path} already holds a run; resume it, or choose another --out")
        leftovers = {".lock", ".settings.toml.partial"}
        files = {file.name for file in self.path.iterdir()} if self.path.is_dir() else set()
        if self.path.is_file() or files - leftovers:
            raise InputError(f"{self.path} exists and is not an empty folder; choose another --out")

    def read_settings(self) -> Settings:
        if not self.holds_a_run:
            raise InputError(f"{self.path} is not a run folder: it has no {self._settings.name}")
        return build_settings(read_layer(self._settings))

    def write_settings(self, settings: Settings) -> None:
        write_whole(self._settings, to_toml(settings).encode())

    def append_metrics(self, metrics: dict[str, Any]) -> None:
        with self._metrics.open("a", encoding="utf-8", newline="\n") as file:
            file.write(json.dumps({"format_version": METRICS_VERSION, **metrics}) + "\n")

    def read_checkpoint(self) -> tuple[dict[str, Any], Arrays] | None:
        if self._checkpoint.exists():
            return read_tensor_file(self._checkpoint, "checkpoint", CHECKPOINT_VERSION)
        if self.agent.exists():
            raise InputError(f"{self._checkpoint} is missing; start a new run --from {self.agent}")
        return None

    def drop_metrics_after(self, iterations: int) -> None:
        """Forget the iterations that the last checkpoint missed, and a line that a crash cut short."""
        if self._metrics.exists():
            with self._metrics.open("rb") as file:
                kept = sum(len(line) for line in itertools.islice(file, iterations) if line.endswith(b"\n"))
            os.truncate(self._metrics, kept)

    def mark_finished(self) -> None:
        """The clock ends a run within an iteration, so its last line may fall short of the budget."""
        earlier, newline, last = self._metrics.read_bytes().rstrip().rpartition(b"\n")
        if last:
            line = json.dumps(json.loads(last) | {"progress": 1.0})
            write_whole(self._metrics, earlier + newline + line.encode() + b"\n")

    def write_checkpoint(
        self, description: dict[str, Any], arrays: Arrays, agent: Agent, kept_agents: int
    ) -> None:
        write_tensor_file(self._checkpoint, "checkpoint", CHECKPOINT_VERSION, description, arrays)
        agent.save(self.agent)
        self._past.mkdir(exist_ok=True)
        agent.save(self._past / f"{agent.description.iterations:06}.safetensors")
        _thin(self.past_agents(), kept_agents)

    def past_agents(self) -> dict[int, Path]:
        """The kept agents by iteration, in order."""
        files = [file for file in self._past.glob("*.safetensors") if file.stem.isdecimal()]
        return dict(sorted((int(file.stem), file) for file in files))

    def read_metrics(self) -> list[dict[str, Any]]:
        if not self._metrics.exists():
            return []
        with self._metrics.open(encoding="utf-8") as file:
            try:
                return [json.loads(line) for line in file if line.endswith("\n")]
            except ValueError:
                raise InputError(f"{self._metrics} is damaged: a line is not JSON") from None


def _thin(agents: dict[int, Path], limit: int) -> None:
    """Keep the first, the last and an even spread between them."""
    while len(agents) > limit:
        kept = sorted(agents)
        crowded = min(range(1, len(kept) - 1), key=lambda index: kept[index + 1] - kept[index - 1])
        with contextlib.suppress(PermissionError):  # Windows: it is being read, and goes at the next save
            agents.pop(kept[crowded]).unlink()
