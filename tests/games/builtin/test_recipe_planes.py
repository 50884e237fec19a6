"""Go's planes `komi` and Hex's `distances`, against plain searches of the board."""

import numpy as np
import pytest
from helpers import random_states

import sparring
from sparring.games._builtin import go_planes, hex_planes

GO_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0))
HEX_STEPS = (*GO_STEPS, (1, -1), (-1, 1))


def around(board, cell, steps):
    cells = [(cell[0] + down, cell[1] + right) for down, right in steps]
    return [(row, column) for row, column in cells if 0 <= row < len(board) and 0 <= column < len(board)]


def chain_and_liberties(board, cell, steps):
    chain, liberties = [cell], set()
    for stone in chain:
        for other in around(board, stone, steps):
            if board[other] == 0:
                liberties.add(other)
            elif board[other] == board[cell] and other not in chain:
                chain.append(other)
    return chain, liberties


def boards_and_planes(spec, planes, moves):
    game = sparring.load_game(spec).with_planes(planes)
    states = random_states(game, 40, moves)
    for state, observed in zip(states, game.observations(states), strict=True):
        record = game.record(state)
        yield record.board.copy(), int(record.to_move), observed


@pytest.mark.parametrize(("spec", "planes"), [("go:size=5", "komi"), ("hex:size=5", "distances")])
def test_they_keep_the_contract_and_the_symmetries(spec, planes):
    assert sparring.check_game(sparring.load_game(spec).with_planes(planes), games=20).compiled


@pytest.mark.parametrize("moves", [10, 25])
def test_liberties_are_those_of_a_flood_fill(moves):
    for board, mover, planes in boards_and_planes("go:size=5", "komi", moves):
        for point in np.ndindex(board.shape):
            if board[point]:
                count = len(chain_and_liberties(board, point, GO_STEPS)[1])
                shown = planes[go_planes.LIBERTIES :][:3, *point]
                assert shown.tolist() == [count == 1, count == 2, count == 3]
                continue
            for side, stone in enumerate((1 + mover, 2 - mover)):
                after = board.copy()
                after[point] = stone
                enemies = [other for other in around(board, point, GO_STEPS) if after[other] == 3 - stone]
                captured = [other for other in enemies if not chain_and_liberties(after, other, GO_STEPS)[1]]
                count = len(chain_and_liberties(after, point, GO_STEPS)[1]) + len(captured)
                shown = planes[go_planes.LIBERTIES_AFTER + 2 * side :][:2, *point]
                assert shown.tolist() == [count <= 1, count == 2]


def test_the_komi_plane_and_the_area_add_up_to_the_margin():
    game = sparring.load_game("go:size=5").with_planes("komi")
    states = np.concatenate([random_states(game, 30, moves) for moves in (20, 21)])
    states = game.rules.varied_starts(game, states, np.random.default_rng(0))
    planes = game.observations(states)
    area = (planes[:, go_planes.AREA] - planes[:, go_planes.AREA + 1]).sum((1, 2))
    komi = planes[:, go_planes.KOMI, 0, 0] * 25 / go_planes.KOMI_SCALE
    assert len(np.unique(np.abs(komi).round(1))) > 5
    assert np.allclose(area + komi, game.margins(states, game.to_move(states)), atol=1e-4)


def test_varied_starts_have_handicaps_that_the_archive_can_keep():
    game = sparring.load_game("go:size=5").with_planes("komi")
    states = game.rules.varied_starts(game, game.start_states(100), np.random.default_rng(0))
    boards = states.view(game.dtype)["board"][:, 0]
    assert set((boards == 1).sum((1, 2))) == {0, 2, 3} and not (boards == 2).any()
    assert np.array_equal(game.to_move(states), boards.any((1, 2)))
    assert np.array_equal(game.unpack(game.pack(states)).view(game.dtype)["board"][:, 0], boards)


def test_gos_states_lie_in_memory_as_in_released_checkpoints():
    game = sparring.load_game("go")
    offsets = {name: game.dtype.fields[name][1] for name in ("board", "log", "hashes")}
    assert (offsets, game.state_size, game.packed_size) == (
        {"board": 19, "log": 1396, "hashes": 1720},
        3280,
        326,
    )


def two_distances(board, stone, edge_cells):
    """By the definition, repeated until nothing changes. `edge_cells` lie along one of the stone's edges."""
    empty = [cell for cell in np.ndindex(board.shape) if board[cell] == 0]
    neighbours, distances = {}, {}
    for cell in empty:
        after = board.copy()
        after[cell] = stone
        chain, neighbours[cell] = chain_and_liberties(after, cell, HEX_STEPS)
        distances[cell] = 1 if set(chain) & edge_cells else np.inf
    for _ in empty:
        for cell in empty:
            nearest = sorted([distances[other] for other in neighbours[cell]] + [np.inf, np.inf])
            distances[cell] = min(distances[cell], nearest[1] + 1)
    return distances


def test_paths_follow_the_definition_of_the_two_distance():
    compared = 0
    for board, mover, planes in boards_and_planes("hex:size=5,swap=false", "distances", 5):
        for side, player in enumerate((mover, 1 - mover)):
            edges = [{cell for cell in np.ndindex(5, 5) if cell[player] == line} for line in (0, 4)]
            near, far = (two_distances(board, 1 + player, edge) for edge in edges)
            lengths = {cell: near[cell] + far[cell] for cell in near}
            best = min(lengths.values())
            if best < 10:
                assert planes[hex_planes.LENGTHS + side, 0, 0] == best / 8
                on_the_path = set(zip(*planes[hex_planes.PATHS + 3 * side].nonzero(), strict=True))
                assert on_the_path == {cell for cell, length in lengths.items() if length == best}
                compared += 1
    assert compared > 60


def test_planes_that_are_asked_for_again_share_their_machine_code():
    first, second = (sparring.load_game("hex").with_planes("distances") for _ in range(2))
    assert first.table == second.table != sparring.load_game("hex").table
