"""The recipe's part for the sparse network and for `td`, and when a plain command takes them."""

from sparring.games import Game, changed_options
from sparring.methods import is_td
from sparring.networks import is_sparse
from sparring.settings import Layer, build_settings
from sparring.training._buffers.samples import sample_bytes

# Where it beat the ResNet's recipe at equal time, in training and in play.
_STRONGER_IN = ("othello", "gardner-chess", "animal-shogi", "gomoku")
# They mean the same to both engines. Any other setting may have been written for the ResNet's recipe.
_NEUTRAL_SETTINGS = (
    *("games", "seed", "minutes", "iterations", "evaluations", "updates", "device", "workers", "cluster."),
    *("ladder.share", "ladder.games", "checkpoint_seconds", "even_checkpoints", "kept_agents", "tensorboard"),
)
_REPLAY_BYTES = 100e6

TD: Layer = {
    "reward": "blended",
    "search.simulations": 1,
    "learning.discount": 0.995,
    "learning.replay_window": 0.25,
}
SPARSE_NETWORK: Layer = {
    "network.channels": 256,
    "network.value_width": 64,
    "learning.optimizer": "adamw",
    "learning.rate": 0.003,
    "learning.weight_decay": 0.01,
    "int8": False,
}


def engine_for(games: list[Game], asked: Layer) -> Layer:
    """The method and the network that the user has left open, if they are to be the sparse engine's."""
    given = build_settings(asked)
    if not (is_td("td") and is_sparse("sparse")):  # a user's program has taken one of the names
        return {}
    if "method" in asked:
        is_wanted = given.method == "td" and "network.kind" not in asked and len(games) == 1
        return {"network.kind": "sparse"} if is_wanted else {}
    if given.network.kind == "sparse":
        return {"method": "td"}
    is_plain = len(games) == 1 and all(key.startswith(_NEUTRAL_SETTINGS) for key in asked)
    return {"method": "td", "network.kind": "sparse"} if is_plain and _is_stronger_in(games[0]) else {}


def _is_stronger_in(game: Game) -> bool:
    """Another board is often a step toward a larger one, which only a ResNet can take."""
    return game._trusted and game.name in _STRONGER_IN and not changed_options(game)


def sparse_td(game: Game, workers: int) -> Layer:
    """Samples are plentiful here, so each is soon forgotten."""
    is_fast = game._is_compiled
    return {
        "network.value_width": 16,
        "search.simulations": 64 if is_fast else 1,
        "selfplay.lanes": workers * (256 if is_fast else 8),
        "selfplay.moves": 64 if is_fast else 16,
        "starts.kind": "initial",
        "starts.random_moves": 4.0,
        "learning.rate": 0.005,
        "learning.value_lambda": 0.8,
        "learning.batch_size": max(1024, 256 * workers) if is_fast else 64,
        "learning.reuse": 2.0,
        "learning.replay_size": int(min(300_000, _REPLAY_BYTES / sample_bytes(game, 0))),
        "ladder.simulations": 1000 if is_fast else 0,
    }
