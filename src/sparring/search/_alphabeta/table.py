"""The transposition table. An entry is two words: its key XOR its contents, and its contents.

So threads share it without locks: an entry that two of them wrote at once fits no key (Hyatt and Mann).
"""

from typing import NamedTuple

import numpy as np

from sparring._support.compiling import inlined
from sparring.games import mix, pointer_to
from sparring.search._alphabeta.workspace import Workspace

AT_LEAST, AT_MOST = 1, 2  # an exact score is both
SOLVED = 8191  # the depth of a score that rests on finished games alone
_MOST_ENTRIES = 1 << 22
LINE_ENTRIES = 1 << 12  # at the table's end: copies of the exact ones, so that main lines are not crowded out


class Entry(NamedTuple):
    score: int
    action: int  # -1 if none is known
    depth: int
    bounds: int  # 0 if the position is not in the table


def entries_for(evaluations: int) -> int:
    """A power of two. Only a few of the positions that are evaluated get an entry."""
    return min(_MOST_ENTRIES, 1 << max(8, (evaluations // 2).bit_length()))


@inlined
def position_key(work: Workspace) -> np.uint64:
    words, key = pointer_to(work.state, np.uint64), np.uint64(0)
    identifying = work.words.identifying
    for index in range(np.uint64(len(identifying))):
        # Each word is mixed by itself, so that the processor can work on several at once.
        word = words[identifying[index, 0]] & identifying[index, 1]
        key += mix(mix(np.uint64(0xD6E8FEB86659FD93) * (index + np.uint64(1)), word), index)
    return key


@inlined
def look_up(work: Workspace, key: np.uint64) -> Entry:
    return _read(work, key, key & work.status[0].table_mask)


@inlined
def main_move(work: Workspace, key: np.uint64) -> int:
    """The best action that is known, or -1."""
    exact = _read(work, key, _line_place(work, key)).action
    return exact if exact >= 0 else look_up(work, key).action


@inlined
def _line_place(work: Workspace, key: np.uint64) -> np.uint64:
    return np.uint64(len(work.table) - LINE_ENTRIES) + (key & np.uint64(LINE_ENTRIES - 1))


@inlined
def _read(work: Workspace, key: np.uint64, place: np.uint64) -> Entry:
    status, check, contents = work.status[0], work.table[place, 0], work.table[place, 1]
    if check ^ contents != key + status.search_number:
        return Entry(0, -1, 0, 0)
    packed = int(np.int64(contents))
    return Entry(packed >> 32, (packed >> 16 & 0xFFFF) - 1, (packed >> 2 & 0x3FFF) - 128, packed & 3)


@inlined
def settles(work: Workspace, entry: Entry, depth: int, alpha: int, beta: int) -> bool:
    """Whether the entry's score can stand for a search. On the main line only a certain one can."""
    if entry.depth < depth or (beta - alpha > 1 and entry.depth < SOLVED):
        return False
    fails_high = entry.bounds & AT_LEAST != 0 and entry.score >= beta
    fails_low = entry.bounds & AT_MOST != 0 and entry.score <= alpha
    if not (fails_high or fails_low or entry.bounds == AT_LEAST | AT_MOST):
        return False
    work.status[0].guesses += entry.depth < SOLVED
    return True


@inlined
def store(work: Workspace, key: np.uint64, entry: Entry) -> None:
    """The newest entry always wins, so what earlier searches left in the table changes nothing."""
    status = work.status[0]
    contents = np.uint64(entry.score << 32 | entry.action + 1 << 16 | entry.depth + 128 << 2 | entry.bounds)
    work.table[key & status.table_mask, 0] = (key + status.search_number) ^ contents
    work.table[key & status.table_mask, 1] = contents
    if status.scores_every_move and entry.bounds == AT_LEAST | AT_MOST:
        work.table[_line_place(work, key), 0] = (key + status.search_number) ^ contents
        work.table[_line_place(work, key), 1] = contents
