"""Value targets as pure functions of finished games."""

import math

import numpy as np

from sparring._support.compiling import kernel
from sparring._support.errors import InputError
from sparring.games import MAX_PLAYERS, turned


def lambda_returns(
    rewards: np.ndarray,
    values: np.ndarray,
    same_mover: np.ndarray,
    last: np.ndarray,
    lambdas: np.ndarray | float,
    discount: float = 1.0,
    *,
    gains: bool = False,
    movers: np.ndarray | None = None,
) -> np.ndarray:
    """G[t] = (1 - lambda[t]) v[t] + lambda[t] * (r[t] if last[t] else +-G[t+1]), for the mover at t.

    All are (steps,), with the games one after the other. The sign flips unless `same_mover[t]`.
    With lambda = 1 it is the game's result; a game that is cut off at the end of the arrays ends in its v.
    A `discount` multiplies each G. With `gains`, as in a game for one, r[t] is added on the other steps too.

    Rewards and values may be (steps, players), from the mover on, and so may lambda. They then need `movers`,
    by which G[t+1] is turned.
    """
    returns: np.ndarray = np.empty(np.shape(values), np.float32)
    columns: list[np.ndarray] = [
        np.array(np.broadcast_to(np.transpose(array), returns.T.shape).T, np.float64, order="C")
        for array in (rewards, values, lambdas)
    ]
    width = math.prod(returns.shape[1:])
    _accumulate(
        *(array.reshape(-1, width) for array in (*columns, returns)),
        _seats_back(returns, same_mover, movers),
        np.array(last, bool),
        float(discount),
        bool(gains),
    )
    return returns


def action_returns(
    rewards: np.ndarray,
    values: np.ndarray,
    same_mover: np.ndarray,
    last: np.ndarray,
    trace: np.ndarray | float,
    *,
    gains: bool = False,
    movers: np.ndarray | None = None,
) -> np.ndarray:
    """The return of the move made: r[t] if last[t], else +-((1 - trace) v[t+1] + trace G[t+1]).

    The arrays are those of `lambda_returns`. A game that is cut off at their end ends in its v.
    """
    following = np.roll(
        lambda_returns(rewards, values, same_mover, last, trace, gains=gains, movers=movers), -1, 0
    )
    onward = turned(following, _seats_back(following, same_mover, movers)) + gains * np.asarray(rewards)
    onward[-1:] = values[-1:]
    return np.where(last, np.transpose(rewards), onward.T).T.astype(np.float32, order="C")


def _seats_back(values: np.ndarray, same_mover: np.ndarray, movers: np.ndarray | None) -> np.ndarray:
    """(steps,) from the next step's mover to this one's."""
    if values.ndim == 1:
        return np.logical_not(same_mover).astype(np.int64)
    if movers is None:
        raise InputError("returns with a value for each player need movers; a method can call self.returns")
    return (movers - np.roll(movers, -1)).astype(np.int64) % values.shape[1]


def last_turns(movers: np.ndarray, last: np.ndarray) -> np.ndarray:
    """For each step, the number of the last step in its game that has the same mover."""
    games = np.flatnonzero(last).searchsorted(np.arange(len(last)))  # the number of each step's game
    sides = MAX_PLAYERS * games + movers
    latest = np.zeros(sides.max() + 1, np.int64)
    np.maximum.at(latest, sides, np.arange(len(sides)))
    return latest[sides]


@kernel
def _accumulate(
    rewards: np.ndarray,
    values: np.ndarray,
    lambdas: np.ndarray,
    returns: np.ndarray,
    seats_back: np.ndarray,
    last: np.ndarray,
    discount: float,
    gains: bool,
) -> None:
    steps, width = returns.shape
    for t in range(steps - 1, -1, -1):
        for place in range(width):
            if last[t]:
                onward = rewards[t, place]
            elif t + 1 == steps:
                onward = values[t, place]
            else:
                onward = returns[t + 1, (place + seats_back[t]) % width]
                onward = -onward if width == 1 and seats_back[t] else onward
                if gains:
                    onward += rewards[t, place]
            trace = lambdas[t, place]
            returns[t, place] = discount * ((1 - trace) * values[t, place] + trace * onward)
