"""The positions from which the export's tables are made."""

import numpy as np

from sparring.games import Game, random_actions

_GAMES, _MOST_STEPS = 200, 600


def sampled_states(game: Game, count: int, seed: int = 0) -> np.ndarray:
    """The start, and distinct others of random games: their ends too, and those between two rolls."""
    rng, states, seen = np.random.default_rng(seed), game.start_states(_GAMES), list[np.ndarray]()
    while len(states) and len(seen) < _MOST_STEPS:
        actions, is_chance = random_actions(game.legal_masks(states), rng), game.is_chance(states)
        actions[is_chance] = game.outcomes_at(states[is_chance], rng.random(is_chance.sum()))
        seen.append(game.step(states, actions))
        states = seen[-1][~game.is_over(seen[-1])]
    others = rng.permutation(np.unique(np.concatenate(seen), axis=0))
    return np.concatenate([game.start_states(1), others[: count - 1]])
