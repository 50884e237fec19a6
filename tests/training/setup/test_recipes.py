import ast
import time

import pytest
from helpers import FIXTURES, GAMES, MANCALA, ROOT, TIC_TAC_TOE, metrics

import sparring
from sparring.methods import METHODS
from sparring.settings import flatten
from sparring.training._recipe import measurements
from sparring.training._recipe.engine import explanation
from sparring.training._setup import planning
from sparring.training._setup.planning import plan


def planned(game, **given):
    return plan((game,), None, None, [{"workers": 2, "speed": 1} | given], None)[1]


def test_the_size_follows_the_budget_the_cores_and_the_board():
    assert [planned("connect4", minutes=minutes).network.blocks for minutes in (1, 2, 5, 30)] == [2, 4, 6, 8]
    assert planned("connect4") == planned("connect4", minutes=5)
    assert planned("connect4", iterations=1000).network.blocks == 2
    many = planned("connect4", minutes=1, workers=16)
    assert (many.network.blocks, many.learning.batch_size) == (6, 1024)
    assert planned("hex", minutes=10).network.blocks == 4


def test_a_slow_machine_gets_a_smaller_network_and_other_budgets_never_ask_the_clock(monkeypatch):
    for speed, blocks in ((2.0, 6), (1.0, 4), (0.2, 2)):
        monkeypatch.setattr(planning, "measure_speed", lambda *arguments, speed=speed: speed)
        settings = planned("connect4", minutes=5, speed=None, workers=1)
        assert (settings.speed, settings.network.blocks) == (speed, blocks)
    assert planned("connect4", iterations=5, speed=None).speed is None


def test_slow_rules_lower_the_measured_speed():
    class Slow(type(sparring.load_game(TIC_TAC_TOE).rules)):
        compiled = False

        def observe(self, state, planes):
            time.sleep(0.01)

    most = 100 * 9 / measurements._REFERENCE_CELLS_PER_SECOND  # it cannot pass 100 positions a second
    assert 0 < measurements.measure_speed(sparring.Game(Slow()), threads=1) < 1.25 * most


def test_the_profile_is_what_the_rules_imply():
    """Dots-and-Boxes has 40 lines, and each move takes one away."""
    profile = measurements.profile_of(sparring.load_game("dots-and-boxes"))
    assert profile[:4] == pytest.approx((20.5, 40, 0, 1 / 40))


@pytest.mark.parametrize("game", [*GAMES, MANCALA, TIC_TAC_TOE])
def test_the_engine_follows_how_a_game_plays_and_the_run_says_why(game):
    is_sparse = game in ("othello", "gomoku", "animal-shogi", "gardner-chess", "backgammon", "2048", MANCALA)
    settings = planned(game)
    assert settings.network.kind == ("sparse" if is_sparse else "resnet")
    line = explanation(sparring.load_game(game), settings)
    assert line.startswith("Recipe: the sparse engine, since" if is_sparse else "Recipe: a ResNet, since")


def test_the_recipe_names_no_game():
    for file in (ROOT / "src" / "sparring" / "training").rglob("*.py"):
        texts = [
            node.value for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.Constant)
        ]
        assert not set(texts) & set(GAMES), file


def test_a_wide_game_grows_if_it_says_how_and_its_network_can():
    boards = {game: planned(game).growth.boards for game in ("hex", "go", "dots-and-boxes", "connect4")}
    assert list(boards.values()) == ["size=5 size=6 size=8", "size=5 size=7", "width=3,height=3", ""]
    for given in ({"iterations": 9}, {"network.action_head": "dense"}, {"growth.boards": ""}):
        assert not planned("hex", **given).growth.boards


@pytest.mark.parametrize(
    ("game", "key", "value"),
    [
        ("othello", "td.epsilon", 0.1),
        ("othello", "learning.rate", 0.001),
        ("gomoku", "network.channels", 64),
        ("hex", "method", "gumbel"),
        ("hex", "network.blocks", 2),
        ("hex", "starts.kind", "initial"),
        ("go", "search.simulations", 50),
        ("connect4", "reward", "shaped"),
    ],
)
def test_a_setting_changes_only_what_it_names(game, key, value):
    assert flatten(planned(game, **{key: value}).model_dump()) == flatten(planned(game).model_dump()) | {
        key: value
    }


