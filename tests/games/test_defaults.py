"""What Sparring works out for a user's game: symmetries, names, the drawing, and faults that hide."""

import itertools
import shutil

import numpy as np
import pytest
from helpers import ROOT, constant_evaluator, random_states, scrambled, train_tiny

import sparring
from sparring import RulesError, check_game, load_game
from sparring.apps._web.views import board_view
from sparring.networks import build_network
from sparring.records import Walk
from sparring.search import PUCT, RMCTS, Gumbel
from sparring.training import plan
from sparring.training._buffers.samples import codec_for

STEPS = [(0, 1), (1, 0), (0, -1), (-1, 0)]


class Sliders(sparring.Rules):
    """A king (2) and two men (1) a side step about, and capture by stepping on. An action is from and to."""

    name, board_shape, action_count, max_moves, plane_count = "sliders", (4, 5), 400, 200, 4
    fields = {"board": ("int8", (4, 5)), "steps": "int16"}

    def start(self, state):
        state.board[0, 1:4], state.board[3, 1:4] = (-1, -2, -1), (1, 2, 1)

    def legal(self, state, mask):
        sign = 1 - 2 * state.to_move
        for row, column, (down, right) in itertools.product(range(4), range(5), STEPS):
            if state.board[row, column] * sign > 0 and 0 <= row + down < 4 and 0 <= column + right < 5:
                action = self.action(5 * row + column, 5 * (row + down) + column + right)
                mask[action] = state.board[row + down, column + right] * sign <= 0

    def action(self, source, target):
        return 20 * source + target

    def play(self, state, action):
        source, target = divmod(action // 20, 5), divmod(action % 20, 5)
        if abs(state.board[target]) == 2:
            state.is_over, state.winner = True, state.to_move
        state.board[source], state.board[target] = 0, state.board[source]
        state.steps += 1
        state.to_move = 1 - state.to_move

    def observe(self, state, planes):
        for plane, piece in enumerate((1, 2, -1, -2)):
            for row, column in itertools.product(range(4), range(5)):
                planes[plane, row, column] = state.board[row, column] == piece * (1 - 2 * state.to_move)


def sliders(**members):
    return type("Variant", (Sliders,), members)


def with_cells(self, action):
    return [divmod(action // 20, 5), divmod(action % 20, 5)]


@pytest.mark.parametrize("members", [{}, {"action_cells": with_cells}])
def test_play_finds_the_actions_of_a_symmetry(members):
    game = load_game(sliders(board_symmetries="mirror", **members))
    mirrored = np.arange(20).reshape(4, 5)[:, ::-1].ravel()
    cells = np.indices((4, 5)).reshape(2, 20)
    can_occur = (np.abs(cells[:, :, None] - cells[:, None]).sum(axis=0) == 1).ravel()
    wanted = (20 * mirrored[:, None] + mirrored).ravel()
    assert (game.symmetries[1].actions == wanted)[can_occur].all() and can_occur.sum() == 62


def test_check_suggests_the_symmetry_that_holds():
    report = check_game(Sliders, games=20)
    assert report.symmetries == 0 and 'board_symmetries = ("mirror",)' in report.advice[0]
    assert report.plain_positions > 20 and min(report.microseconds.values()) > 0


def test_hand_written_symmetries_are_composed():
    class Ring(sparring.Rules):
        name, board_shape, action_count, max_moves, plane_count = "ring", (1, 5), 5, 5, 1
        fields = {"board": ("int8", (1, 5))}
        compiled = False

        def legal(self, state, mask):
            mask[:] = state.board[0] == 0

        def play(self, state, action):
            state.board[0, action] = 1
            state.is_over = state.board[0, action - 1] or state.board[0, (action + 1) % 5]
            state.to_move = 1 - state.to_move

        def observe(self, state, planes):
            planes[0] = state.board

        def symmetries(self, plane_count):
            turned, mirrored = np.roll(np.arange(5), 1), np.arange(5)[::-1]
            return [sparring.Symmetry(turned, turned), sparring.Symmetry(mirrored, mirrored)]

    assert check_game(Ring, games=5).symmetries == 9


@pytest.mark.parametrize("members", [{}, {"action_cells": with_cells}])
def test_pieces_that_move_get_a_board_names_and_two_clicks(members):
    game = load_game(sliders(**members))
    position = game.position("b4b3 c1c2 b3b2 c2b2")
    assert ["".join(row) for row in position.drawing().cells] == [".O.O.", ".O2...", ".....", "..X2X."]
    assert position.drawing().owners[1, 1] == 1 and position.drawing().notes == ["steps: 4"]
    assert sorted(position.legal_moves()) == ["c4b4", "c4c3", "d4d3", "d4e4"]
    assert position.play(str(20 * 17 + 12 + 1)) == position.play("C4C3")  # as the first release named it
    moves = {
        move["name"]: move
        for move in board_view(Walk(final=position, before=[], moves=[]), [], None)["moves"]
    }
    assert (moves["c4c3"]["source"], moves["c4c3"]["targets"]) == ([3, 2], [[2, 2]])


def test_the_policy_tells_a_move_from_its_reverse():
    import torch

    (game,), settings = plan(
        (sliders(action_cells=with_cells),), None, None, [{"method": "gumbel", "iterations": 1}], None
    )
    network = scrambled(build_network(game, ("policy",), settings.network), seed=0)
    logits = network(torch.from_numpy(game.observations(game.start_states(1))))["policy"].reshape(20, 20)
    assert all(abs(logits[cell, cell + 1] - logits[cell + 1, cell]) > 1e-4 for cell in range(4))


@pytest.mark.parametrize("search", [PUCT, Gumbel, RMCTS])
def test_unused_actions_change_no_search(search):
    results = []
    for members in ({}, {"action_count": 4096}):
        game = load_game(sliders(**members))
        results.append(
            search(game, constant_evaluator).run(random_states(game, 6, 9), rng=np.random.default_rng(0))
        )
    narrow, wide = results
    assert wide.actions.tolist() == narrow.actions.tolist() and not wide.policy[:, 400:].any()
    for name in ("policy", "visits", "action_values"):
        np.testing.assert_allclose(getattr(wide, name)[:, :400], getattr(narrow, name), atol=1e-6)


def test_a_sample_keeps_only_the_legal_part_of_a_wide_policy():
    wide = sliders(action_count=4096, board_symmetries=["mirror"])
    (game,), settings = plan((wide,), None, None, [{"method": "gumbel", "iterations": 1}], None)
    states, codec = random_states(game, 20, 9), codec_for(game, settings)
    legal = game.legal_masks(states)
    policy = (legal / legal.sum(axis=1, keepdims=True)).astype(np.float16)
    packed = codec.pack({"state": states, "action": legal.argmax(axis=1)}, {"policy": policy})
    batch = codec.unpack(packed, np.random.default_rng(0))
    assert packed["policy"].shape[1] < 64 and (batch["legal"] != legal).any()
    assert np.allclose(batch["policy"], batch["legal"] / legal.sum(axis=1, keepdims=True), atol=1e-3)


def overflowing(self, state, action):
    Sliders.play(self, state, action)
    if state.is_over and state.ply > 40:  # in few games
        state.steps += 40_000


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"play": overflowing},
            r"overflow in play .*line \d+: the field steps is int16 and cannot hold 40\d+; .* moves: \w{4} ",
        ),
        ({"margin": lambda self, state: 1 // (state.ply - 9), "max_margin": 1}, "ZeroDivisionError"),
        (
            {"board_symetries": ["mirror"]},
            "Variant.board_symetries is never used; did you mean board_symmetries",
        ),
    ],
)
def test_a_hidden_fault_stops_check_and_training_alike(members, message):
    for check in (check_game, lambda rules: sparring.games.check_quickly(load_game(rules))):
        with pytest.raises(RulesError, match=message):
            check(sliders(**members))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"action_cells": lambda self, action: [divmod(action, 5)]},
            r"action_cells\(20\) has \(4, 0\), off the board",
        ),
        (
            {"action_cells": lambda self, action: (0, 0)},
            r"action_cells\(0\) must give a list of \(row, column\)",
        ),
        ({"fields": {"board": [0] * 20}}, "the field board needs a type such as"),
        ({"fields": {"board": list}}, "the field board needs a type such as"),
        ({"board_symmetries": ["transpose"]}, "needs a square board"),
    ],
)
def test_a_wrong_declaration_is_named(members, message):
    with pytest.raises(RulesError, match=message):
        check_game(sliders(**{"board_symmetries": ["mirror"]} | members), games=5)


