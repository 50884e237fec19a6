"""Game files, compiled and as plain Python, on the same positions. By default, those among the examples."""

import copy
import sys
import time
from pathlib import Path

import _shared
import numpy as np

import sparring
from sparring.games import random_moves
from sparring.games._checking.advice import microseconds_by_rule
from sparring.games._random_play import Moves

EXAMPLES = [
    Path(__file__).parent.parent / "examples" / f"{name}.py"
    for name in ("breakthrough", "mancala", "morris", "pig")
]
POSITIONS = 100


class BareState:
    """Python's own numbers and NumPy's own arrays, of which nothing is checked."""

    def __init__(self, record):
        for name in record.dtype.names:
            value = np.asarray(record[name])
            vars(self)[name] = (
                value.astype("i8" if value.dtype.kind == "i" else value.dtype)
                if value.shape
                else value.item()
            )

    def __setattr__(self, name, value):
        if isinstance(vars(self)[name], np.ndarray):
            vars(self)[name][...] = value
        else:
            vars(self)[name] = value

    def copy(self):
        return copy.deepcopy(self)


def plain_microseconds(game, moves):
    mask, planes = np.zeros(game.action_count, bool), np.zeros(game.planes_shape, np.float32)
    times = []
    for _ in range(3):
        records = [BareState(record) for record in moves.before.view(game.dtype)[:, 0]]
        began = time.perf_counter()
        for record, action in zip(records, moves.actions.tolist(), strict=True):
            game.rules.legal(record, mask)
            game.rules.observe(record, planes)
            game.rules.play(record, action)
        times.append(time.perf_counter() - began)
    return 1e6 * min(times) / len(records)


if __name__ == "__main__":
    _shared.header("Game", "Ready after, s", "Compiled, µs", "Plain Python, µs", "Ratio", "Places in Python")
    for file in sys.argv[1:] or EXAMPLES:
        began, game = time.perf_counter(), sparring.load_game(file)
        places, ready = game.trial.slow_places, time.perf_counter() - began
        moves = random_moves(game)
        some = np.random.default_rng(0).permutation(len(moves.actions))[:POSITIONS]
        moves = Moves(*(column[some] for column in moves))
        compiled, plain = sum(microseconds_by_rule(game, moves).values()), plain_microseconds(game, moves)
        _shared.row(
            game.name,
            f"{ready:.1f}",
            f"{compiled:.2f}",
            f"{plain:.0f}",
            f"{plain / compiled:.0f}",
            len(places),
        )
