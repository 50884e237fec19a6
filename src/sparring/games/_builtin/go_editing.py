"""What records and GTP ask of Go beyond its rules: set-up stones, handicaps, moves out of turn, scoring."""

import functools
from collections.abc import Sequence
from typing import cast

import numpy as np

from sparring._support.errors import IllegalMoveError, InputError, quote
from sparring.games._builtin.go import Go
from sparring.games._builtin.go_planes import AREA, LIBERTIES_AFTER, STONES
from sparring.games._compiling.batch import play_all
from sparring.games._game import Game, Position


def stones_of(position: Position) -> np.ndarray:
    """(points,) of 0, 1 for Black and 2 for White."""
    return position.record().board.ravel()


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
    record = game.record(states[0])
    for point in np.flatnonzero(stones):
        record.to_move, record.ply = stones[point] - 1, 0
        play_all(game.table, states, np.array([point]))
    record.to_move, record.ply, record.ko_point = to_move, 0, 0
    record.past[:] = 0x5555 * record.board.ravel().astype(np.uint16)  # this board in each two-bit slot
    record.hashes[0] = record.hash
    record.seen[:] = 255  # it only spares the search of `hashes`
    return Position(game, states[0])


def on_turn(position: Position, player: int) -> Position:
    """The same board with `player` to move, and room to play on, even if the game had ended."""
    state = position.state
    record = position.game.record(state)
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
    play_all(game.table, states, np.array([action]))
    record = game.record(states[0])
    if is_pass or record.liberties[record.chain[action]]:
        return Position(game, states[0], (*position.moves, name))
    stones = record.board.ravel()
    chain = (record.chain == record.chain[action]) & (stones > 0)
    if chain.sum() == 1:
        raise IllegalMoveError(f"{name} is a suicide of one stone")
    return set_up(game, np.where(chain, 0, stones), int(record.to_move))


def chains(position: Position) -> list[np.ndarray]:
    """The points of each."""
    labels = np.where(stones_of(position) > 0, position.record().chain, -1)
    return [np.flatnonzero(labels == label) for label in np.unique(labels[labels >= 0])]


def liberties(position: Position, chain: np.ndarray) -> np.ndarray:
    around = np.unique(cast(Go, position.game.rules).neighbours[chain])
    return around[(around >= 0) & (stones_of(position)[around] == 0)]


def without(position: Position, dead: np.ndarray) -> Position:
    """The board with these stones (points,) taken off."""
    cleared = set_up(position.game, np.where(dead, 0, stones_of(position)), position.to_move)
    return with_extra_komi(cleared, int(position.record().extra_komi))


def with_chains_flipped(position: Position, dead: np.ndarray, vertices: Sequence[str]) -> np.ndarray:
    """`dead` (points,), with the chain of each of these stones marked the other way."""
    dead = dead.copy()
    for vertex in vertices:
        point = vertex_action(position.game, vertex)
        chain = next((chain for chain in chains(position) if point in chain), None)
        if chain is None:
            raise IllegalMoveError(f"there is no stone on {quote(vertex)}")
        dead[chain] = ~dead[chain]
    return dead


def with_extra_komi(position: Position, points: int) -> Position:
    state = position.state
    position.game.record(state).extra_komi = points
    return Position(position.game, state, position.moves)


def has_passed(position: Position) -> bool:
    """Whether a pass now would end the game."""
    return bool(position.record().passes)


def before_any_pass(position: Position) -> Position:
    state = position.state
    position.game.record(state).passes = 0
    return Position(position.game, state, position.moves)


def areas(game: Game, states: np.ndarray) -> np.ndarray:
    """(states, points): 1 for Black's stones and territory as the board stands, -1 for White's, else 0."""
    planes = _planes_by_point(game, states)
    return (planes[:, AREA] - planes[:, AREA + 1]) * np.where(game.to_move(states) == 0, 1, -1)[:, None]


def neutral_and_safe(game: Game, states: np.ndarray) -> np.ndarray:
    """(states, points): those of nobody's area where the mover's stone would not be in atari."""
    planes = _planes_by_point(game, states)
    return planes[:, [AREA, AREA + 1, LIBERTIES_AFTER]].sum(axis=1) == 0


def large_self_ataris(game: Game, states: np.ndarray) -> np.ndarray:
    """(states, points): where the mover would put a chain of three or more in atari, as in a seki."""
    planes, chain = _planes_by_point(game, states), states.view(game.dtype)["chain"][:, 0]
    is_own = planes[:, STONES] > 0
    sizes = ((chain[:, :, None] == chain[:, None, :]) & is_own[:, None, :]).sum(axis=2) * is_own
    neighbours = cast(Go, game.rules).neighbours
    joined = (sizes[:, neighbours] * (neighbours >= 0)).max(axis=2)
    return (planes[:, LIBERTIES_AFTER] > 0) & (joined >= 3)


def _planes_by_point(game: Game, states: np.ndarray) -> np.ndarray:
    planes = _with_area_planes(game).observations(states)
    return planes.reshape(*planes.shape[:2], -1)


@functools.lru_cache(maxsize=4)
def _with_area_planes(game: Game) -> Game:
    return game.with_planes("komi")


def most_handicap(game: Game) -> int:
    """Beyond four, the stones need a middle line each way."""
    sides = game.rules.board_shape
    if min(sides) < 7:
        return 0
    return 9 if all(side % 2 and side > 7 for side in sides) else 4


def handicap_points(game: Game, count: int) -> list[int]:
    """The fixed placement of GTP's section 4.1.1."""
    if not 2 <= count <= most_handicap(game):
        raise InputError(f"a board of size {game.options['size']} has no fixed handicap of {count}")
    rows, columns = game.rules.board_shape
    (top, middle, bottom), (left, centre, right) = _star_lines(rows), _star_lines(columns)
    points = [(bottom, left), (top, right), (top, left), (bottom, right)]
    points += [(middle, left), (middle, right), (bottom, centre), (top, centre)]
    tengen = [(middle, centre)] if count > 4 and count % 2 else []
    return [row * columns + column for row, column in points[: count - len(tengen)] + tengen]


def _star_lines(side: int) -> tuple[int, int, int]:
    near = 3 if side >= 12 else 2
    return near, side // 2, side - 1 - near


def score_text(position: Position) -> str:
    """The result by area, as the board stands: B+3.5, W+1 or 0."""
    lead = float(position.game.margins(position.state[None], 0)[0])
    winner = "B" if lead > 0 else "W"
    return f"{winner}+{abs(lead):g}" if lead else "0"
