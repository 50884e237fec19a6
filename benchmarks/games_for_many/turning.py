"""Turning, for three: a new stone must touch another, and turns the runs of others' stones that it encloses.

Whoever has the most stones on the full board wins.
"""

import numpy as np

import sparring

SIZE = 7
STEPS = ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1))


class Turning(sparring.Rules):
    name = "turning"
    player_count = 3
    board_shape = (SIZE, SIZE)
    fields = {"board": ("int8", (SIZE, SIZE))}
    action_count = max_moves = SIZE * SIZE
    plane_count = 3
    board_symmetries = ["mirror", "transpose"]

    def start(self, state):
        state.board[3, 3] = 3

    def stone(self, state, row, column):
        return state.board[row, column] if 0 <= row < SIZE and 0 <= column < SIZE else 0

    def legal(self, state, mask):
        for action in range(SIZE * SIZE):
            row, column = divmod(action, SIZE)
            if not state.board[row, column]:
                mask[action] = any(self.stone(state, row + down, column + right) for down, right in STEPS)

    def play(self, state, action):
        (row, column), own = divmod(action, SIZE), state.to_move + 1
        state.board[row, column] = own
        for down, right in STEPS:
            length = 1
            while self.stone(state, row + length * down, column + length * right) not in (0, own):
                length += 1
            if self.stone(state, row + length * down, column + length * right) == own:
                for step in range(1, length):
                    state.board[row + step * down, column + step * right] = own
        state.to_move = (state.to_move + 1) % 3
        if state.board.all():
            counts = np.array([(state.board == player + 1).sum() for player in range(3)])
            state.is_over = True
            if (counts == counts.max()).sum() == 1:
                state.winner = counts.argmax()

    def observe(self, state, planes):
        for place in range(3):
            planes[place] = state.board == 1 + (state.to_move + place) % 3
