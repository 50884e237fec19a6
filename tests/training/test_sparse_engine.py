"""The sparse network and `td` in the one loop, and their agents in every command."""

import numpy as np
import onnxruntime
import pytest
from helpers import MANCALA, TIC_TAC_TOE, assert_same_run, metrics, random_states

import sparring
from sparring.games import Position
from sparring.networks import builtin_agent, load_agent, make_backend
from sparring.training._setup.planning import plan

SMALL = {
    "network.kind": "sparse",
    "network.channels": 32,
    "selfplay.lanes": 32,
    "selfplay.moves": 16,
    "learning.batch_size": 128,
    "ladder.share": 0,
}


def train_small(out, game="connect4", changes=None, **arguments):
    arguments = {"iterations": 3, "workers": 2} | arguments
    return sparring.train(game, out=out, settings=SMALL | (changes or {}), **arguments)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return train_small(tmp_path_factory.mktemp("td") / "run", "othello:size=6", iterations=60)


@pytest.mark.learns
def test_it_learns(run, tmp_path):
    untrained = train_small(tmp_path, "othello:size=6", {"learning.rate": 1e-9}, iterations=1)
    players = [f"{own.agent}:simulations=100,temperature=0.01" for own in (run, untrained)]
    assert sparring.match("othello:size=6", *players, games=100).score > 0.75


@pytest.mark.learns
def test_it_learns_a_users_game_with_extra_turns_and_fractional_planes(tmp_path):
    run = train_small(tmp_path, MANCALA, iterations=40)
    assert sparring.match(MANCALA, f"{run.agent}:simulations=0", "random", games=100).score > 0.85


@pytest.mark.parametrize("starts", ["initial", "geve", "gevc", "gesr", "gesc", "katago"])
def test_it_resumes_exactly_with_every_start_scheme(tmp_path, starts):
    changes = {"starts.kind": starts, "learning.final_rate_fraction": 1}
    whole = train_small(tmp_path / "whole", changes=changes, iterations=4)
    train_small(tmp_path / "parts", changes=changes, iterations=2)
    assert_same_run(whole.folder, sparring.resume(tmp_path / "parts", iterations=2).folder)
    assert metrics(whole.folder)[-1]["updates"] > 0


@pytest.mark.parametrize("method", ["alphazero", "gumbel", "rmcts", "klent", "qzero", "ppo", "dqn"])
@pytest.mark.learns
def test_every_method_learns_on_it(tmp_path, method):
    changes = {"search.simulations": 8, "selfplay.lanes": 64, "learning.rate": 0.02}  # for only 200 updates
    run = train_small(tmp_path, TIC_TAC_TOE, changes, method=method, iterations=25, workers=1)
    assert sparring.match(TIC_TAC_TOE, f"{run.agent}:simulations=0", "random", games=200).score > 0.7
    assert (
        sparring.match(TIC_TAC_TOE, f"{run.agent}:search=alphabeta,depth=2", "random", games=20).score > 0.7
    )


@pytest.mark.parametrize("search", ["puct", "gumbel", "rmcts", "alphabeta"])
def test_every_search_runs_with_an_agent_that_has_only_a_value(run, search):
    player = f"{run.agent}:search={search},simulations=30"
    assert sparring.match("othello:size=6", player, "random", games=20).score >= 0.8


def test_alphabeta_runs_with_a_resnet():
    assert sparring.match("connect4", "builtin:search=alphabeta,simulations=30", "random", games=4).score == 1


def test_the_ladder_rates_it(tmp_path):
    run = train_small(tmp_path, changes={"ladder.share": 0.5}, iterations=10)
    assert any(line.get("ratings") for line in metrics(run.folder))


@pytest.mark.slow
def test_a_study_sets_the_two_engines_side_by_side(tmp_path):
    (tmp_path / "study.toml").write_text(
        """
        games = "connect4"
        seeds = 1
        iterations = 2
        settings = { workers = 1, selfplay.lanes = 8, network.channels = 8 }
        variants = { Sparse.method = "td", ResNet.method = "gumbel" }

        [measure]
        games = 2
        points = 1
        opponents = "random"
        player = "simulations=8"
        tournament_games = 2
        """
    )
    assert sparring.compare(tmp_path / "study.toml", out=tmp_path / "out").finished == 2
    assert load_agent(tmp_path / "out/sparse/connect4/seed-0").description.network.kind == "sparse"


