"""The page holds a game's moves, but must not know its secrets. So it gets those moves sealed.

A sealed move is an action under a one-time pad, with a tag that binds it to the moves before it and to the
seats that people have. So it opens only in its own game, and only to show those people what they may see.
"""

import contextlib
import functools
import hmac
import secrets
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from numba.misc.appdirs import AppDirs

from sparring._support.errors import InputError
from sparring.apps._web.walks import walk_on
from sparring.games import Game, Position
from sparring.records import Step, Walk, most_steps, take_step, walk

_MARK = "sealed "  # no move's name has a space
_TAG_BYTES = 16


@functools.cache
def _key() -> bytes:
    """It is kept, so that a game outlives the server. Where it cannot be, this process has its own."""
    file, key = Path(AppDirs("sparring", appauthor=False).user_cache_dir, "page.key"), secrets.token_bytes(32)
    with contextlib.suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch(0o600)
        if not file.stat().st_size:
            file.write_bytes(key)
        return file.read_bytes()
    return key


def sealed(position: Position, people: Sequence[int], move: str) -> str:
    """The move as the page may hold it."""
    if not position.game.hides_information:
        return move
    return _sealed(position, people, position.action(move), secrets.token_bytes(_TAG_BYTES))


def _sealed(position: Position, people: Sequence[int], action: int, nonce: bytes) -> str:
    bound = repr((position.game.spec, sorted(people), position.moves, action, nonce)).encode()
    tag = hmac.digest(_key(), bound, "sha256")[:_TAG_BYTES]
    return _MARK + (nonce + tag + (action ^ _pad(nonce)).to_bytes(2)).hex()


def _pad(nonce: bytes) -> int:
    return int.from_bytes(hmac.digest(_key(), nonce, "sha256")[:2])


def _opened(position: Position, people: Sequence[int], text: str) -> str:
    with contextlib.suppress(ValueError):
        data = bytes.fromhex(text.removeprefix(_MARK))
        action = int.from_bytes(data[-2:]) ^ _pad(data[:_TAG_BYTES])
        if hmac.compare_digest(_sealed(position, people, action, data[:_TAG_BYTES]).encode(), text.encode()):
            return position.move_name(action)
    raise InputError(
        "this game's secrets were sealed for other players or by another server; begin a new game"
    )


def walk_sealed(game: Game, steps: Sequence[Step], people: Sequence[int]) -> Walk:
    """Once a move is sealed, the page makes only people's moves. An error would list another's legal ones."""
    if not has_seals(steps) or len(steps) > most_steps(game):
        return walk_on(game, steps)
    position, plain, is_secret = game.position(), [], False
    for step in steps:
        if has_seals([step]):
            step, is_secret = replace(step, move=_opened(position, people, str(step.move))), True
        elif is_secret and (position.is_chance or position.to_move not in people):
            raise InputError("only the server makes the other players' moves and the rolls of this game")
        plain.append(step)
        position = position.play(str(step.move)) if is_secret else take_step(position, step)[1]
    return walk(game, plain)


def has_seals(steps: Sequence[Step]) -> bool:
    return any(step.move and step.move.startswith(_MARK) for step in steps)
