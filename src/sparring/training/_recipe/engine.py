"""Which engine a command gets when it names none: the sparse network with alpha-beta, or the ResNet."""

from typing import NamedTuple

from sparring.games import Game, changed_options, identify, is_variant
from sparring.methods import METHODS
from sparring.networks import NETWORKS
from sparring.search import SEARCHES, AlphaBeta
from sparring.settings import Layer, Settings, build_settings
from sparring.training._recipe.formulas import recipe_planes
from sparring.training._recipe.measurements import profile_of
from sparring.training._recipe.patterns import LEAST_TURNOVER, are_shapes_decisive

_MOST_BRANCHING = 30  # beyond it alpha-beta sees too few moves ahead
_NARROW = 10
_METHOD_OF_SEARCH = {"gumbel": "gumbel", "rmcts": "rmcts", "alphabeta": "td"}


class Choice(NamedTuple):
    is_sparse: bool
    reason: str
    sparse_method: str = "td"


def choose_engine(game: Game) -> Choice:
    """A deep search wins where each move changes what is possible, and a policy where shapes build up."""
    if game.hides_information:
        return Choice(
            True, "a search would see what is hidden, and mixed play takes very many samples", "klent"
        )
    if not game.is_compiled:
        return Choice(
            False, "rules in plain Python are too slow for a search", "klent" if game.value_shape else "td"
        )
    profile = profile_of(game)
    choices = f"a position has about {profile.branching:.0f} moves"
    if game.value_shape and (profile.branching <= _MOST_BRANCHING or are_shapes_decisive(game)):
        return Choice(True, f"{choices}, and each player has a payoff of their own", "gumbel")
    if game.value_shape:
        return Choice(False, f"{choices}, too many for a small network", "gumbel")
    if are_shapes_decisive(game):
        return Choice(True, f"{choices}, and shapes of a few pieces end a game early", "td-policy")
    is_resized = changed_options(game) and type(game.rules)().board_shape != game.rules.board_shape
    if is_resized and not game.outcome_count:
        return Choice(False, "this is not the usual board, and the sparse engine cannot change size")
    if recipe_planes(game, "td", "sparse") != "default":
        return Choice(True, "the game offers planes for it")
    if profile.branching > _MOST_BRANCHING:
        return Choice(False, f"{choices}, too many for a deep search")
    if game.outcome_count or game.player_count == 1:
        return Choice(True, f"{choices}, and luck or long games call for very many samples")
    if profile.turnover >= LEAST_TURNOVER:
        return Choice(True, f"{choices}, and {profile.turnover:.0%} of them are new at each turn")
    if game.rules.max_margin and profile.branching <= _NARROW:
        return Choice(True, f"{choices}, and points are counted")
    return Choice(False, f"{choices}, which change little from turn to turn")


def engine_for(games: list[Game], asked: Layer) -> Layer:
    """The method and the kind of network. Where only one of them is asked for, it brings the other."""
    given = build_settings(asked)
    if given.search.kind and "method" not in asked:
        method = _METHOD_OF_SEARCH.get(SEARCHES.family(given.search.kind), "alphazero")
        return engine_for(games, asked | {"method": method})
    if "network.kind" in asked:
        kind = given.network.kind
    elif len(games) > 1:
        kind = "resnet" if all(is_variant(identify(games[0]), game) for game in games[1:]) else "vit"
    elif "method" in asked:
        kind = "sparse" if METHODS[given.method].uses(AlphaBeta) or games[0].hides_information else "resnet"
    elif given.device.startswith("cuda"):  # the sparse engine would leave the card idle
        kind = "resnet"
    else:
        kind = "sparse" if choose_engine(games[0]).is_sparse else "resnet"
    # KLENT calls the rules once for each sample.
    usual = "gumbel" if all(game.is_compiled and not game.hides_information for game in games) else "klent"
    if "method" in asked:
        return {"method": given.method, "network.kind": kind}
    is_sparse = NETWORKS.family(kind) == "sparse"
    return {"method": choose_engine(games[0]).sparse_method if is_sparse else usual, "network.kind": kind}


def explanation(game: Game, settings: Settings) -> str:
    """The line in which a run says what the recipe has chosen, and why."""
    kind, choice = settings.network.kind, choose_engine(game)
    is_engine = METHODS[settings.method].uses(AlphaBeta)
    sparse = "the sparse engine" if is_engine else f"a sparse network, learnt by {settings.method}"
    chosen = {"sparse": sparse, "resnet": "a ResNet"}.get(kind, f"the network {kind}")
    is_our_choice = kind == ("sparse" if choice.is_sparse else "resnet")
    line = f"Recipe: {chosen}, " + (f"since {choice.reason}" if is_our_choice else "as the settings ask")
    if kind == "sparse" and settings.network.patterns != "none":
        line += f"; {settings.network.patterns} patterns of up to {settings.network.pattern_cells} cells"
    if kind == "resnet":
        line += f"; {settings.network.blocks} blocks"
        if settings.minutes and settings.speed:
            workers = "1 worker" if settings.workers == 1 else f"{settings.workers} workers"
            line += f" for {settings.minutes:g} min on {workers} of speed {settings.speed:.2g}"
    if boards := settings.growth.boards.split():
        line += f"; first the smaller boards {' and '.join(boards)}"
    return f"{line}."