def test_analysis_has_a_value_for_each_move_and_a_main_line(run, cli):
    [position] = cli("analyze", "othello:size=6", run.agent, "--position", "e4", "--json").json()["positions"]
    values = [move["value"] for move in position["moves"]]
    assert position["value"] == values[0] == max(values) and len(set(values)) > 1
    assert len(position["line"]) > 3 and position["line"][0] == position["moves"][0]["move"]
    sparring.load_game("othello:size=6").position(" ".join(["e4", *position["line"]]))
    assert "Main line: " in cli("analyze", "othello:size=6", run.agent, "--position", "e4").out


def test_the_pages_lines_are_in_the_order_of_their_values(run):
    player = sparring.load_player(f"{run.agent}:simulations=5000")
    for state in random_states(player.game, 10, 8):
        lines = player.summarise(Position(player.game, state), scores_every_move=True).lines
        values = [line.value for line in lines]
        assert values == sorted(values, reverse=True)


def test_its_export_gives_the_kernels_values(run, tmp_path):
    assert list(sparring.export(run.agent, tmp_path / "agent.onnx")["outputs"]) == ["value"]
    game = sparring.load_game("othello:size=6")
    planes = game.observations(random_states(game, 32, 11))
    [values] = onnxruntime.InferenceSession(tmp_path / "agent.onnx").run(None, {"planes": planes})
    backend = make_backend("sparse", load_agent(run.agent).network(game), game)
    np.testing.assert_allclose(values, backend(planes)["value"], atol=0.01)


def test_another_size_gets_one_line_that_says_what_would_work(run, cli):
    assert "network.kind=resnet" in cli("match", "othello", run.agent, "random").refusal()
    assert "network.kind=resnet" in cli("train", "othello", "--from", run.agent).refusal()
    both = ("othello:size=4", "othello:size=6")
    assert "network.kind=resnet" in cli("train", *both, "--set", "network.kind=sparse").refusal()


@pytest.mark.parametrize(
    ("games", "given", "wanted"),
    [
        (["othello"], {"minutes": 10, "seed": 3}, ("td", "sparse")),
        (["gardner-chess"], {}, ("td", "sparse")),
        (["othello:size=6"], {}, ("gumbel", "resnet")),
        (["connect4"], {}, ("gumbel", "resnet")),
        (["connect4"], {"method": "td"}, ("td", "sparse")),
        (["othello"], {"method": "gumbel"}, ("gumbel", "resnet")),
        (["othello"], {"network.kind": "resnet"}, ("gumbel", "resnet")),
        (["othello"], {"search.simulations": 8}, ("td", "sparse")),
        (["othello", "othello:size=6"], {}, ("gumbel", "resnet")),
    ],
)
def test_only_the_method_and_the_kind_choose_the_engine(games, given, wanted):
    settings = plan(tuple(games), None, None, [given], None)[1]
    assert (settings.method, settings.network.kind) == wanted


def test_patterns_come_from_the_board_and_need_no_planes_of_the_games_own():
    network = plan(("gomoku",), None, None, [{}], None)[1].network
    assert network.planes == "default" and network.patterns == "shared"


def test_builtin_is_sparse_on_its_own_board_and_a_resnet_wherever_one_is_needed(tmp_path):
    othello = sparring.load_game("othello")
    assert builtin_agent(othello).description.network.kind == "sparse"
    assert not builtin_agent(large := sparring.load_game("gomoku:size=15")).has_not_seen(large)
    assert builtin_agent(sparring.load_game("othello:size=6")).description.network.kind == "resnet"
    assert "policy" in sparring.export("builtin", tmp_path / "agent.onnx", game="othello")["outputs"]
    small = {"method": "gumbel", "selfplay.lanes": 8, "ladder.share": 0}
    plain = sparring.train(othello, from_agent="builtin", iterations=1, out=tmp_path / "plain")
    named = sparring.train(
        othello, from_agent="builtin", iterations=1, out=tmp_path / "named", settings=small
    )
    assert load_agent(plain.agent).description.network == builtin_agent(othello).description.network
    assert load_agent(named.agent).description.network == builtin_agent(othello, "resnet").description.network
