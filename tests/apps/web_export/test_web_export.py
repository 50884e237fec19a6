"""An exported opponent against Python, in Node and in Chromium."""

import functools
import http.server
import json
import re
import shutil
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
from helpers import GAMES, ROOT, launch_chromium, system_program, train_tiny
from many_games import OH_HELL
from playwright.sync_api import expect, sync_playwright

import sparring
from sparring.apps._web_export.drawings import tabulated_drawings

PIG = f"{ROOT / 'examples' / 'pig.py'}:goal=20"
REPLAY = Path(__file__).with_name("replay.mjs")


def exported(folder, game, **training):
    """With no way of training, it is the shipped agent."""
    agent = sparring.train(game, out=folder / "run", workers=1, **training).agent if training else "builtin"
    return agent, sparring.export_web(agent, folder / "page", game=game)


def in_node(folder, body, given=None):
    script = f"""import {{ load }} from {json.dumps((folder / "sparring.mjs").as_uri())};
        import {{ replay }} from {json.dumps(REPLAY.as_uri())};
        const [game, given] = [await load(), {json.dumps(given)}];
        console.log(JSON.stringify(await (async () => {{ {body} }})()));"""
    command = [system_program("node"), "--input-type=module"]
    done = subprocess.run(command, input=script, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def seeded_game(game, seed):
    rng, positions, actions = np.random.default_rng(seed), [game.position()], []
    while not positions[-1].is_over and len(actions) < 90:
        actions.append(int(rng.choice(list(positions[-1].move_names))))
        positions.append(positions[-1].play(positions[-1].move_name(actions[-1])))
    return positions, actions


def assert_agrees(agent, result, spec, run_replay, tolerance=1e-3):
    game, rng = sparring.load_game(spec), np.random.default_rng(0)
    budgets = [0] if game.hides_information else [1, 60]
    players = [sparring.load_player(f"{agent}:simulations={own}", game, threads=1) for own in budgets]
    errors, are_same = [], []
    for positions, actions in (seeded_game(game, seed) for seed in (1, 2)):
        seen = run_replay({"actions": actions, "budgets": [{"simulations": own} for own in budgets]})
        for position, theirs in zip(positions, seen, strict=True):
            assert_same_position(position, theirs, result.defaults)
            for player, search in zip(players, theirs["searches"], strict=False):
                ours = player.search(position.state[None], rng)
                errors.append(abs(ours.values.flat[0] - search["value"]))
                are_same.append(ours.actions[0] == search["action"])
    # Sums are rounded in another order, which now and then sends a search another way.
    assert np.quantile(errors, 0.8) < tolerance and np.mean(are_same) > 0.85


def assert_same_position(position, theirs, defaults):
    game, record = position.game, position.state.view(position.game.dtype)[0]
    flags = [position.to_move, position.is_over, position.is_chance, position.winner]
    assert [theirs[key] for key in ("toMove", "isOver", "isChance", "winner")] == flags
    assert theirs["legal"] == np.flatnonzero(game.legal_masks(position.state[None])).tolist()
    assert theirs["odds"] == pytest.approx(game.odds(position.state[None])[0])
    assert game.is_scored or theirs["payoffs"] == pytest.approx(position.payoffs)
    for name in game.rules.fields:
        values = np.array(theirs["fields"][name], object)
        numbers = [int(own) if isinstance(own, str) else own for own in values.flat]
        assert (values.shape, numbers) == (record[name].shape, record[name].ravel().tolist())
    drawing = position.drawing(position.to_move)
    cells = [
        [{"text": text, "owner": drawing.owners.get((row, column))} for column, text in enumerate(texts)]
        for row, texts in enumerate(drawing.cells)
    ]
    assert "board" in defaults or theirs["drawing"]["cells"] == cells
    assert "notes" in defaults or theirs["drawing"]["notes"][: len(drawing.notes)] == list(drawing.notes)
    assert "move names" in defaults or theirs["names"] == position.legal_moves()


def node_replay(result):
    return functools.partial(in_node, result.folder, "return replay(game, given)")


@pytest.fixture(scope="module")
def connect4(tmp_path_factory):
    return exported(tmp_path_factory.mktemp("connect4"), "connect4")


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        browser = launch_chromium(playwright)
        page, faults = browser.new_page(viewport={"width": 360, "height": 700}, has_touch=True), []
        page.on("pageerror", faults.append)
        yield page
        assert not faults


def test_a_resnet_and_its_tree_agree_with_python_in_node_and_chromium(connect4, page, tmp_path):
    agent, result = connect4
    assert result.size < 3e6 and result.defaults == []
    assert_agrees(agent, result, "connect4", node_replay(result), tolerance=0.01)
    shutil.copy(REPLAY, folder := shutil.copytree(result.folder, tmp_path / "served"))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{server.server_port}/")
        script = """async (given) =>
            (await import("/replay.mjs")).replay(await (await import("/sparring.mjs")).load(), given)"""
        assert_agrees(agent, result, "connect4", functools.partial(page.evaluate, script), tolerance=0.01)
        server.shutdown()


def test_the_page_plays_from_a_file_on_a_phone(connect4, page):
    page.goto((connect4[1].folder / "index.html").as_uri())
    page.select_option("#level", "10")
    while not (status := page.text_content("#status")).startswith(("You have", "A draw")):
        expect(page.locator("#status")).to_have_text(re.compile("^(You|A draw)"), timeout=60_000)
        if status == "Your move.":
            page.locator("#board [aria-disabled=false]").first.tap()
    assert status == "You have lost: the second player has won."
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    stones = page.locator("#board button:not(:empty)").count()
    page.tap("#undo")
    expect(page.locator("#board button:not(:empty)")).to_have_count(stones - 2)


def test_the_module_refuses_what_cannot_be(connect4):
    body = """const start = game.start();
        const over = [0, 1, 0, 1, 0, 1, 0].reduce((own, move) => own.play(move), start);
        const tries = [() => start.play(7), () => start.play(-1), () => start.play("3"),
            () => start.play(1.5),
            () => over.play(2), () => game.choose(over), () => game.choose({}), () => (start.toMove = 1),
            ...[{ level: 11 }, { level: 1, seconds: 1 }, { seconds: -1 }, { simulations: 1e9 }].map(
                (options) => () => game.choose(start, options))];
        const failures = await Promise.allSettled(tries.map(async (attempt) => attempt()));
        const threat = [0, 1, 0, 1, 0].reduce((own, move) => own.play(move), start);
        const budgets = [{ level: 10 }, { seconds: 0.2 }];
        const answers = await Promise.all(budgets.map((own) => game.choose(threat, own)));
        return [failures.map((own) => own.status), answers];"""
    assert in_node(connect4[1].folder, body) == [["rejected"] * 12, [0, 0]]


@pytest.mark.slow
def test_a_users_game_with_dice_agrees_by_alpha_beta(tmp_path):
    agent, result = exported(tmp_path, PIG, iterations=3)
    assert_agrees(agent, result, PIG, node_replay(result))
    text = "".join(file.read_text() for file in result.folder.iterdir())
    assert str(tmp_path) not in text and str(ROOT) not in text


def test_a_game_with_secrets_for_three_agrees_and_shows_each_seat_its_own(tmp_path):
    agent, result = exported(tmp_path, OH_HELL, iterations=2)
    assert_agrees(agent, result, OH_HELL, node_replay(result))
    game = sparring.load_game(OH_HELL)
    deals = [seeded_game(game, seed) for seed in range(12)]
    body = """return given.map((actions) => {
        let position = game.start();
        return actions.map((action) => {
            const seen = [0, 1, 2].map((seat) => position.isSeenBy(seat));
            position = position.play(action);
            return seen;
        });
    })"""
    for (positions, _), theirs in zip(
        deals, in_node(result.folder, body, [own for _, own in deals]), strict=True
    ):
        ours = np.array([[own.is_seen_by(seat) for seat in range(3)] for own in positions[:-1]])
        assert not ours.all() and theirs == ours.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("game", GAMES[1:])
def test_every_shipped_agent_agrees(tmp_path, game):
    agent, result = exported(tmp_path, game)
    assert result.size < 3e6
    assert_agrees(agent, result, game, node_replay(result), tolerance=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("game", "training"),
    [
        (str(ROOT / "benchmarks/games_for_many/sowing.py"), {}),
        (str(ROOT / "examples/breakthrough.py"), {"method": "klent"}),
        ("gomoku:size=7", {"method": "td-policy"}),
        ("connect4", {"method": "gumbel", "settings": {"network.kind": "vit"}}),
    ],
)
def test_every_kind_of_agent_agrees(tmp_path, game, training):
    agent, result = exported(tmp_path, game, iterations=8, **training)
    assert_agrees(agent, result, game, node_replay(result), tolerance=0.01)


def test_what_cannot_be_exported_is_refused_and_nothing_is_written(cli, tmp_path):
    text = (ROOT / "examples" / "tic_tac_toe.py").read_text()
    needy = "            state.winner = state.to_move\n"
    line = text[: text.index(needy)].count("\n") + 1
    Path("needy.py").write_text(
        text.replace(needy, needy.replace("state.to_move", "int(eval(str(state.to_move)))"))
    )
    train_tiny(tmp_path / "run", "needy.py", iterations=1, workers=1)
    assert (
        f"needy.py, line {line} needs Python"
        in cli("export", "run", "page", "--to", "web", "--game", "needy.py").refusal()
    )
    assert "would be overwritten" in cli("export", "builtin", "run", "--to", "web", "--game", "hex").refusal()
    assert not Path("page").exists()


def test_a_drawing_that_no_table_holds_is_dropped():
    class Sums(sparring.load_game(ROOT / "examples" / "paint.py").rules.__class__):
        def draw(self, state):
            return sparring.Drawing(
                [[str(own) for own in row] for row in state.board], notes=[str(state.board.sum())]
            )

    found = tabulated_drawings(sparring.load_game(Sums))
    assert found["hasBoard"] and not found["hasNotes"]
