"""The games of a match as JSON Lines."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from sparring._support.files import write_new_file
from sparring.games import Game

FORMAT_VERSION = 1


class PlayedGame(NamedTuple):
    players: tuple[str, ...]  # by seat
    actions: tuple[int, ...]
    opening: int  # how many of the actions were dealt, not chosen
    winner: int | None
    margin: float  # player 0's lead
    forfeit: str | None = None  # how an outside engine lost: "resignation" or "illegal move"
    payoffs: tuple[float, ...] = ()  # by seat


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
        if not played.forfeit:
            del entry["forfeit"]
        lines.append(json.dumps(entry) + "\n")
    write_new_file(path, "".join(lines).encode())
