"""Small games for several players, and with secrets."""

import numpy as np
from helpers import ROOT

import sparring

KUHN, OH_HELL = (str(ROOT / "examples" / name) for name in ("kuhn_poker.py", "oh_hell.py"))


class Tokens(sparring.Rules):
    """Take one to three. Who takes the last token wins, so a player who cannot must often favour a rival."""

    name = "tokens"
    action_count = 3
    fields = {"left": "int8"}
    plane_count = 2
    max_moves = 40

    def __init__(self, players=3, count=7):
        self.player_count, self.count, self.board_shape = players, count, (1, 16)

    def start(self, state):
        state.left = self.count

    def legal(self, state, mask):
        mask[: state.left] = True

    def play(self, state, action):
        state.left -= action + 1
        if state.left == 0:
            state.is_over, state.winner = True, state.to_move
        state.to_move = (state.to_move + 1) % self.player_count

    def observe(self, state, planes):
        planes[0, 0, state.left] = 1
        planes[1, 0, state.to_move] = 1


class Tree(sparring.Rules):
    """Each path of four choices has its own payoffs. A 2 gives another turn; with `luck` a 1 is a roll."""

    name = "tree"
    board_shape = (4, 4)
    action_count = 3
    fields = {"path": "int16"}
    plane_count = 2
    max_moves = 5

    def __init__(self, players=3, seed=0, luck=False, shared=False):
        self.player_count, self.outcome_count = players, 3 if luck else 0
        table = np.random.default_rng(seed).uniform(-0.9, 0.9, (81, 1 if shared else players))
        self.table = table * np.ones(players)

    def legal(self, state, mask):
        mask[:] = True

    def play(self, state, action):
        state.path = 3 * state.path + action
        state.is_over = state.ply == 3
        state.to_move = (state.to_move + (action != 2)) % self.player_count
        if self.outcome_count:
            state.is_chance = action == 1 and not state.is_chance and not state.is_over

    def odds(self, state, weights):
        weights[:] = [1, 2, 5]

    def resolve(self, state, outcome):
        self.play(state, outcome)

    def payoffs(self, state, out):
        out[:] = self.table[state.path]

    def observe(self, state, planes):
        for ply in range(state.ply):
            planes[0, ply, state.path // 3**ply % 3] = 1
        planes[1, state.to_move // 4, state.to_move % 4] = 1


class Lines(sparring.Rules):
    """Three in a row."""

    name = "lines"
    fields = {"board": ("int8", (4, 5))}
    board_shape = (4, 5)
    action_count = max_moves = 20
    binary_planes = True

    def __init__(self, players=3):
        self.player_count = self.plane_count = players

    def legal(self, state, mask):
        mask[:] = state.board.ravel() == 0

    def play(self, state, action):
        row, column = divmod(action, 5)
        state.board[row, column] = stone = state.to_move + 1
        for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
            length = 1
            for sign in (1, -1):
                y, x = row + sign * down, column + sign * right
                while 0 <= y < 4 and 0 <= x < 5 and state.board[y, x] == stone:
                    y, x, length = y + sign * down, x + sign * right, length + 1
            if length >= 3:
                state.is_over, state.winner = True, state.to_move
        state.is_over = state.is_over or state.ply == 19
        state.to_move = (state.to_move + 1) % self.player_count

    def observe(self, state, planes):
        for place in range(self.player_count):
            planes[place] = state.board == 1 + (state.to_move + place) % self.player_count


class Guess(sparring.Rules):
    """The second player is dealt a card, and the first names it. It does not declare its secret."""

    name = "guess"
    board_shape = (1, 4)
    action_count = outcome_count = 4
    fields = {"card": "int8"}
    plane_count = 1
    max_moves = 5

    def start(self, state):
        state.is_chance = True

    def odds(self, state, weights):
        weights[:] = 1

    def resolve(self, state, outcome):
        state.card, state.is_chance, state.to_move = outcome, False, 1

    def legal(self, state, mask):
        mask[: 1 if state.to_move else 4] = True

    def play(self, state, action):
        if state.to_move == 0:
            state.is_over, state.winner = True, int(action != state.card)
        state.to_move = 0

    def observe(self, state, planes):
        planes[0, 0, state.card] = state.to_move