def test_an_instance_brings_its_options(tmp_path):
    mancala = type(load_game(ROOT / "examples" / "mancala.py").rules)
    run = train_tiny(tmp_path / "run", mancala(3, seeds=2))
    assert run.games[0] == "mancala:pits=3,seeds=2"
    assert sparring.resume(run.folder, iterations=1).iterations == 4
    assert sparring.match(mancala(3, 2), run.agent, "random", games=2).players[1] == "random"
    with pytest.raises(sparring.InputError, match="pits=3,seeds=2"):
        sparring.load_player(run.agent, mancala)


def test_a_wrapped_object_is_played_on_and_not_replayed(tmp_path):
    wrapped = type(load_game(ROOT / "examples" / "wrapped_nim.py").rules)
    made = []

    class Counted(wrapped):
        def make_move(self, game, move):
            made.append(move)
            super().make_move(game, move)

    position = load_game(Counted).position("0_3 1_1 1_1 2_4 1_1")
    assert len(made) == 5 and position.legal_moves() == ["1_1", "2_1"]
    assert position.play("1_1").play("2_1").winner == 0
    assert train_tiny(tmp_path / "run", wrapped).iterations == 3


def test_morris_has_the_symmetries_of_a_square():
    report = check_game(ROOT / "examples" / "morris.py", games=10)
    assert report.compiled and report.symmetries == 7


def test_a_users_text_stays_text_in_a_notebook():
    game = load_game(
        sliders(draw=lambda self, state: sparring.Drawing([["<b>"]], ["<i>"], notes=["<script>"]))
    )
    assert not any(tag in game.position()._repr_html_() for tag in ("<b>", "<i>", "<script>"))


def test_the_notebook_runs_in_a_real_kernel(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(shutil.copy(ROOT / "examples" / "own_game.ipynb", tmp_path), as_version=4)
    for cell in notebook.cells:
        cell.source = cell.source.replace("minutes=1", "iterations=4")
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    check, progress, score, first, second = (
        cell.outputs[-1].data for cell in notebook.cells if cell.get("outputs")
    )
    assert "compiled=True" in check["text/plain"] and '<progress value="1.000"' in progress["text/html"]
    assert float(score["text/plain"]) >= 0.8
    assert first["text/html"].count(">X<") == 1 and second["text/html"].count(">O<") == 2
