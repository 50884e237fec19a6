"""The metrics as TensorBoard's events."""

from pathlib import Path
from typing import Any

from torch.utils.tensorboard import SummaryWriter


class EventLog:
    def __init__(self, folder: Path, iterations: int) -> None:
        """Events after `iterations`, which the last checkpoint missed, are hidden."""
        self._writer = SummaryWriter(str(folder), purge_step=iterations + 1, flush_secs=10)

    def add(self, line: dict[str, Any]) -> None:
        scalars = dict(line)
        for game, own in line.get("by_game", {}).items():
            scalars |= {f"{game}/{name}": value for name, value in own.items()}
        for rating in line.get("ratings", ()):
            if "mean_score" in rating:
                scalars[f"{rating['game']}/mean score"] = rating["mean_score"]
            else:
                scalars[f"{rating['game']}/score against {rating['opponent']}"] = rating["score"]
        for name, value in scalars.items():
            if isinstance(value, int | float):
                self._writer.add_scalar(name, value, line["iteration"])

    def close(self) -> None:
        self._writer.close()
