"""The page in Chromium and Firefox. With SPARRING_SCREENSHOTS set to a folder, each board is saved there."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from firefox import firefox
from helpers import GAMES, MANCALA, ROOT, TIC_TAC_TOE, launch_chromium
from many_games import OH_HELL
from playwright.sync_api import expect, sync_playwright

import sparring

expect.set_options(timeout=120_000)  # a game's first use compiles it


@pytest.fixture(scope="module")
def run(tiny_run, tmp_path_factory):
    return shutil.copytree(tiny_run.folder, tmp_path_factory.mktemp("served") / "<b>run")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)


@pytest.fixture(scope="module")
def address(browser, run):
    command = [sys.executable, "-m", "sparring", "serve", run.name, "--port", "0"]
    command += ["--game", "connect4", "--game", MANCALA, "--game", TIC_TAC_TOE, "--game", OH_HELL]
    command += ["--game", ROOT / "examples/pig.py", "--game", ROOT / "examples/morris.py"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=run.parent) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
        finally:
            server.terminate()
    assert server.returncode == 0


@pytest.fixture
def page(browser, address):
    context, faults = browser.new_context(viewport={"width": 1100, "height": 800}), []
    page = context.new_page()
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on(
        "request", lambda request: request.url.startswith((address, "blob:")) or faults.append(request.url)
    )
    page.goto(address)
    expect(page.locator("#status")).to_have_text("Red to move.")
    page.click("#advanced summary")
    yield page
    context.close()
    assert not faults


def start(page, game, sides=("person", "person"), **options):
    page.select_option("#game", game)
    for name, value in options.items():
        page.fill(f"[name={name}]", str(value))
    with page.expect_response("**/position"):
        page.click("#new")
    page.wait_for_function("game => JSON.parse(sessionStorage['sparring-game-2']).game === game", arg=game)
    for side, player in enumerate(sides):
        page.select_option(f"#player-{side}", player)
        page.wait_for_function(
            "([side, player]) => JSON.parse(sessionStorage['sparring-game-2']).sides[side] === player",
            arg=[side, player],
        )


def click(page, *cells):
    for cell in cells:
        page.click(f'#board [data-key="{cell}"]')


def expect_moves(page, moves):
    expect(page.locator("#history li")).to_have_text(
        [f"{n}. {move}" for n, move in enumerate(moves.split(), 1)]
    )


def load(page, tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8")
    page.set_input_files("#file", tmp_path / name)


def photograph(page, name):
    if folder := os.environ.get("SPARRING_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


# Each move, and the cells or buttons that make it.
OPENINGS = {
    "connect4": {"4": ["0,3"], "3": ["5,2"]},
    "gomoku": {"e5": ["4,4"], "f4": ["3,5"]},
    "othello": {"f5": ["4,5"], "d6": ["5,3"]},
    "hex": {"c2": ["1,2"], "swap": ["Swap"], "f6": ["5,5"]},
    "go": {"C3": ["6,2"], "pass": ["Pass"], "G7": ["2,6"]},
    "dots-and-boxes": {"a1b1": ["0,1"], "a1a2": ["1,0"], "a2b2": ["2,1"], "b1b2": ["1,2"]},
    "animal-shogi": {"b2b3": ["2,1", "1,1"], "c4b3": ["0,2", "1,1"], "C@a2": ["🐤 chick", "2,0"]},
    "gardner-chess": {
        "b2b3": ["3,1", "2,1"],
        "e4e3": ["1,4", "2,4"],
        "b3c4": ["2,1", "1,2"],
        "a4a3": ["1,0", "2,0"],
        "c4d5n": ["1,2", "0,3", "Promote to knight"],
    },
    "mancala": {"3": ["1,3"], "6": ["1,6"], "1": ["0,6"]},
    "morris": {"a1": ["0,0"], "d2": ["1,3"]},
    "tic-tac-toe": {"b2": ["1,1"], "a1": ["0,0"]},
}


@pytest.mark.parametrize("game", OPENINGS)
def test_moves_are_made_by_clicking_and_an_agent_answers(page, game):
    assert set(GAMES) - {"backgammon", "2048"} < OPENINGS.keys()  # those have tests of their own
    start(page, game)
    played = []
    for move, clicks in OPENINGS[game].items():
        for target in clicks:
            click(page, target) if "," in target else page.locator(
                "#table button:enabled", has_text=target
            ).click()
        played.append(move)
        expect_moves(page, " ".join(played))
    page.select_option("#strength", "100")
    page.select_option("#player-0", "solver")
    page.select_option("#player-1", "solver")
    page.click("#pause:has-text('Go on')")
    expect(page.locator("#history li").nth(len(played) + 1)).to_be_visible()
    photograph(page, game)


def test_the_page_rolls_in_backgammon_and_undo_does_not_roll_anew(page, tmp_path):
    start(page, "backgammon")
    load(page, tmp_path, "game.txt", "31")
    expect(page.locator("#status")).to_have_text("Chance gave 31. Black to move.")
    click(page, "2,4", "2,8")
    expect_moves(page, "31 8/5")
    click(page, "2,7")
    photograph(page, "backgammon")
    click(page, "2,8")
    expect(page.locator("#status")).to_have_text(re.compile(r"Chance gave \d\d. White to move."))
    expect(page.locator("#turns li").last).to_have_text("Black 31: 8/5 6/5")
    expect(page.locator("#board .moved")).to_have_count(2)
    photograph(page, "backgammon-turn")
    rolled = page.locator("#history li").last.inner_text()
    for _ in range(3):
        page.click("#undo")
        expect_moves(page, "31 8/5")
        page.fill("#move", "24/23")
        page.press("#move", "Enter")
        expect(page.locator("#history li").nth(3)).to_have_text(rolled)


def test_2048_is_played_by_keys_and_buttons_on_a_phone(page, tmp_path):
    page.set_viewport_size({"width": 360, "height": 700})
    start(page, "2048", sides=())
    load(page, tmp_path, "game.txt", "2@a1 2@b1")
    expect_moves(page, "2@a1 2@b1")
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#status")).to_have_text(re.compile(r"Chance gave [24]@\w\d. Score: 4."))
    page.click("#choices button >> text=down")
    expect(page.locator("#history li")).to_have_count(6)
    page.click("#first")
    page.click("#history button >> nth=1")
    expect(page.locator("#status")).to_have_text("Chance gave 2@a1 2@b1. Score: 0.")
    page.drag_and_drop('#board [data-key="1,0"]', '#board [data-key="1,3"]')
    for key in ("Down", "Left", "Up", "Right"):  # faster than the server answers; the new tiles may block one
        page.keyboard.press(f"Arrow{key}")
    expect(page.locator("#history li").nth(9)).to_be_visible()
    expect(page.locator("#history li").nth(2)).to_have_text("3. right")
    expect(page.locator("#player-1")).to_be_hidden()
    page.select_option("#analyst", "minimax")
    expect(page.locator("#line")).to_contain_text("Main line")
    photograph(page, "2048")


def test_a_game_is_finished_by_keyboard_at_phone_width_and_survives_a_reload(page):
    page.set_viewport_size({"width": 360, "height": 700})
    start(page, "connect4")
    page.focus("#board [tabindex='0']")
    for count in range(1, 8):
        page.keyboard.press("Enter")
        expect(page.locator("#history li")).to_have_count(count)
        page.keyboard.press("ArrowRight" if count % 2 else "ArrowLeft")
    page.reload()
    expect(page.locator("#status")).to_have_text("Red wins. 4 in a row.")
    expect(page.locator("#board .stressed")).to_have_count(4)
    expect_moves(page, "1 2 1 2 1 2 1")
    page.click("#advanced summary")
    page.select_option("#analyst", "solver")
    expect(page.locator("#worst button").first).to_contain_text("6. 2")
    expect(page.locator("#worst button").first).to_contain_text("better 1")
    expect(page.locator("#progress")).to_contain_text("done")
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360
    photograph(page, "phone")


def test_the_second_side_another_size_and_undo(page):
    start(page, "connect4", ("<b>run", "person"), width=5, height=4)
    expect(page.locator("#history li")).to_have_count(1)
    expect(page.locator("#board .cell")).to_have_count(20)
    page.fill("#move", "2")
    page.press("#move", "Enter")
    expect(page.locator("#history li")).to_have_count(3)
    page.click("#back")
    expect(page.locator("#history [aria-current=true]")).to_have_text("2. 2")
    expect(page.locator("#board .cell.open")).to_have_count(0)  # it is the computer's turn
    page.click("#back")
    expect(page.locator("#history [aria-current=true]")).to_contain_text("1. ")
    with page.expect_response("**/move"):  # the same move again gets a new answer
        click(page, "0,1")
    expect(page.locator("#history [aria-current=true]")).to_contain_text("3. ")
    page.click("#undo")
    expect(page.locator("#history [aria-current=true]")).to_contain_text("1. ")
    page.fill("[name=width]", "99")
    page.click("#new")
    expect(page.locator("#error")).to_contain_text("from 1 to 32")
    expect(page.locator("#error")).to_be_in_viewport()
    expect(page.locator("#history [aria-current=true]")).to_contain_text("1. ")


def test_two_agents_wait_to_be_told_and_finish_a_game(page):
    start(page, "tic-tac-toe", ("solver", "minimax"))
    page.click("#pause:has-text('Go on')")
    expect(page.locator("#status")).to_have_text(re.compile("A draw|wins"))


def test_a_record_is_loaded_analysed_and_saved(page, tmp_path):
    load(
        page,
        tmp_path,
        "game.sgf",
        "(;SZ[9]KM[7.5]PB[<i>古力]AB[cc][gg];W[ee]C[<script>x</script>];W[gc])(;SZ[9])",
    )
    expect(page.locator("#status")).to_have_text("Black (<i>古力) to move.")
    page.click("#back")
    expect(page.locator("#comment")).to_have_text("<script>x</script>")
    page.select_option("#analyst", "builtin")  # rollouts would now and then advise a pass, which has no point
    expect(page.locator("#board .advice.best")).to_have_count(1)
    expect(page.locator("#line")).to_contain_text("Main line")
    expect(page.locator("#graph polyline")).to_have_attribute("points", re.compile(r"^(\S+ ){3}\S+$"))
    photograph(page, "analysis")
    with page.expect_download() as download:
        page.click("#save")
    saved = sparring.review("go", "random", download.value.path())
    assert saved.players[0] == "<i>古力" and [(move.player, move.played) for move in saved.positions] == [
        (1, "E5"),
        (1, "G7"),
    ]
    page.fill("#number", "1")
    page.press("#number", "Enter")
    load(page, tmp_path, "bad.pgn", '[Event "?"]\n1. f5 a1')
    expect(page.locator("#error")).to_contain_text("Othello, move 2: illegal move 'a1'")
    expect(page.locator("#game")).to_have_value("go")
    expect(page.locator("#history li")).to_have_count(3)


def test_a_runs_curves_are_live_and_its_checkpoints_play(page, run):
    page.click("text=Runs")
    expect(page.locator("#runs-view h2")).to_have_text("<b>run")
    expect(page.locator("#runs-view")).to_contain_text("3 iterations")
    sparring.resume(run, iterations=2)
    expect(page.locator("#runs-view")).to_contain_text("5 iterations")
    expect(page.locator("#runs-view polyline").last).to_have_attribute(
        "points", re.compile(r"^(\S+ ){4}\S+$")
    )
    page.select_option("#runs-view select", "#1")
    page.click("text=Play Connect 4")
    expect(page.locator("#player-1")).to_have_value("<b>run#1")
    with page.expect_request("**/move") as asked:
        click(page, "0,0")
    expect(page.locator("#history li")).to_have_count(2)
    assert asked.value.post_data_json["iteration"] == 1


def test_a_game_of_go_is_counted_without_dead_stones_which_a_click_corrects(page, tmp_path):
    walls = "".join(f";B[e{row}];W[f{row}]" for row in "abcdefghi")
    (tmp_path / "over.sgf").write_text(f"(;SZ[9]KM[7.5]{walls};B[];W[be];B[];W[])")
    page.set_input_files("#file", tmp_path / "over.sgf")
    expect(page.locator("#status")).to_have_text(
        "Black wins by 1.5. Black has 45 points, and White 36 and 7.5 komi."
    )
    expect(page.locator(".territory")).to_have_count(63)
    photograph(page, "count")
    expect(page.locator(".cell.dead")).to_have_attribute("data-key", "4,1")
    click(page, "4,1")
    expect(page.locator("#status")).to_contain_text("White wins by 35.5.")
    page.click("#back")
    expect(page.locator("#status")).to_contain_text("to move")
    page.click("#forward")
    expect(page.locator("#status")).to_contain_text("White wins by 35.5.")


def test_a_level_a_hint_and_a_switch(page):
    page.click("#advanced summary")  # closes it
    expect(page.locator("#player-1")).not_to_contain_text("solver")
    start(page, "hex", size=5)
    page.get_by_role("switch").set_checked(False)
    page.click("#new")
    page.wait_for_function("() => JSON.parse(sessionStorage['sparring-game-2']).options.swap === 'false'")
    page.click("#hint")
    expect(page.locator("#status")).to_contain_text("Try ")
    start(page, "othello", ("person", "builtin"))
    page.select_option("#level", "2")
    page.wait_for_function("() => JSON.parse(sessionStorage['sparring-game-2']).level === '2'")
    with page.expect_request("**/move") as asked:
        click(page, "2,3")
    assert asked.value.post_data_json["level"] == 2
    expect(page.locator("#history li")).to_have_count(2)


def test_a_card_game_for_four_shows_a_person_their_own_hand_until_it_ends(page):
    start(page, "oh-hell", sides=(), players=4)
    expect(page.locator("#choices button:enabled")).to_have_count(6)
    expect(page.locator("#seats select")).to_have_count(4)
    dealt = [text.partition(" ")[2] for text in page.locator("#history li").all_inner_texts()]
    assert [name != "not seen" for name in dealt] == [True, False, False, False] * 5
    assert sorted(page.locator("#board .word").all_text_contents()) == sorted(dealt[::4])
    photograph(page, "oh-hell")
    page.click("#choices button >> text=bid1")
    for left in range(5, 0, -1):
        expect(page.locator("#board .word")).to_have_count(left)
        expect(page.locator("#undo")).to_be_disabled()
        page.click("#board .cell.open >> nth=0")
    expect(page.locator("#status")).to_contain_text("Fourth player")
    expect(page.locator("#status")).to_contain_text("Payoffs")
    expect(page.locator("#history")).not_to_contain_text("not seen")

    page.select_option("#player-1", "person")
    expect(page.locator("#hand-over")).to_have_text("Show the view of the first player")
    expect(page.locator("#board .word")).to_have_count(0)
    page.click("#hand-over")
    page.click("#choices button >> text=bid0")
    page.click("text=Hide my view")
    page.click("text=Show the view of the second player")
    expect(page.locator("#choices button:enabled")).to_have_count(6)


def test_a_move_in_a_record_makes_a_side_line_which_is_saved_with_all_else(page, tmp_path):
    load(
        page, tmp_path, "a.txt", '[Variant "gardner"]\n[WhiteElo "1500"]\n1. b3! {good} (1. a3 {dull}) cxb3 *'
    )
    expect_moves(page, "b2b3 c4b3")
    page.click("#back")
    expect(page.locator("#others button")).to_have_text("1. a2a3")
    click(page, "1,4", "2,4")
    expect_moves(page, "b2b3 e4e3")
    photograph(page, "side-line")
    with page.expect_download() as download:
        page.click("#save")
    text = " ".join(Path(download.value.path()).read_text().split())
    assert '[WhiteElo "1500"]' in text and "1. b3! {good} (1. a3 {dull}) 1... cxb3 (1... e3) *" in text
    page.click("#main-line")
    expect_moves(page, "b2b3 c4b3")
    page.click("#undo")  # it steps back, and drops nothing of the record
    expect(page.locator("#history [aria-current=true]")).to_have_text("1. b2b3")
    expect_moves(page, "b2b3 c4b3")


def test_buttons_keep_their_places(page):
    start(page, "pig")
    places = "[...document.querySelectorAll('#table button')].map((b) => [b.offsetLeft, b.offsetTop]).join()"
    expect(page.locator("#choices button")).to_have_text(["roll", "hold"])
    seen = {page.evaluate(places)}
    for count in range(2, 12, 2):
        page.dblclick("#choices button >> text=roll")
        seen.add(page.evaluate(places))
        expect(page.locator("#history li")).to_have_count(count)
        seen.add(page.evaluate(places))
    assert len(seen) == 1 and "hold" not in page.inner_text("#history")
    photograph(page, "pig")


def test_the_computer_plays_rules_that_it_has_not_learnt_and_a_rematch_changes_sides(page):
    start(page, "gomoku", ("person", "builtin"), line=2)
    expect(page.locator("#notes")).to_contain_text("not learnt these rules")
    click(page, "4,4")
    expect(page.locator("#history li")).to_have_count(2)
    page.click("#board .cell.open[data-key^='3,']:is([data-key$=',3'], [data-key$=',4']) >> nth=0")
    expect(page.locator("#status")).to_have_text("You win! Black wins. 2 in a row.")
    page.click("#rematch")
    expect(page.locator("#history li")).to_have_count(1)
    expect(page.locator("#player-1")).to_have_value("person")


def test_a_game_is_played_taken_back_reloaded_and_loaded_in_firefox(address, tmp_path):
    with firefox(tmp_path) as tab:
        tab.send("Navigate", url=address)
        for count in (2, 4):
            tab.wait_for("#status", "Red to move.")
            tab.click('#board [data-key="0,3"] .hole')
            tab.wait_for("#history", f"{count}. ")
        tab.click("#undo")
        tab.wait_for("#history li:last-child", "2. ")
        tab.send("Refresh")
        tab.wait_for("#history li:last-child", "2. ")
        (tmp_path / "won.txt").write_text("1 2 1 2 1 2 1")
        tab.send("ElementSendKeys", id=tab.find("#file"), text=str(tmp_path / "won.txt"))
        tab.wait_for("#status", "Red wins. 4 in a row.")