@pytest.mark.parametrize(
    ("game", "key", "mend"),
    [
        ("othello", "network.blocks", {"network.kind": "resnet"}),
        ("othello", "search.exploration", {"method": "gumbel"}),
        ("connect4", "search.depth", {"method": "td"}),
        ("connect4", "klent.alpha", {"method": "klent"}),
        ("connect4", "network.attention_heads", {"network.kind": "vit"}),
    ],
)
def test_a_setting_without_use_is_refused_with_what_would_work(game, key, mend):
    with pytest.raises(sparring.InputError, match=f"no use for {key}; .*{next(iter(mend.values()))}$"):
        planned(game, **{key: 1})
    assert flatten(planned(game, **{key: 1}, **mend).model_dump())[key] == 1


def test_constants_go_with_a_methods_class():
    sparring.register_method("mine", type("Mine", (METHODS["klent"],), {"recipe": {"klent.beta": 0.5}}))
    ours, theirs = (flatten(planned("go", method=name).model_dump()) for name in ("klent", "mine"))
    assert theirs["code"]
    assert theirs == ours | {"code": theirs["code"], "method": "mine", "klent.beta": 0.5}


@pytest.mark.parametrize("game", ["go", "hex", "dots-and-boxes"])
def test_a_released_settings_file_gets_nothing_that_came_later(game):
    file = FIXTURES / "settings-v1-defaults.toml"
    settings = plan((game,), None, file, [{"minutes": 5}], None)[1]
    assert settings.growth.boards == "" and settings.network.planes == "default"
    assert (settings.starts.candidates, settings.starts.varied_probability) == (1, 0)


def test_deep_networks_are_guarded_whatever_the_budget_and_the_method():
    runs = [planned("connect4"), planned("go", iterations=10, method="klent"), planned("connect4", minutes=1)]
    assert [settings.learning.centre_updates for settings in runs] == [True, True, False]
    assert [planned("connect4", method=name).network.pooled_blocks for name in ("gumbel", "klent")] == [3, 0]


@pytest.mark.parametrize("game", [*GAMES, MANCALA])
def test_in_a_short_run_games_of_points_learn_their_margin_and_wide_ones_also_their_last_board(game):
    settings = planned(game, iterations=1, method="gumbel")
    counts_points = game in ("othello", "go", "dots-and-boxes", "backgammon", "2048", MANCALA)
    has_luck = game in ("backgammon", "2048")
    assert (settings.reward == "shaped") == counts_points
    assert bool(settings.learning.ending_weight) == (
        (counts_points and not has_luck) or game in ("gomoku", "hex")
    )
    assert not planned(game, **{"network.kind": "vit"}).learning.ending_weight


def test_returns_are_cut_at_explored_moves_only_among_few_moves_and_without_points():
    games = ("connect4", "animal-shogi", "othello", MANCALA, "hex")
    cuts = [planned(game, method="gumbel").learning.cut_exploration for game in games]
    assert cuts == [True, True, False, False, False]


def test_the_rules_are_asked_two_moves_ahead_only_where_that_pays():
    games = ("connect4", "gomoku", "hex", "othello")
    assert [planned(game, method="gumbel").search.lookahead for game in games] == [2, 2, 1, 0]


@pytest.mark.parametrize("game", ["go", "hex"])
def test_the_first_iteration_already_learns_in_a_long_game(tmp_path, game):
    settings = {"search.simulations": 2, "network.blocks": 1, "ladder.share": 0}
    run = sparring.train(game, iterations=1, workers=1, out=tmp_path, settings=settings)
    assert metrics(run.folder)[0]["updates"] > 0


def test_in_a_wide_game_the_result_reaches_the_early_moves(tmp_path):
    """If returns were cut at each explored move, an untrained network's targets would nearly all be 0."""
    losses = {}
    for name, changes in {"recipe": {}, "cut": {"learning.cut_exploration": True}}.items():
        settings = changes | {"network.blocks": 1, "ladder.share": 0, "learning.rate": 1e-6}
        run = sparring.train("hex:size=7", iterations=3, workers=1, out=tmp_path / name, settings=settings)
        losses[name] = metrics(run.folder)[-1]["value_loss"]
    assert losses["recipe"] > 1.5 * losses["cut"]


def test_a_users_network_gets_the_games_usual_planes():
    sparring.register_network("mine", lambda game, heads, settings: None)
    assert planned("dots-and-boxes", **{"network.kind": "mine"}).network.planes == "default"
