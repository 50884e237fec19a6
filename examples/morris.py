"""Nine Men's Morris: a board that is no grid, and turns of several steps. Each step names one point."""

from enum import IntEnum

import sparring

MEN = 9
QUIET_LIMIT = 50  # moves without a capture that make a draw

# The 24 points lie on a grid of 7 by 7: three squares, and the lines between the middles of their sides.
ROWS = [[(3 + side * ring, 3 + step * ring) for step in (-1, 0, 1)] for ring in (1, 2, 3) for side in (-1, 1)]
ROWS += [[(3, 0), (3, 1), (3, 2)], [(3, 4), (3, 5), (3, 6)]]
MILLS = ROWS + [[(column, row) for row, column in mill] for mill in ROWS]
POINTS = sorted({point for mill in MILLS for point in mill})
MILLS_THROUGH = {point: [mill for mill in MILLS if point in mill] for point in POINTS}
NEIGHBOURS = {
    point: [
        other
        for mill in MILLS_THROUGH[point]
        for other in mill
        if abs(mill.index(other) - mill.index(point)) == 1
    ]
    for point in POINTS
}


class Step(IntEnum):
    BEGIN = 0  # place a man, or pick one up
    LAND = 1
    CAPTURE = 2


class Morris(sparring.Rules):
    name = "morris"
    board_shape = (7, 7)
    fields = {
        "board": ("int8", (7, 7)),
        "placed": ("int8", (2,)),
        "step": "int8",
        "held": "int8",
        "quiet": "int8",
    }
    action_count = len(POINTS)
    max_moves = 2000
    plane_count = 6
    board_symmetries = ["mirror", "transpose"]

    def legal(self, state, mask):
        for point in choices(state):
            mask[POINTS.index(point)] = True

    def play(self, state, action):
        point, mover = POINTS[action], state.to_move
        if state.step == Step.CAPTURE:
            state.board[point], state.quiet = 0, 0
        elif state.step == Step.BEGIN and state.placed[mover] == MEN:
            state.step, state.held = Step.LAND, action
            return
        else:
            if state.step == Step.LAND:
                state.board[POINTS[state.held]] = 0
                state.quiet += 1
            else:
                state.placed[mover] += 1
            state.board[point] = 1 + mover
            if is_in_mill(state, point):
                state.step = Step.CAPTURE
                return
        end_turn(state)

    def observe(self, state, planes):
        planes[0] = state.board == 1 + state.to_move
        planes[1] = state.board == 2 - state.to_move
        if state.step == Step.LAND:
            planes[2][POINTS[state.held]] = 1
        planes[3] = state.step == Step.CAPTURE
        planes[4] = (MEN - state.placed[state.to_move]) / MEN
        planes[5] = (MEN - state.placed[1 - state.to_move]) / MEN

    def action_cells(self, action):
        return [POINTS[action]]

    def move_name(self, state, action):
        row, column = POINTS[action]
        return "abcdefg"[column] + str(row + 1)

    def draw(self, state):
        return sparring.Drawing(
            [
                ["+XO"[state.board[row, column]] if (row, column) in POINTS else " " for column in range(7)]
                for row in range(7)
            ],
            row_labels=list("1234567"),
            column_labels=list("abcdefg"),
            owners={point: int(state.board[point]) - 1 for point in POINTS if state.board[point]},
            lines=[(mill[0], mill[2]) for mill in MILLS],
            notes=[["Place or pick up a man.", "Put it down.", "Take a man."][state.step]],
        )


def men_of(state, player):
    return [point for point in POINTS if state.board[point] == 1 + player]


def is_in_mill(state, point):
    return any(
        all(state.board[other] == state.board[point] for other in mill) for mill in MILLS_THROUGH[point]
    )


def choices(state):
    own = men_of(state, state.to_move)
    empty = [point for point in POINTS if state.board[point] == 0]
    if state.step == Step.CAPTURE:
        theirs = men_of(state, 1 - state.to_move)
        return [point for point in theirs if not is_in_mill(state, point)] or theirs
    may_fly = len(own) == 3
    if state.step == Step.LAND:
        return (
            empty
            if may_fly
            else [point for point in NEIGHBOURS[POINTS[state.held]] if state.board[point] == 0]
        )
    if state.placed[state.to_move] < MEN:
        return empty
    return [point for point in own if may_fly or any(state.board[other] == 0 for other in NEIGHBOURS[point])]


def end_turn(state):
    mover = state.to_move
    state.step, state.held, state.to_move = Step.BEGIN, 0, 1 - mover
    men_left = len(men_of(state, state.to_move)) + MEN - state.placed[state.to_move]
    if men_left < 3 or not choices(state):
        state.is_over, state.winner = True, mover
    elif state.quiet >= QUIET_LIMIT:
        state.is_over = True
