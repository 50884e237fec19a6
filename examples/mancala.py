"""Mancala (Kalah): a game with extra turns, a margin, options and no square board."""

import sparring


class Mancala(sparring.Rules):
    name = "mancala"
    plane_count = 4
    max_moves = 1000

    def __init__(self, pits=6, seeds=4):
        if not (1 <= pits <= 12 and 1 <= seeds <= 12):
            raise sparring.InputError("mancala takes 1 to 12 pits, and 1 to 12 seeds in each")
        self.pits, self.seeds = pits, seeds
        self.action_count = pits
        self.board_shape = (1, pits + 1)
        self.max_margin = 2 * pits * seeds
        self.margin_unit = seeds
        # For each player, the pits in the order of sowing and then the store.
        self.fields = {"holes": ("int16", (2, pits + 1))}

    def start(self, state):
        state.holes[:, : self.pits] = self.seeds

    def legal(self, state, mask):
        for pit in range(self.pits):
            mask[pit] = state.holes[state.to_move, pit] > 0

    def play(self, state, action):
        mover, store = int(state.to_move), self.pits
        side, hole = mover, action
        in_hand = state.holes[side, hole]
        state.holes[side, hole] = 0
        for _ in range(in_hand):
            hole += 1
            if hole > store or (hole == store and side != mover):  # the opponent's store is skipped
                side, hole = 1 - side, 0
            state.holes[side, hole] += 1

        if side != mover or hole != store:  # ending in one's own store gives another move
            state.to_move = 1 - mover
        if side == mover and hole != store and state.holes[mover, hole] == 1:
            self.capture(state, mover, hole)
        if state.holes[0, :store].sum() == 0 or state.holes[1, :store].sum() == 0:
            self.finish(state)

    def capture(self, state, mover, pit):
        opposite = self.pits - 1 - pit
        if state.holes[1 - mover, opposite] > 0:
            state.holes[mover, self.pits] += 1 + state.holes[1 - mover, opposite]
            state.holes[mover, pit] = state.holes[1 - mover, opposite] = 0

    def finish(self, state):
        """Each player stores what is left on their side."""
        for player in range(2):
            state.holes[player, self.pits] = state.holes[player].sum()
            state.holes[player, : self.pits] = 0
        state.is_over = True
        if self.margin(state) != 0:
            state.winner = state.to_move if self.margin(state) > 0 else 1 - state.to_move

    def margin(self, state):
        return state.holes[state.to_move, self.pits] - state.holes[1 - state.to_move, self.pits]

    def observe(self, state, planes):
        """Each side's seeds, with opposite pits in one column; empty pits; moves that give another."""
        for hole in range(self.pits + 1):
            own = state.holes[state.to_move, hole]
            opposite = self.pits - 1 - hole if hole < self.pits else hole
            planes[0, 0, hole] = own / (2 * self.seeds)
            planes[1, 0, hole] = state.holes[1 - state.to_move, opposite] / (2 * self.seeds)
            planes[2, 0, hole] = own == 0
            planes[3, 0, hole] = own == self.pits - hole

    def action_cells(self, action):
        return [(0, action)]

    def move_name(self, state, action):
        return str(action + 1)

    def clicks(self, state, action):
        return [(0, self.pits - action) if state.to_move else (1, 1 + action)]

    def draw(self, state):
        first, second = ([str(count) for count in side] for side in state.holes)
        return sparring.Drawing(
            [[*reversed(second), ""], ["", *first]],
            row_labels=["second", "first"],
            notes=["Stores are at the ends. Pit 1 is the furthest from your store."],
        )
