"""Tic-tac-toe. Try: sparring check tic_tac_toe.py"""

import numpy as np

import sparring

LINES = np.array([[0, 1, 2], [3, 4, 5], [6, 7, 8], [0, 3, 6], [1, 4, 7], [2, 5, 8], [0, 4, 8], [2, 4, 6]])


class TicTacToe(sparring.Rules):
    name = "tic-tac-toe"
    board_shape = (3, 3)
    action_count = 9  # a cell each, row by row
    max_moves = 9
    fields = {"board": ("int8", (3, 3))}  # 0 is empty, 1 the first player's mark, 2 the second's
    plane_count = 2
    board_symmetries = ("mirror", "transpose")  # together they make all eight

    def legal(self, state, mask):
        for action in range(9):
            mask[action] = stone_on(state, action) == 0

    def play(self, state, action):
        stone = 1 + state.to_move
        state.board[action // 3, action % 3] = stone
        for a, b, c in LINES:
            if stone_on(state, a) == stone_on(state, b) == stone_on(state, c) == stone:
                state.winner = state.to_move
        state.is_over = state.winner >= 0 or state.ply == 8
        state.to_move = 1 - state.to_move

    def observe(self, state, planes):
        planes[0] = state.board == 1 + state.to_move
        planes[1] = state.board == 2 - state.to_move


def stone_on(state, cell):
    return state.board[cell // 3, cell % 3]
