"""Elo ratings from game results, with bootstrap intervals."""

import math
from typing import NamedTuple

import numpy as np

REPLICATES = 1000
MEAN_ELO = 1500.0
_ELO_PER_LOGIT = 400 / math.log(10)


class Games(NamedTuple):
    """Each (games,), in the order of play."""

    first: np.ndarray  # a player's number
    second: np.ndarray
    scores: np.ndarray  # of `first`, in 0..1


def as_results(scores: np.ndarray) -> np.ndarray:
    """(3, games): the shares of a win, a draw and a loss that make up each score."""
    lead = 2 * scores - 1
    return np.stack([lead.clip(min=0), 1 - np.abs(lead), -lead.clip(max=0)])


def likelihood_elo(games: Games, players: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The Bradley-Terry fit (players,) and its replicates (REPLICATES, players). Order does not matter.

    Each pair that met is given half a win each way, which keeps a clean sweep finite. The replicates are
    a Bayesian bootstrap: plain resampling would give a sweep an interval of no width.
    """
    wins, draws = np.zeros((2, players, players))
    won, drawn, lost = as_results(games.scores)
    np.add.at(wins, (games.first, games.second), won)
    np.add.at(wins, (games.second, games.first), lost)
    pairs = np.minimum(games.first, games.second), np.maximum(games.first, games.second)
    np.add.at(draws, pairs, drawn)
    wins[wins + wins.T + draws + draws.T > 0] += 0.5

    def points(wins: np.ndarray, draws: np.ndarray) -> np.ndarray:
        return wins + (draws + draws.mT) / 2

    shape = (REPLICATES, players, players)
    resampled = points(rng.gamma(wins, size=shape), rng.gamma(draws, size=shape))
    return _fit(points(wins, draws)[None])[0], _fit(resampled)


def _fit(points: np.ndarray) -> np.ndarray:
    """Newton's method on tables (fits, players, players) of the points that each took from each."""
    met = points + points.mT
    strengths = np.zeros(points.shape[:2])
    identity = np.eye(points.shape[1])
    for _ in range(200):
        expected = 1 / (1 + np.exp(strengths[:, None, :] - strengths[:, :, None]))
        curvature = met * expected * (1 - expected)
        diagonal = identity * (curvature.sum(axis=2, keepdims=True) + 1e-9)
        hessian = diagonal - curvature + 1  # the 1 holds the mean still, which the games leave open
        step = np.linalg.solve(hessian, (points - met * expected).sum(axis=2, keepdims=True))[..., 0]
        strengths += step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
        if np.abs(step).max() < 1e-9:
            break
    return MEAN_ELO + _ELO_PER_LOGIT * (strengths - strengths.mean(axis=1, keepdims=True))


def sequential_elo(games: Games, players: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """AlphaViT's Appendix F: from 1500, game by game, with K = 8; the replicates resample the games."""
    count = len(games.scores)
    ratings = np.full((1 + REPLICATES, players), MEAN_ELO)
    rows = np.arange(len(ratings))
    for index in range(count):
        drawn = np.append(index, rng.integers(count, size=REPLICATES))
        first, second = games.first[drawn], games.second[drawn]
        expected = 1 / (1 + 10 ** ((ratings[rows, second] - ratings[rows, first]) / 400))
        change = 8 * (games.scores[drawn] - expected)
        ratings[rows, first] += change
        ratings[rows, second] -= change
    return ratings[0], ratings[1:]
