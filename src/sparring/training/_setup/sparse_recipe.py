"""The recipe's part for the sparse network and for `td`."""

from sparring.games import Game
from sparring.settings import Layer
from sparring.training._buffers.samples import sample_bytes
from sparring.training._setup.measurements import afterstates_suffice, profile_of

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
# A good player's games may last very long. They would be learnt too late, and their early moves be forgotten.
_ALONE: Layer = {
    "selfplay.unfinished": "bootstrap",
    "selfplay.moves": 64,
    "learning.value_lambda": 0.9,
    "learning.reuse": 1.0,
    "learning.rate": 0.0015,  # moves differ by a very small part of the score to come
    "network.channels": 128,
}


def sparse_td(game: Game, workers: int) -> Layer:
    """Samples are plentiful here, so each is soon forgotten."""
    is_fast = game._is_compiled
    layer = {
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
    if game.outcome_count:
        layer |= _with_chance(game)
    if game.player_count == 1 and is_fast:
        layer |= _ALONE | {"learning.replay_size": int(min(1_000_000, _REPLAY_BYTES / sample_bytes(game, 0)))}
    return layer


def _with_chance(game: Game) -> Layer:
    """The rolls explore by themselves, and a search beyond the next one costs more than it teaches."""
    return {
        "td.afterstates": afterstates_suffice(game),
        "td.epsilon": 0.0 if game.player_count == 1 else min(0.03, 0.5 / profile_of(game).length),
        # Rolls do not explore a move that is never chosen. A long game gets only a few random moves so.
        "td.early_epsilon": 0.25 if game.player_count == 1 else 0.0,
        "search.simulations": 1,
        "search.move_noise": 0.0,
        "starts.random_moves": 0.0,
        "learning.discount": 1.0,
        "learning.value_lambda": 0.8,
        "learning.reuse": 4.0,
        "selfplay.moves": 32 if game._is_compiled else 16,
        "ladder.simulations": 1,
    }
