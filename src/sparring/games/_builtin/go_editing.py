"""What records and GTP ask of Go beyond its rules: set-up stones, handicaps, moves out of turn."""

import numpy as np

from sparring._support.errors import IllegalMoveError, InputError, quote
from sparring.games._compiling.batch import play_all
from sparring.games._game import Game, Position


def stones_of(position: Position) -> np.ndarray:
    """(points,) of 0, 1 for Black and 2 for White."""
    return position._record().board.ravel()


def vertex_name(game: Game, action: int) -> str:
    return game.rules.move_name(None, action)


def vertex_action(game: Game, name: str) -> int:
    for action in range(game.action_count):
        if vertex_name(game, action).lower() == name.lower():
            return action
    raise IllegalMoveError(f"{quote(name)} is not on the board")


def set_up(game: Game, stones: np.ndarray, to_move: int) -> Position:
    """A position with no past."""
    states = game.start_states(1)
    record = game._record(states[0])
    for point in np.flatnonzero(stones):
        record.to_move, record.ply = stones[point] - 1, 0
        play_all(game._table, states, np.array([point]))
    record.to_move, record.ply, record.ko_point = to_move, 0, 0
    record.past[:] = 0x5555 * record.board.ravel().astype(np.uint16)  # this board in each two-bit slot
    record.hashes[0] = record.hash
    record.seen[:] = 255  # it only spares the search of `hashes`
    return Position(game, states[0])


def on_turn(position: Position, player: int) -> Position:
    """The same board with `player` to move, and room to play on, even if the game had ended."""
    state = position.state
    record = position.game._record(state)
    if record.to_move != player:
        record.to_move, record.ko_point, record.passes = player, 0, 0
    record.is_over, record.winner, record.passes = False, -1, min(1, record.passes)
    limit = position.game.rules.max_moves
    if record.ply > 3 * limit // 4:  # forget the oldest boards, so that no search meets the move limit
        dropped = record.ply - limit // 2
        record.hashes[:], record.ply = np.roll(record.hashes, -dropped), limit // 2
    return Position(position.game, state, position.moves)


def force(position: Position, action: int) -> Position:
    """Play whatever the ko rule says. A suicide of several stones, which some rules allow, removes them."""
    game, name = position.game, vertex_name(position.game, action)
    is_pass = action == game.action_count - 1
    if not is_pass and stones_of(position)[action]:
        raise IllegalMoveError(f"{name} is occupied")
    states = position.state[None]
    play_all(game._table, states, np.array([action]))
    record = game._record(states[0])
    if is_pass or record.liberties[record.chain[action]]:
        return Position(game, states[0], (*position.moves, name))
    stones = record.board.ravel()
    chain = (record.chain == record.chain[action]) & (stones > 0)
    if chain.sum() == 1:
        raise IllegalMoveError(f"{name} is a suicide of one stone")
    return set_up(game, np.where(chain, 0, stones), int(record.to_move))


def most_handicap(size: int) -> int:
    return 0 if size < 7 else 9 if size % 2 and size > 7 else 4


def handicap_points(size: int, count: int) -> list[int]:
    """The fixed placement of GTP's section 4.1.1."""
    if not 2 <= count <= most_handicap(size):
        raise InputError(f"a board of size {size} has no fixed handicap of {count}")
    near = 3 if size >= 12 else 2
    middle, far = size // 2, size - 1 - near
    points = [(far, near), (near, far), (near, near), (far, far)]
    points += [(middle, near), (middle, far), (far, middle), (near, middle)]
    centre = [(middle, middle)] if count > 4 and count % 2 else []
    return [row * size + column for row, column in points[: count - len(centre)] + centre]


def score_text(position: Position) -> str:
    """By area, as the board stands: B+3.5, W+1 or 0."""
    lead = float(position.game.margins(position.state[None], 0)[0])
    winner = "B" if lead > 0 else "W"
    return f"{winner}+{abs(lead):g}" if lead else "0"
