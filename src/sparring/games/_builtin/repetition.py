"""Recognising a position that has occurred before."""

import hashlib
import math

import numpy as np

from sparring.games._rules import State

HISTORY = 8  # boards that KLENT's planes show


def zobrist_keys(name: bytes, shape: tuple[int, ...]) -> np.ndarray:
    """Random 64-bit keys. Stored states hold hashes, so the keys must be the same in every release."""
    return np.frombuffer(hashlib.shake_128(name).digest(8 * math.prod(shape)), "<u8").reshape(shape).copy()


def history_fields(board_size: int, max_moves: int) -> dict[str, object]:
    """The fields that `remember` keeps, for a game whose position is one array `pieces`."""
    return {
        "log": ("int16", (max_moves,)),  # the actions; `play` writes them
        "hashes": ("uint64", (max_moves + 1,)),  # of the position after each ply
        "past": ("int8", (HISTORY, board_size)),  # the last positions, in a ring by ply
        "repeats": ("int8", (HISTORY,)),  # how often each of them had occurred before
    }


def remember(state: State, ply: int, keys: np.ndarray) -> int:
    """Record the position after `ply` moves. Returns how often it has occurred before.

    `keys` is (len(state.pieces), values); a negative piece counts from the end.
    """
    key = np.uint64(0)
    for index in range(len(state.pieces)):
        key ^= keys[index, state.pieces[index]]
        state.past[ply % HISTORY, index] = state.pieces[index]
    repeats = 0
    for earlier in range(ply - 2, -1, -2):  # with the same player to move
        repeats += state.hashes[earlier] == key
    state.hashes[ply], state.repeats[ply % HISTORY] = key, repeats
    return repeats
