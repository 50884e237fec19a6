"""The games that the page has lately asked about, so that a request pays only for its new steps."""

import collections
from collections.abc import Sequence

from sparring.games import Game
from sparring.records import Step, Walk, walk

_recent = collections.deque[tuple[Game, Sequence[Step], Walk]](maxlen=4)


def walk_on(game: Game, steps: Sequence[Step]) -> Walk:
    known = [(_shared(steps, old), old, found) for own, old, found in _recent.copy() if own is game]
    count, old, found = max(known, key=lambda entry: entry[0], default=(0, (), None))
    # A walk knows the position before each move, so it goes on from the last move that is shared.
    if found is None or not count or steps[count - 1].move is None:
        found = walk(game, steps)
    else:
        made = len(found.moves) - sum(step.move is not None for step in old[count - 1 :])
        found = walk(
            game, steps[count - 1 :], Walk(found.moves[:made], found.before[:made], found.before[made])
        )
    if count < len(steps):
        _recent.append((game, steps, found))
    return found


def _shared(steps: Sequence[Step], others: Sequence[Step]) -> int:
    pairs = enumerate(zip(steps, others, strict=False))
    return next((index for index, (one, other) in pairs if one != other), min(len(steps), len(others)))
