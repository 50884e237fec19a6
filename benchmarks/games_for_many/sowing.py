"""Sowing, for three: Kalah round a triangle. The fullest store wins once a player to move has no seeds.

A last seed in your store gives another turn. One in an empty pit of yours takes that pit of both rivals.
"""

import sparring

PITS, SEEDS = 5, 3
STORE = PITS


class Sowing(sparring.Rules):
    name = "sowing"
    player_count = 3
    board_shape = (3, PITS + 1)
    fields = {"pits": ("int8", (3, PITS + 1))}
    action_count = PITS
    plane_count = 1
    max_moves = 200

    def start(self, state):
        state.pits[:, :PITS] = SEEDS

    def legal(self, state, mask):
        mask[:] = state.pits[state.to_move, :PITS] > 0

    def play(self, state, action):
        mover = side = state.to_move
        pit, seeds = action, state.pits[mover, action]
        state.pits[mover, action] = 0
        while seeds:
            pit += 1
            if pit > STORE or (pit == STORE and side != mover):
                side, pit = (side + 1) % 3, 0
            state.pits[side, pit] += 1
            seeds -= 1
        if pit != STORE:
            if side == mover and state.pits[mover, pit] == 1:
                state.pits[mover, STORE] += state.pits[:, pit].sum()
                state.pits[:, pit] = 0
            state.to_move = (mover + 1) % 3
        if not state.pits[state.to_move, :PITS].any():
            state.is_over, stores = True, state.pits[:, STORE]
            if (stores == stores.max()).sum() == 1:
                state.winner = stores.argmax()

    def observe(self, state, planes):
        for place in range(3):
            planes[0, place] = state.pits[(state.to_move + place) % 3] / 16
