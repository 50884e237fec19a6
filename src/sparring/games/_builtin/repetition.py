"""Recognising a position that has occurred before."""

import hashlib
import math

import numpy as np

from sparring.games._rules import State

HISTORY = 8  # boards that KLENT's planes show


def zobrist_keys(name: bytes, shape: tuple[int, ...]) -> np.ndarray:
    """Random 64-bit keys. Stored states hold hashes, so the keys must be the same in every release."""
    return np.frombuffer(hashlib.shake_128(name).digest(8 * math.prod(shape)), "<u8").reshape(shape).copy()


def repetition_fields(board_size: int, max_moves: int) -> dict[str, object]:
    """The fields that these functions keep, for a game whose position is one array `pieces`."""
    return {
        "log": ("int16", (max_moves,)),  # the actions
        "hashes": ("uint64", (max_moves + 1,)),  # of the position after each ply
        "past": ("int8", (HISTORY, board_size)),  # the last positions, in a ring by ply
        "repeats": ("int8", (HISTORY,)),  # how often each of them had occurred before
    }


def remember_start(state: State, keys: np.ndarray) -> None:
    """`keys` is (len(state.pieces), values); a negative piece counts from the end."""
    state.hashes[0] = np.bitwise_xor.reduce(keys[np.arange(len(state.pieces)), state.pieces])
    state.past[0] = state.pieces


def begin_move(state: State, action: int) -> None:
    state.log[state.ply] = action
    state.hashes[state.ply + 1] = state.hashes[state.ply]


def set_piece(state: State, place: int, piece: int, keys: np.ndarray) -> None:
    state.hashes[state.ply + 1] ^= keys[place, state.pieces[place]] ^ keys[place, piece]
    state.pieces[place] = piece


def end_move(state: State, reversible_plies: int) -> int:
    """Record the new position. Returns how often it has occurred in the last `reversible_plies`."""
    ply = state.ply + 1
    slot = ply % HISTORY
    for place in range(len(state.pieces)):
        state.past[slot, place] = state.pieces[place]
    repeats = 0
    for back in range(4, min(ply, reversible_plies) + 1, 2):  # with the same player to move
        repeats += state.hashes[np.uint64(ply - back)] == state.hashes[ply]
    state.repeats[slot] = repeats
    return repeats
