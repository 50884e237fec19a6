"""Seeded random games, move for move beside other engines. Each intended difference is asserted."""

import csv
import re
from collections import Counter

import numpy as np
import pytest
from helpers import MANCALA, shared_data

from sparring import load_game

pyspiel = pytest.importorskip("pyspiel")


def follow_openspiel(game, peer_game, games, to_peer=lambda action, state: action):
    rng = np.random.default_rng(0)
    for _ in range(games):
        ours, peer = game.start_states(1), peer_game.new_initial_state()
        while not peer.is_terminal():
            actions = np.flatnonzero(game.legal_masks(ours))
            assert sorted(to_peer(action, peer) for action in actions) == peer.legal_actions()
            assert game.to_move(ours)[0] == peer.current_player()
            action = rng.choice(actions)
            peer.apply_action(to_peer(action, peer))
            ours = game.step(ours, [action])
        assert game.is_over(ours)[0] and not game.legal_masks(ours).any()
        assert game.outcomes(ours, 0)[0] == np.sign(peer.returns()[0])


@pytest.mark.parametrize(
    ("spec", "peer"),
    [
        ("connect4", "connect_four"),
        ("connect4:width=5,height=4", "connect_four(columns=5,rows=4)"),
        ("connect4:width=12,height=9", "connect_four(columns=12,rows=9)"),
        ("gomoku", "gomoku(size=9)"),
        ("gomoku:size=6,line=4", "gomoku(size=6,connect=4)"),
        ("othello", "othello"),
        ("hex", "hex(board_size=11,swap=true)"),
        ("hex:size=3", "hex(board_size=3,swap=true)"),
        ("hex:size=3,swap=false", "hex(board_size=3)"),
        ("dots-and-boxes", "dots_and_boxes(num_rows=4,num_cols=4)"),
        ("dots-and-boxes:width=3,height=2", "dots_and_boxes(num_rows=2,num_cols=3)"),
    ],
)
def test_games_match_openspiel(spec, peer):
    follow_openspiel(load_game(spec), pyspiel.load_game(peer), 100)


def test_the_mancala_example_matches_openspiel():
    def to_peer(action, state):
        return 1 + action + 7 * state.current_player()

    follow_openspiel(load_game(MANCALA), pyspiel.load_game("mancala"), 100, to_peer)


@pytest.mark.parametrize(
    ("size", "ko", "games"),
    [(5, "simple", 400), (5, "positional", 400), (9, "positional", 40), (19, "positional", 2)],
)
def test_go_matches_openspiel(size, ko, games):
    """OpenSpiel offers a move that repeats a board, and then calls the game a draw.

    Under `positional` we forbid exactly those moves; under `simple` we allow them and play on.
    """
    game = load_game(f"go:size={size},ko={ko}")
    peer_game = pyspiel.load_game(f"go(board_size={size},komi=7.5)")
    to_peer = np.append(np.arange(size * size).reshape(size, size)[::-1], size * size)  # its rows go upwards
    rng, repeats = np.random.default_rng(0), 0

    def board(state):
        return tuple(state.observation_tensor(0)[: 2 * size * size])

    for _ in range(games):
        ours, peer = game.start_states(1), peer_game.new_initial_state()
        boards = {board(peer)}
        while not peer.is_terminal():
            actions = np.flatnonzero(game.legal_masks(ours))
            offered, allowed = set(peer.legal_actions()), set(to_peer[actions])
            assert allowed <= offered and game.to_move(ours)[0] == peer.current_player()
            assert all(
                ko == "positional" and board(peer.child(extra)) in boards for extra in offered - allowed
            )
            repeats += len(offered - allowed)
            action = rng.choice(actions)
            peer.apply_action(to_peer[action])
            ours = game.step(ours, [action])
            if action != size * size and board(peer) in boards:
                assert ko == "simple" and peer.is_terminal() and peer.returns() == [0, 0]
                repeats += 1
                break
            boards.add(board(peer))
        else:
            assert game.is_over(ours)[0] and game.outcomes(ours, 0)[0] == peer.returns()[0]
    assert repeats > 0 or size > 5


