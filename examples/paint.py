"""Paint: a new stone turns the enemy stones beside it. When the board is full, the most points win."""

import sparring

SIZE = 5


class Paint(sparring.Rules):
    name = "paint"
    board_shape = (SIZE, SIZE)
    fields = {"board": ("int8", (SIZE, SIZE))}  # 0 is empty; 1 and 2 are the players' stones
    action_count = max_moves = SIZE * SIZE
    plane_count = 3
    board_symmetries = ["mirror", "transpose"]

    def __init__(self, bonus=0):
        self.bonus = bonus  # the second player's points, beside one for each stone

    def legal(self, state, mask):
        mask[:] = state.board.ravel() == 0

    def play(self, state, action):
        row, column = divmod(action, SIZE)
        state.board[row, column] = 1 + state.to_move
        for y, x in [(row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)]:
            if 0 <= y < SIZE and 0 <= x < SIZE and state.board[y, x]:
                state.board[y, x] = 1 + state.to_move
        if state.board.all():
            lead = (state.board == 1).sum() - (state.board == 2).sum() - self.bonus
            state.is_over = True
            if lead:
                state.winner = 0 if lead > 0 else 1
        state.to_move = 1 - state.to_move

    def observe(self, state, planes):
        planes[0] = state.board == 1 + state.to_move
        planes[1] = state.board == 2 - state.to_move
        planes[2] = state.to_move  # the seats differ, so the network must know which one it has
