"""Games for one in which the score comes with the number of moves."""

import numpy as np
import pytest
import torch
from chance_games import Offers, Race, loaded

import sparring
from sparring.methods import METHODS
from sparring.methods._losses import value_cross_entropy
from sparring.settings import build_settings
from sparring.training._recipe.measurements import is_about_lasting
from sparring.training._selfplay.scores import Scores
from sparring.training._selfplay.starts.go_exploit import Archive
from sparring.training._selfplay.starts.schemes import Starts


class Walk(sparring.Rules):
    """Each step gives a point, and one in forty is the last."""

    name, board_shape, action_count, outcome_count, max_moves, plane_count = "walk", (1, 2), 2, 2, 2000, 1
    fields = {"score": "int32"}
    player_count, max_margin = 1, 3000
    bonus = 0

    def start(self, state):
        state.score = 0

    def odds(self, state, weights):
        weights[0], weights[1] = 39, 1

    def resolve(self, state, outcome):
        state.is_over, state.is_chance = outcome == 1, False

    def legal(self, state, mask):
        mask[:] = True

    def play(self, state, action):
        state.score += 1 + self.bonus * action
        state.is_chance = True

    def margin(self, state):
        return state.score

    def observe(self, state, planes):
        planes[0, 0, 0] = 1


class Harvest(Walk):
    """Its score grows with its length too, but one of the steps gives more."""

    name, bonus = "harvest", 2


@pytest.mark.parametrize(
    ("rules", "is_lasting"), [("2048", True), (Walk, True), (Harvest, False), (Offers, False), (Race, False)]
)
def test_only_a_game_whose_moves_all_score_alike_is_about_lasting(rules, is_lasting):
    game = loaded(rules)
    assert is_about_lasting(game) == is_lasting
    settings = sparring.training.plan((game,), None, None, [{"iterations": 1}], None)[1]
    assert (settings.td.move_reward > 0) == is_lasting


@pytest.mark.parametrize("afterstates", [False, True])
def test_a_reward_for_each_move_adds_up_under_the_discount(afterstates):
    game, count = loaded(Walk).with_score_scale(100.0), 5
    changes = {"method": "td", "td.move_reward": 0.1, "td.afterstates": afterstates, "learning.discount": 0.5}
    method = METHODS["td"](game, build_settings(changes | {"learning.value_lambda": 1}), lambda planes: {})
    never = np.zeros(count, bool)
    steps = {"state": game.start_states(count), "action": np.zeros(count, np.int32), "same_mover": ~never}
    steps |= {"reward": np.full(count, 0.01), "last": np.arange(count) == count - 1}
    steps |= {"estimate": np.zeros(count), "explored": never, "proven": never}
    before = np.array(
        [sum(0.11 * 0.5**ahead for ahead in range(1, left + 1)) for left in range(count, -1, -1)]
    )
    assert np.allclose(method.targets(steps)["value"], 0.1 + before[1:] if afterstates else before[:-1])


def test_the_cross_entropy_is_pytorchs_and_finite_at_the_ends():
    generator = torch.Generator().manual_seed(0)
    values, returns = 1.98 * torch.rand(2, 100, generator=generator) - 0.99
    wanted = torch.nn.functional.binary_cross_entropy((values + 1) / 2, (returns + 1) / 2)
    assert value_cross_entropy(values, returns).item() == pytest.approx(wanted.item(), abs=1e-4)
    assert value_cross_entropy(torch.tensor([-1.0, 1.0]), torch.tensor([1.5, -1.0])).isfinite()


def test_the_scale_widens_at_the_share_that_is_asked_for():
    scores = Scores(widest=30, highest_value=0.9)
    assert (scores.next_scale(100, 0.8), scores.next_scale(100, 0.15)) == (100, 125)


def test_of_a_lone_players_candidates_the_furthest_is_taken():
    game, means = loaded("2048"), {}
    for candidates in (1, 8):
        settings = build_settings({"starts.candidates": candidates, "starts.random_moves": 20})
        starts = Starts(game, settings, Archive(game, settings.starts), None, 1)
        means[candidates] = game.margins(starts.draw(200, np.random.default_rng(0)), 0).mean()
    assert means[8] > 2 * means[1]


@pytest.mark.learns
def test_the_plain_recipe_learns_2048(tmp_path):
    run = sparring.train("2048", iterations=200, workers=1, out=tmp_path, settings={"ladder.share": 0})
    assert sparring.score("2048", f"{run.agent}:depth=1", games=50).mean > 10_000  # at random it is 1,100