@pytest.mark.parametrize("size", [4, 6, 10])
def test_other_othello_sizes_match_the_definition(size):
    """OpenSpiel has only 8x8."""
    game, rng = load_game(f"othello:size={size}"), np.random.default_rng(0)

    def flips(board, cell, stone):
        turned = []
        (row, column), ways = map(int, cell), [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
        for down, right in ways:
            ray = [(row + down * far, column + right * far) for far in range(1, size)]
            ray = [place for place in ray if min(place) >= 0 and max(place) < size]
            run = re.match(f"{3 - stone}+(?={stone})", "".join(str(board[place]) for place in ray))
            turned += ray[: run.end()] if run else []
        return turned

    for _ in range(96 // size**2 + 1):
        state = game.start_states(1)
        board = game.record(state[0]).board.copy()
        for stone in [1, 2] * size**2:
            moves = {s: [cell for cell in np.argwhere(board == 0) if flips(board, cell, s)] for s in (1, 2)}
            assert game.is_over(state)[0] == (not moves[1] and not moves[2])
            if game.is_over(state)[0]:
                break
            actions = [row * size + column for row, column in moves[stone]] or [size * size]
            assert np.flatnonzero(game.legal_masks(state)).tolist() == actions
            action = rng.choice(actions)
            if moves[stone]:
                cell = np.array(divmod(action, size))
                for place in [*flips(board, cell, stone), tuple(cell)]:
                    board[place] = stone
            state = game.step(state, [action])
        assert game.margins(state, 0)[0] == (board == 1).sum() - (board == 2).sum()


def test_othello_perft_to_depth_9():
    with (shared_data("othello") / "perft.csv").open() as file:
        published = [int(row["leaves"]) for row in csv.DictReader(file)][:9]
    game = load_game("othello")
    states, counts = game.start_states(1), []
    for depth in range(1, 10):
        rows, actions = np.nonzero(game.legal_masks(states))
        counts.append(len(rows))
        states = game.step(states[rows], actions) if depth < 9 else states
    assert counts == published


def test_recorded_othello_games_reach_their_scores():
    game = load_game("othello")
    records = (shared_data("othello") / "WTH_2021.pgn").read_text(encoding="utf-8").split("[Event")[1:]
    assert len(records) == 320
    for record in records:
        end = game.position(" ".join(re.findall(r"\b[A-H][1-8]\b", record.rpartition("]")[2])))
        discs = Counter(end.drawing().owners.values())
        if end.winner is not None:  # the empty squares go to the winner
            discs[end.winner] += 64 - discs.total()
        recorded = tuple(map(int, re.search(r'Result "(\d+)-(\d+)', record).groups()))
        assert end.is_over and recorded == ((32, 32) if end.winner is None else (discs[0], discs[1]))


def pgx_games(spec, name, games):
    """Yields our states and Pgx's after each move of the games that are going on in both."""
    jax, pgx = pytest.importorskip("jax"), pytest.importorskip("pgx")
    game, environment = load_game(spec).with_planes("klent"), pgx.make(name)
    peer = jax.jit(jax.vmap(environment.init))(jax.random.split(jax.random.PRNGKey(0), games))
    step, first_ids = jax.jit(jax.vmap(environment.step)), np.asarray(peer.current_player)
    ours, rng = game.start_states(games), np.random.default_rng(0)
    going_on = np.ones(games, bool)
    while going_on.any():
        masks = game.legal_masks(ours)
        assert np.array_equal(masks[going_on], np.asarray(peer.legal_action_mask)[going_on])
        assert np.array_equal(
            game.to_move(ours)[going_on], (np.asarray(peer.current_player) ^ first_ids)[going_on]
        )
        actions = (masks * rng.random(masks.shape)).argmax(axis=1)
        ours[going_on] = game.step(ours[going_on], actions[going_on])
        peer = step(peer, actions)
        rewards = np.asarray(peer.rewards)[np.arange(games), first_ids]
        planes = np.asarray(peer.observation).transpose(0, 3, 1, 2)
        yield game, ours[going_on], np.asarray(peer.terminated)[going_on], rewards[going_on], planes[going_on]
        going_on &= ~game.is_over(ours) & ~np.asarray(peer.terminated)


@pytest.mark.slow
def test_gardner_chess_matches_pgx():
    """Pgx also marks an older board as repeated if it came again later; we mark it if it had come before."""
    older_marks = np.isin(np.arange(115), [14 * age + plane for age in range(1, 8) for plane in (12, 13)])
    results = Counter()
    for game, ours, over, rewards, planes in pgx_games("gardner-chess", "gardner_chess", 200):
        assert np.array_equal(game.is_over(ours), over) and np.array_equal(game.outcomes(ours, 0), rewards)
        observed, planes = game.observations(ours)[~over], planes[~over]
        assert np.allclose(observed[:, ~older_marks], planes[:, ~older_marks])
        assert (observed[:, 13:112:14] <= planes[:, 13:112:14]).all()
        results.update(rewards[over].tolist())
    assert min(results[outcome] for outcome in (-1, 0, 1)) > 10


def test_animal_shogi_matches_pgx():
    """Pgx's hash depends on the path, so it misses repetitions, and its older planes are scrambled.

    So a draw that only we see must be a true third occurrence, and only the newest planes are compared.
    """
    decided = 0
    for game, ours, over, rewards, planes in pgx_games("animal-shogi", "animal_shogi", 400):
        only_ours = game.is_over(ours) & ~over
        assert np.array_equal(game.is_over(ours), over | only_ours) and np.array_equal(
            game.outcomes(ours, 0), rewards
        )
        for end in ours[only_ours]:
            position, seen = game.position(), []
            for action in game.record(end).log[: game.plies(end[None])[0]]:
                seen.append((position.drawing(), position.to_move))
                position = position.play(position.move_name(action))
            assert seen.count((position.drawing(), position.to_move)) == 2
        same = [*range(22), 192, 193]
        assert np.allclose(game.observations(ours)[~over][:, same], planes[~over][:, same])
        decided += np.count_nonzero(rewards)
    assert decided > 300


@pytest.mark.parametrize(
    ("spec", "name"), [("hex", "hex"), ("go:ko=simple", "go_9x9"), ("othello", "othello")]
)
@pytest.mark.slow
def test_klent_planes_are_those_of_pgx(spec, name):
    for _, (game, ours, over, _, planes) in zip(range(40), pgx_games(spec, name, 8), strict=False):
        assert np.array_equal(game.observations(ours)[~over], planes[~over])


def test_gardner_chess_matches_fairy_stockfish():
    """It lists moves in drawn positions too, so each of our draws must have one of its causes."""
    pyffish = pytest.importorskip("pyffish")
    game, rng = load_game("gardner-chess"), np.random.default_rng(1)
    for _ in range(12):
        position, fen = game.position(), pyffish.start_fen("gardner")
        seen = Counter([tuple(fen.split()[:2])])
        while not position.is_over:
            assert sorted(position.legal_moves()) == sorted(pyffish.legal_moves("gardner", fen, []))
            move = rng.choice(position.legal_moves())
            position, fen = position.play(move), pyffish.get_fen("gardner", fen, [move])
            seen[tuple(fen.split()[:2])] += 1
            assert position.to_move == "wb".index(fen.split()[1])
        if not pyffish.legal_moves("gardner", fen, []):
            assert position.winner == (
                1 - position.to_move if pyffish.game_result("gardner", fen, []) else None
            )
        else:
            bare = all(pyffish.has_insufficient_material("gardner", fen, []))
            assert position.winner is None
            assert bare or max(seen.values()) == 3 or int(fen.split()[4]) == 100 or len(position.moves) == 256
