"""How often a player's move is not among the best ones of known positions."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparring._support.errors import InputError
from sparring._support.specs import require_range
from sparring.arena._loading import borrowed_player
from sparring.arena._match import MAX_SEED
from sparring.arena._player import Player
from sparring.games import GameSpec, load_game
from sparring.records import read_position_set

_BATCH = 256
_SECONDS_BETWEEN_LINES = 5
_log = logging.getLogger("sparring")


@dataclass(frozen=True)
class FileGrade:
    file: str
    positions: int
    errors: int


@dataclass(frozen=True)
class Grade:
    files: list[FileGrade]
    error_rate: float  # 0..1, over all positions


def grade(
    game: GameSpec, player: str | Path | Player, files: Sequence[str | Path], *, seed: int = 0
) -> Grade:
    """Grade a player on CSV files with the columns `position` and `best`, as `sparring grade` does."""
    loaded = load_game(game)
    require_range("the seed", seed, 0, MAX_SEED)
    files = [files] if isinstance(files, str | Path) else files
    if not files:
        raise InputError("name at least one file of positions")
    sets = [read_position_set(Path(file), loaded) for file in files]
    grades = []
    with borrowed_player(player, loaded) as graded:
        for file, (states, best, pasts) in zip(files, sets, strict=True):
            actions = _choices(graded, str(file), states, pasts, np.random.default_rng(seed))
            right = best[np.arange(len(states)), np.maximum(0, actions)] & (actions >= 0)
            grades.append(FileGrade(str(file), len(states), int((~right).sum())))
    return Grade(grades, sum(part.errors for part in grades) / sum(part.positions for part in grades))


def _choices(
    player: Player, file: str, states: np.ndarray, pasts: list[tuple[str, ...]], rng: np.random.Generator
) -> np.ndarray:
    parts, logged = [], time.monotonic()
    for start in range(0, len(states), _BATCH):
        parts.append(
            player.act(states[start : start + _BATCH], rng, pasts[start : start + _BATCH].__getitem__)
        )
        if time.monotonic() - logged > _SECONDS_BETWEEN_LINES:
            _log.info("Graded %d of %d positions in %s", sum(map(len, parts)), len(states), file)
            logged = time.monotonic()
    return np.concatenate(parts)
