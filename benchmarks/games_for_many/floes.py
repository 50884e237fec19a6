"""Floes, for three: move your piece as a chess king, and the cell that it leaves sinks.

A player who cannot move is out, and the last one wins.
"""

import sparring

SIZE = 7
STEPS = ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1))


class Floes(sparring.Rules):
    name = "floes"
    player_count = 3
    board_shape = (SIZE, SIZE)
    fields = {"taken": ("int8", (SIZE, SIZE)), "places": ("int8", (3, 2)), "out": ("int8", (3,))}
    action_count = len(STEPS)
    plane_count = 4
    max_moves = SIZE * SIZE
    binary_planes = True

    def start(self, state):
        for player, (row, column) in enumerate([(0, 3), (5, 0), (5, 6)]):
            state.places[player, 0], state.places[player, 1] = row, column
            state.taken[row, column] = 1

    def is_open(self, state, player, action):
        row = state.places[player, 0] + STEPS[action][0]
        column = state.places[player, 1] + STEPS[action][1]
        return 0 <= row < SIZE and 0 <= column < SIZE and not state.taken[row, column]

    def legal(self, state, mask):
        for action in range(len(STEPS)):
            mask[action] = self.is_open(state, state.to_move, action)

    def play(self, state, action):
        player = state.to_move
        state.places[player, 0] += STEPS[action][0]
        state.places[player, 1] += STEPS[action][1]
        state.taken[state.places[player, 0], state.places[player, 1]] = 1
        while state.out.sum() < 2:
            player = (player + 1) % 3
            if not state.out[player] and any(self.is_open(state, player, step) for step in range(8)):
                state.to_move = player
                return
            state.out[player] = 1
        state.is_over, state.winner = True, state.out.argmin()

    def observe(self, state, planes):
        planes[3] = state.taken
        for place in range(3):
            player = (state.to_move + place) % 3
            planes[place, state.places[player, 0], state.places[player, 1]] = not state.out[player]
