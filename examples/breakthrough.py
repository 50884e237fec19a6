"""Breakthrough: pawns step ahead, capture on the diagonal, and race to the far row."""

import sparring

SIZE = 6
CELLS = [(row, column) for row in range(SIZE) for column in range(SIZE)]
AHEAD = {0: -1, 1: 1}  # the first player moves up the board
GOAL = {0: 0, 1: SIZE - 1}

# Every move that can ever occur. A move's place in this list is its action.
MOVES = [(a, b) for a in CELLS for b in CELLS if abs(a[0] - b[0]) == 1 and abs(a[1] - b[1]) <= 1]
ACTION = {move: action for action, move in enumerate(MOVES)}


class Breakthrough(sparring.Rules):
    name = "breakthrough"
    board_shape = (SIZE, SIZE)
    fields = {"board": ("int8", (SIZE, SIZE))}  # 0 is empty; 1 and 2 are the players' pawns
    action_count = len(MOVES)
    max_moves = 4 * SIZE * SIZE
    plane_count = 3
    board_symmetries = ["mirror"]

    def start(self, state):
        state.board[-2:] = 1
        state.board[:2] = 2

    def legal(self, state, mask):
        for cell in CELLS:
            if state.board[cell] == 1 + state.to_move:
                for target in targets(state, cell):
                    mask[ACTION[cell, target]] = True

    def play(self, state, action):
        source, target = MOVES[action]
        mover, opponent = state.to_move, 1 - state.to_move
        state.board[source], state.board[target] = 0, 1 + mover
        if target[0] == GOAL[mover] or not any(state.board[cell] == 1 + opponent for cell in CELLS):
            state.is_over, state.winner = True, mover
        state.to_move = opponent

    def observe(self, state, planes):
        planes[0] = state.board == 1 + state.to_move
        planes[1] = state.board == 2 - state.to_move
        planes[2] = state.to_move  # which way is ahead

    def action_cells(self, action):
        return MOVES[action]


def targets(state, cell):
    row, column = cell[0] + AHEAD[state.to_move], cell[1]
    found = [(row, column)] if state.board[row, column] == 0 else []
    for side in (column - 1, column + 1):
        if 0 <= side < SIZE and state.board[row, side] != 1 + state.to_move:
            found.append((row, side))
    return found
