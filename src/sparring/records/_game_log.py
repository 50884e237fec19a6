"""The games of a match as JSON Lines."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from sparring._support.errors import InputError
from sparring.games import Game

FORMAT_VERSION = 1


class PlayedGame(NamedTuple):
    players: tuple[str, str]  # in the order of the game's players 0 and 1
    actions: tuple[int, ...]
    opening: int  # how many of the actions were dealt, not chosen
    winner: int | None
    margin: float  # player 0's lead


def require_new_file(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists, and would be overwritten; choose another name")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")


def write_games(path: Path, game: Game, games: Iterable[PlayedGame]) -> None:
    lines = []
    for played in games:
        position = game.position()
        for action in played.actions:
            position = position.play(position.move_name(action))
        entry = {
            "format_version": FORMAT_VERSION,
            "game": game.spec,
            **played._asdict(),
            "moves": " ".join(position.moves),
        }
        del entry["actions"]
        lines.append(json.dumps(entry) + "\n")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.writelines(lines)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
