"""Corners, for four: lay bars of one to three cells that touch your own at a corner, and never along a side.

Each player begins in a corner of the board. Whoever has covered the most cells at the end wins.
"""

import numpy as np

import sparring

SIZE = 7
BARS = ((1, 1), (1, 2), (2, 1), (1, 3), (3, 1))  # rows and columns
STOCK = (2, 3, 3)  # of each length
HOMES = ((0, 0), (0, SIZE - 1), (SIZE - 1, SIZE - 1), (SIZE - 1, 0))


class Corners(sparring.Rules):
    name = "corners"
    player_count = 4
    board_shape = (SIZE, SIZE)
    fields = {"board": ("int8", (SIZE, SIZE)), "used": ("int8", (4, 3))}
    action_count = len(BARS) * SIZE * SIZE
    plane_count = 4 + 4 * 3
    max_moves = 4 * sum(STOCK)

    def fits(self, state, player, action):
        kind, cell = divmod(action, SIZE * SIZE)
        (height, width), (row, column) = BARS[kind], divmod(cell, SIZE)
        length, bottom, right = height * width, row + height, column + width
        if bottom > SIZE or right > SIZE or state.used[player, length - 1] == STOCK[length - 1]:
            return False
        touches = row <= HOMES[player][0] < bottom and column <= HOMES[player][1] < right
        for y in range(max(row - 1, 0), min(bottom + 1, SIZE)):
            for x in range(max(column - 1, 0), min(right + 1, SIZE)):
                in_rows, in_columns = row <= y < bottom, column <= x < right
                if in_rows and in_columns and state.board[y, x]:
                    return False
                if state.board[y, x] == player + 1:
                    if in_rows or in_columns:
                        return False
                    touches = True
        return touches

    def legal(self, state, mask):
        for action in range(self.action_count):
            mask[action] = self.fits(state, state.to_move, action)

    def play(self, state, action):
        kind, cell = divmod(action, SIZE * SIZE)
        (height, width), (row, column) = BARS[kind], divmod(cell, SIZE)
        state.board[row : row + height, column : column + width] = state.to_move + 1
        state.used[state.to_move, height * width - 1] += 1
        for step in range(1, 5):
            player = (state.to_move + step) % 4
            for move in range(self.action_count):
                if self.fits(state, player, move):
                    state.to_move = player
                    return
        covered = np.array([(state.board == player + 1).sum() for player in range(4)])
        state.is_over = True
        if (covered == covered.max()).sum() == 1:
            state.winner = covered.argmax()

    def observe(self, state, planes):
        for place in range(4):
            player = (state.to_move + place) % 4
            planes[place] = state.board == player + 1
            for length in range(3):
                planes[4 + 3 * place + length] = state.used[player, length] / STOCK[length]
