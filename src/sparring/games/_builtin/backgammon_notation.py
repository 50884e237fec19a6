"""How backgammon players write: plays such as 24/13 and 8/5(2), and positions as XGID or GNU's IDs."""

import base64
import collections
import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from sparring._support.errors import IllegalMoveError, InputError, quote
from sparring.games._builtin.backgammon_moves import BAR, OFF, playable_dice
from sparring.games._game import Position
from sparring.games._rules import State

CHECKERS = 15
_POINT = r"(?:bar|b|off|o|\d{1,2})\*?"
_XGID = re.compile(r"(?i:XGID=)?([-A-Oa-o]{26}):\d+:-?\d:(-?1):(00|[1-6]{2}|[DBR])(?::\d+){0,5}")
_GNU_IDS = re.compile(
    r"(?i)(?:(?:position|gnubg) ?id ?: *)?([a-z0-9+/]{14})(?:(?::|\s+(?:match ?id ?: *)?)([a-z0-9+/]{12}))?"
)


def point_name(point: int) -> str:
    return {BAR: "bar", OFF: "off"}.get(point, str(point))


def _point(text: str) -> int:
    text = text.rstrip("*").lower()
    return int(text) if text.isdigit() else BAR if text[0] == "b" else OFF


def split_play(word: str) -> list[str]:
    """13/7*/5(2) is 13/7 and 7/5, twice."""
    if not (found := re.fullmatch(rf"(?i)({_POINT}(?:/{_POINT}){{1,4}})(?:\(([1-4])\))?\*?", word)):
        return [word]
    points = [point_name(_point(text)) for text in found[1].split("/")]
    return [
        f"{source}/{target}"
        for source, target in itertools.pairwise(points)
        for _ in range(int(found[2] or 1))
    ]


def hops(move_checker: Callable[[State, int, int], None], state: State, move: str) -> str | None:
    """The moves of one checker that take it so far. With no stop written, it hits nothing if it need not."""
    if not re.fullmatch(rf"(?i){_POINT}/{_POINT}", move) or state.is_chance or state.is_over:
        return None
    source, target = map(_point, move.split("/"))
    found, waiting = [], [(state, [source])]
    for before, path in waiting:  # it grows
        for die, sources in zip(before.dice.tolist(), playable_dice(before), strict=True):
            if before.moves_left and path[-1] > target and sources >> path[-1] & 1:
                move_checker(after := before.copy(), path[-1], die)
                onward = [*path, max(OFF, path[-1] - die)]
                if onward[-1] == target:
                    found.append((int(after.checkers[1 - state.to_move, BAR]), onward))
                waiting.append((after, onward))
    fewest = [path for hits, path in found if hits == min(found)[0]]
    stops = {
        tuple(own for own in path[1:-1] if state.checkers[1 - state.to_move, BAR - own]) for path in fewest
    }
    if len(stops) > 1:
        raise IllegalMoveError(f"the move {quote(move)} is ambiguous: write the point on which it hits")
    return (
        " ".join(f"{point_name(a)}/{point_name(b)}" for a, b in itertools.pairwise(fewest[0]))
        if fewest
        else None
    )


def read_position(text: str, state: State) -> bool:
    """The cube and the match's score are left out."""
    if found := _XGID.fullmatch(text):
        letters = np.array([ord(letter) for letter in found[1]])
        upper, lower = (np.where(abs(letters - first - 7) < 8, letters - first + 1, 0) for first in b"Aa")
        checkers, mover = np.stack([upper, lower[::-1]]), int(found[2] == "-1")
        dice = list(map(int, found[3])) if found[3].isdigit() else [0, 0]
    elif (found := _GNU_IDS.fullmatch(text)) and not re.fullmatch(r"(?i)[\d/]+|.*(bar/|/off).*", found[1]):
        bits, match = (int.from_bytes(base64.b64decode(f"{own or ''}=="), "little") for own in found.groups())
        counts = [len(run) for run in f"{bits:080b}"[::-1].split("0")] + [0] * 50
        checkers, mover = np.array([[0, *counts[25:50]], [0, *counts[:25]]]), 0
        dice = [match >> 15 & 7, match >> 18 & 7]
    elif text.upper().startswith("XGID") and " " not in text:
        raise InputError("an XGID is like XGID=-b----E-C---eE---c-e----B-:0:0:1:52:0:0:0:0:10")
    else:
        return False
    on_board, is_shared = checkers[:, 1:].sum(axis=1), checkers[0, 1:BAR] * checkers[1, BAR - 1 : 0 : -1]
    if (
        on_board.min() == 0
        or on_board.max() > CHECKERS
        or is_shared.any()
        or checkers[:, OFF].any()
        or max(dice) > 6
    ):
        raise InputError(f"{quote(text)} is no position of a game in play")
    checkers[:, OFF] = CHECKERS - on_board
    state.checkers[:], state.to_move, state.ply, state.is_chance = checkers, mover, 1, not min(dice)
    if min(dice):
        state.dice[:] = max(dice), 0 if dice[0] == dice[1] else min(dice)
        state.moves_left = 4 if dice[0] == dice[1] else 2
    return True


def write_turn(positions: Sequence[Position]) -> str:
    """Such as 63: 24/15* or 44: 8/4(2), with the dice that cannot be played."""
    roll, *moves = (str(position.last_move) for position in positions[1:])
    if not roll.isdigit():  # the game was set up in the middle of a turn
        roll, moves, positions = "", [roll, *moves], [positions[0], *positions]
    paths: list[list[str]] = []
    for move, before, after in zip(moves, positions[1:], positions[2:], strict=False):
        if move == "pass":
            return f"{roll}: cannot move"
        source, target = move.split("/")
        others = [own.record().checkers[1 - before.to_move, BAR] for own in (before, after)]
        path = next((own for own in paths if own[-1].rstrip("*") == source), None)
        if path is None:
            paths.append(path := [source])
        elif not path[-1].endswith("*"):
            path.pop()
        path.append(target + "*" * int(others[1] > others[0]))
    plays = sorted(map("/".join, paths), key=lambda play: -_point(play.partition("/")[0]))
    counts = collections.Counter(play.rstrip("*") for play in plays)
    words = [
        play + "*" * (f"{play}*" in plays) + f"({count})" * (count > 1) for play, count in counts.items()
    ]
    last, unplayed = positions[-1], ""
    if roll and last.is_chance and (left := (4 if roll[0] == roll[1] else 2) - len(moves)):
        played = str(1 + positions[-2].action(moves[-1]) % 6)
        die = roll.replace(played, "", 1)
        unplayed = f" ({f'the {die}' if left == 1 else f'{left} of the {die}s'} cannot be played)"
    return f"{roll}{':' * bool(roll)} {' '.join(words)}".strip() + unplayed
