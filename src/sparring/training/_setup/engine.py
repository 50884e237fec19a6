"""Which engine a command gets when it names none: the sparse network with alpha-beta, or the ResNet."""

from typing import NamedTuple

from sparring.games import Game, changed_options
from sparring.methods import METHODS, is_td
from sparring.networks import is_sparse
from sparring.settings import Layer, build_settings
from sparring.training._setup.measurements import profile_of

# They mean the same to both engines. Any other setting may have been written for the ResNet's recipe.
_NEUTRAL_SETTINGS = (
    *("games", "seed", "minutes", "iterations", "evaluations", "updates", "device", "workers", "cluster."),
    *("ladder.share", "ladder.games", "checkpoint_seconds", "even_checkpoints", "kept_agents", "tensorboard"),
    "speed",
)
_MOST_BRANCHING = 30  # beyond it alpha-beta sees too few moves ahead
_LEAST_TURNOVER = 0.1
_NARROW = 10


class Choice(NamedTuple):
    is_sparse: bool
    reason: str


def choose_engine(game: Game) -> Choice:
    """A deep search wins where each move changes what is possible, and a policy where shapes build up."""
    if not game._is_compiled:
        return Choice(False, "rules in plain Python are too slow for a search")
    if _has_another_board(game):
        return Choice(False, "this is not the usual board, and the sparse engine cannot change size")
    if game._trusted and "sparse" in game.rules._recipe_planes:
        return Choice(True, "the game offers planes of patterns")
    profile = profile_of(game)
    choices = f"a position has about {profile.branching:.0f} moves"
    if profile.branching > _MOST_BRANCHING:
        return Choice(False, f"{choices}, too many for a deep search")
    if game.outcome_count or game.player_count == 1:
        return Choice(True, f"{choices}, and luck or long games call for very many samples")
    if profile.turnover >= _LEAST_TURNOVER:
        return Choice(True, f"{choices}, and {profile.turnover:.0%} of them are new at each turn")
    if game.rules.max_margin and profile.branching <= _NARROW:
        return Choice(True, f"{choices}, and points are counted")
    return Choice(False, f"{choices}, which change little from turn to turn")


def engine_for(games: list[Game], asked: Layer) -> Layer:
    """The method and the network that the user has left open, where they are not the usual ones."""
    given = build_settings(asked)
    if not (is_td("td") and is_sparse("sparse")):  # a user's program has taken one of the names
        return {}
    if "method" in asked:
        is_wanted = given.method == "td" and "network.kind" not in asked and len(games) == 1
        return {"network.kind": "sparse"} if is_wanted else {}
    if given.network.kind == "sparse":
        return {"method": "td"}
    is_plain = len(games) == 1 and all(key.startswith(_NEUTRAL_SETTINGS) for key in asked)
    if is_plain and choose_engine(games[0]).is_sparse:
        return {"method": "td", "network.kind": "sparse"}
    if is_plain and not games[0]._is_compiled and "klent" not in METHODS.registered:
        return {"method": "klent"}  # it calls the rules once for each sample
    return {}


def _has_another_board(game: Game) -> bool:
    """Than its usual one. That is often a step toward a larger one."""
    return bool(changed_options(game)) and type(game.rules)().board_shape != game.rules.board_shape
