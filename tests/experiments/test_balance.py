"""Verdicts on games whose answer is known."""

import re
from pathlib import Path

import pytest
from helpers import ROOT, TIC_TAC_TOE, train_tiny
from many_games import OH_HELL

import sparring
from sparring.experiments import verdict
from sparring.experiments._balance import variants
from sparring.experiments._balance.findings import examine
from sparring.search import Solver

SOLVER = "solver:simulations=20000"
PAINT = ROOT / "examples" / "paint.py"


def test_tic_tac_toe_is_a_draw_that_random_play_hides(cli):
    (found,) = cli("balance", TIC_TAC_TOE, SOLVER, "--games", 200, "--json").json()["variants"]
    assert found["draws"] == 1 and found["length"]["mean"] == 9 and found["distinct_games"] > 30
    # Of random games the first player wins 58.49%, and 12.70% are drawn.
    low, high = found["levels"][0]["seats"][0]["interval"]
    assert low < 0.5849 + 0.1270 / 2 < high and low > 0.5
    assert "every strong game ended level" in Path("runs/tic-tac-toe-balance/balance.html").read_text()


def test_the_swap_turns_hex_round(tmp_path):
    plain, swapped = sparring.balance(
        "hex:size=3", SOLVER, vary="swap=false,true", games=40, out=tmp_path
    ).variants
    assert [[seat.score for seat in own.seats] for own in (plain, swapped)] == [[1, 0], [0, 1]]
    assert verdict(plain)[0].startswith("The first seat is favoured")
    assert verdict(swapped)[0].startswith("The second seat is favoured")
    # The middle row and the short diagonal win.
    assert {move.move for move in plain.first_moves if move.score > 0.9} == {"a2", "b2", "c2", "a3", "c1"}
    assert plain.lead_changes == 0


@pytest.mark.slow
def test_connect4_on_a_solved_board_is_a_draw(tmp_path):
    (found,) = sparring.balance(
        "connect4:width=4,height=4", "solver:simulations=5000", games=30, out=tmp_path
    ).variants
    assert found.favoured is None and found.draws > 0.85 > found.levels[0].draws


@pytest.mark.parametrize("game", [TIC_TAC_TOE, OH_HELL])
def test_a_weak_player_gets_no_verdict(cli, game):
    assert "No verdict: the player may be too weak" in cli("balance", game, "random", "--games", 30).out


def test_it_trains_each_variant_from_the_last_and_goes_on_where_it_stopped(tmp_path, monkeypatch):
    trained = []

    def train(game, out, from_agent, **_):
        trained.append((game.options["bonus"], from_agent is not None))
        train_tiny(out, game, {"search.simulations": 2}, iterations=1, workers=1, from_agent=from_agent)

    def run(values):
        return sparring.balance(PAINT, vary=f"bonus={values}", games=4, out=tmp_path).variants

    monkeypatch.setattr(variants, "train", train)
    monkeypatch.setattr("sparring.arena._loading.AGENT_SIMULATIONS", 8)
    first, both = run("-30"), run("-30,30")
    assert trained == [(-30, False), (30, True)] and both[0] == first[0]
    assert [own.seats[0].score for own in both] == [1, 0]
    assert [own.is_inherited for own in both] == [False, True]


def test_a_games_text_stays_text_in_the_page(tmp_path):
    class Marked(type(sparring.load_game(TIC_TAC_TOE).rules)):
        name = "marked"

        def move_name(self, state, action):
            return f"<script>{action}"

        def draw(self, state):
            return sparring.Drawing([["<script>"] * 3] * 3, row_labels=["<script>"] * 3, notes=["<script>"])

    page = sparring.balance(Marked, "solver:simulations=50", games=4, out=tmp_path).page.read_text()
    assert "&lt;script&gt;" in page and "<script" not in page


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--vary", "size"], "OPTION=A,B"),
        (["--vary", "sise=3,4"], "sise"),
        (["--vary", "size=3,99"], "99"),
        (["--vary", "size=3,4", "--vary", "SIZE=5"], "twice|more than once"),
        (["solver", "--minutes", 1], "not both"),
        (["--games", 1], "number of games"),
        (["--out", "mine"], "holds no report"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, arguments, cause):
    Path("mine").mkdir()
    Path("mine/notes.txt").write_text("")
    assert re.search(cause, cli("balance", "hex", *arguments).refusal())
    assert not Path("runs").exists()


def test_a_match_gives_the_result_by_seat():
    result = sparring.match("hex:size=3,swap=false", SOLVER, SOLVER, games=10, opening_moves=0)
    assert (result.score, result.seat_wins, result.seat_scores) == (0.5, (10, 0), (1, 0))
    assert result.mean_length == sum(len(own.actions) for own in result.played) / 10


def test_estimates_that_the_results_belie_are_left_out(tmp_path):
    (found,) = sparring.balance(f"{PAINT}:bonus=30", "random", games=30, out=tmp_path).variants
    assert found.seats[0].score == 0 and not found.foresees
    assert found.first_moves == [] and found.lead_changes is None


def test_a_verdict_that_rests_on_a_missed_swap_is_withheld():
    game = sparring.load_game("hex:size=3")

    class NeverSwaps(Solver):
        def answer(self, request):
            plain = sparring.load_game("hex:size=3,swap=false")
            return Solver(plain).answer(request)

    found = examine(sparring.Player("blind", game, lambda alone: NeverSwaps(game, 5000)), "hex", 20, 0)
    assert found.seats[0].score == 1 and found.overlooked[1:] == ["swap"]
    assert verdict(found)[0].startswith("No verdict")
