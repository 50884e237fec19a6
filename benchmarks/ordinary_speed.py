"""Rules in ordinary Python beside the same rules written with arrays and loops, both compiled."""

from pathlib import Path

import _shared
import numpy as np

import sparring
from sparring.games import random_moves
from sparring.games._checking.advice import microseconds_by_rule

natural = sparring.load_game(Path(__file__).parent.parent / "examples" / "breakthrough.py")
SIZE = natural.rules.board_shape[0]
MOVES = np.array([np.ravel(natural.rules.action_cells(action)) for action in range(natural.action_count)])
ACTIONS = np.full((SIZE,) * 4, -1)
ACTIONS[tuple(MOVES.T)] = np.arange(len(MOVES))


class WithArrays(type(natural.rules)):
    def legal(self, state, mask):
        ahead = 1 if state.to_move else -1
        for row in range(SIZE):
            for column in range(SIZE):
                if state.board[row, column] == 1 + state.to_move:
                    for side in range(max(0, column - 1), min(SIZE, column + 2)):
                        piece = state.board[row + ahead, side]
                        if piece == 0 or (side != column and piece != 1 + state.to_move):
                            mask[ACTIONS[row, column, row + ahead, side]] = True

    def play(self, state, action):
        mover = state.to_move
        state.board[MOVES[action, 0], MOVES[action, 1]] = 0
        state.board[MOVES[action, 2], MOVES[action, 3]] = 1 + mover
        state.to_move = 1 - mover
        if MOVES[action, 2] != (SIZE - 1) * mover:
            for row in range(SIZE):
                for column in range(SIZE):
                    if state.board[row, column] == 2 - mover:
                        return
        state.is_over, state.winner = True, mover

    def observe(self, state, planes):
        for row in range(SIZE):
            for column in range(SIZE):
                planes[0, row, column] = state.board[row, column] == 1 + state.to_move
                planes[1, row, column] = state.board[row, column] == 2 - state.to_move
                planes[2, row, column] = state.to_move


if __name__ == "__main__":
    moves, with_arrays = random_moves(natural), sparring.load_game(WithArrays)
    assert (random_moves(with_arrays).after == moves.after).all()
    ordinary, arrays = (microseconds_by_rule(game, moves) for game in (natural, with_arrays))
    _shared.header("Rule", "Ordinary Python, ns", "Arrays and loops, ns", "Ratio")
    for rule in ordinary:
        _shared.row(
            rule,
            f"{1000 * ordinary[rule]:.0f}",
            f"{1000 * arrays[rule]:.0f}",
            f"{ordinary[rule] / arrays[rule]:.1f}",
        )
