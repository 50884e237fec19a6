"""Games at several strengths that differ from each other without random openings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparring.arena import Player, Rolls
from sparring.games import Game, random_actions, turned
from sparring.search import sample_actions

_NEAR_BEST = 0.1  # the most value that a move may give away for the sake of variety
_LEAST_LIKELY = 0.05  # of the likeliest move's probability; a search has hardly looked at rarer ones


class Strength(NamedTuple):
    name: str
    player: Player
    search_share: float = 1.0  # of the player's own budget
    random_share: float = 0.0  # of the moves


class Played(NamedTuple):
    """Finished games. Their columns are steps, and a game that sits one out has -1 there."""

    states: np.ndarray  # (games, state_size) at the end
    actions: np.ndarray  # (games, steps), with the rolls
    lengths: np.ndarray  # (games,) in moves, without the rolls
    values: np.ndarray  # (games, moves, seats) as the mover saw them; NaN where it did not look
    chosen: np.ndarray  # (actions,) how often each was played
    by_chance: np.ndarray  # (actions,) how often random play would have, in the same positions
    witnesses: np.ndarray  # (actions, state_size) a state in which each was legal, if any

    def moves_of(self, row: int) -> list[int]:
        return [action for action in self.actions[row].tolist() if action >= 0]

    @property
    def distinct(self) -> int:
        return len({tuple(self.moves_of(row)) for row in range(len(self.states))})


def strengths_of(player: Player) -> list[Strength]:
    """From the weakest up. Random moves weaken even a player that has no search."""
    return [
        Strength("random", player, random_share=1.0),
        Strength("beginner", player, 1 / 256, 0.25),
        Strength("casual", player, 1 / 16, 0.05),
        Strength("strong", player),
    ]


def play(
    strengths: Sequence[Strength],
    seating: np.ndarray,
    deals: np.ndarray,
    rng: np.random.Generator,
    starts: np.ndarray | None = None,
) -> Played:
    """`seating` (games, seats) numbers the strengths. Games with one number in `deals` get the same rolls."""
    game = strengths[0].player.game
    states, rolls, everyone = (
        game.start_states(len(seating)) if starts is None else starts.copy(),
        Rolls(game, deals, rng),
        np.arange(len(seating)),
    )
    columns, values, lengths = rolls.make(states), [], np.zeros(len(states), int)
    chosen, by_chance = np.zeros(game.action_count, int), np.zeros(game.action_count)
    witnesses = game.start_states(game.action_count)
    while len(rows := np.flatnonzero(~game.is_over(states))):
        movers = seating[everyone, game.to_move(states)][rows]
        legal, actions = game.legal_masks(states[rows]), np.full(len(states), -1)
        values.append(np.full(seating.shape, np.nan))
        actions[rows] = random_actions(legal, rng)
        for number, strength in enumerate(strengths):
            if len(own := rows[(movers == number) & (rng.random(len(rows)) >= strength.random_share)]):
                actions[own], values[-1][own] = _choose(strength, states[own], rng)
        chosen += np.bincount(actions[rows], minlength=game.action_count)
        by_chance += (legal / legal.sum(axis=1, keepdims=True)).sum(axis=0)
        offered = legal.any(axis=0)
        witnesses[offered] = states[rows[legal.argmax(axis=0)[offered]]]
        states[rows], lengths[rows] = game.step(states[rows], actions[rows]), lengths[rows] + 1
        columns += [actions, *rolls.make(states)]
    by_game = np.reshape(values, (len(values), *seating.shape)).swapaxes(0, 1)
    steps = np.array(columns, int).reshape(-1, len(states)).T
    return Played(states, steps, lengths, by_game, chosen, by_chance, witnesses)


def by_seat(game: Game, states: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(states, seats), from values that begin with the mover's."""
    each = values if game.value_shape else np.column_stack([values, -values])
    return turned(each, -game.to_move(states).astype(np.int64))


def _choose(
    strength: Strength, states: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Games that are still alike draw among the near-best moves. One that is on its own plays the best."""
    player, game = strength.player, strength.player.game
    budget = None if strength.search_share == 1 else max(1, int(strength.search_share * player.simulations))
    distinct, copies, counts = np.unique(states, axis=0, return_inverse=True, return_counts=True)
    weights = np.zeros((len(distinct), game.action_count))
    values = np.zeros((len(distinct), *game.value_shape))
    for is_shared in (False, True):
        if len(rows := np.flatnonzero((counts > 1) == is_shared)):
            result = player.search(distinct[rows], rng, simulations=budget, scores_every_move=is_shared)
            values[rows], policy = result.values, result.policy
            if game.hides_information:  # the mix of moves is the plan itself
                weights[rows] = policy
            elif is_shared:
                best = result.action_values[np.arange(len(rows)), result.actions][:, None]
                is_worse = result.action_values < best - _NEAR_BEST
                is_rare = policy < _LEAST_LIKELY * policy.max(axis=1, keepdims=True)
                weights[rows] = np.where(is_worse | is_rare, 0, np.sqrt(policy))
                weights[rows, result.actions] += 1e-6
            else:
                weights[rows, result.actions] = 1
    return sample_actions(weights[copies], rng), by_seat(game, distinct, values)[copies]
