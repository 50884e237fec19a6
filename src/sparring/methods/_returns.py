"""Value targets as pure functions of finished games."""

import numpy as np

from sparring._support.compiling import kernel


def lambda_returns(
    rewards: np.ndarray,
    values: np.ndarray,
    same_mover: np.ndarray,
    last: np.ndarray,
    lambdas: np.ndarray | float,
    discount: float = 1.0,
    *,
    gains: bool = False,
) -> np.ndarray:
    """G[t] = (1 - lambda[t]) v[t] + lambda[t] * (r[t] if last[t] else +-G[t+1]), for the mover at t.

    All are (steps,), with the games one after the other. The sign flips unless `same_mover[t]`.
    With lambda = 1 it is the game's result; a game that is cut off at the end of the arrays ends in its v.
    A `discount` multiplies each G. With `gains`, as in a game for one, r[t] is added on the other steps too.
    """
    arrays = [
        np.array(array, np.float64)
        for array in np.broadcast_arrays(rewards, values, same_mover, last, lambdas)
    ]
    returns = np.empty(len(values), np.float32)
    _accumulate(*arrays, float(discount), bool(gains), returns)
    return returns


def action_returns(
    rewards: np.ndarray,
    values: np.ndarray,
    same_mover: np.ndarray,
    last: np.ndarray,
    trace: float,
    *,
    gains: bool = False,
) -> np.ndarray:
    """The return of the move made: r[t] if last[t], else +-((1 - trace) v[t+1] + trace G[t+1]).

    The arrays are those of `lambda_returns`. A game that is cut off at their end ends in its v.
    """
    onward = np.append(lambda_returns(rewards, values, same_mover, last, trace, gains=gains)[1:], 0)
    if gains:
        onward += rewards
    returns = np.where(last, rewards, np.where(same_mover, onward, -onward)).astype(np.float32)
    returns[-1:] = np.where(last[-1:], rewards[-1:], values[-1:])
    return returns


def last_turns(movers: np.ndarray, last: np.ndarray) -> np.ndarray:
    """For each step, the number of the last step in its game that has the same mover."""
    games = np.flatnonzero(last).searchsorted(np.arange(len(last)))  # the number of each step's game
    sides = 2 * games + movers
    latest = np.zeros(sides.max() + 1, np.int64)
    np.maximum.at(latest, sides, np.arange(len(sides)))
    return latest[sides]


@kernel
def _accumulate(
    rewards: np.ndarray,
    values: np.ndarray,
    same_mover: np.ndarray,
    last: np.ndarray,
    lambdas: np.ndarray,
    discount: float,
    gains: bool,
    returns: np.ndarray,
) -> None:
    for t in range(len(returns) - 1, -1, -1):
        if last[t]:
            onward = rewards[t]
        elif t + 1 == len(returns):
            onward = values[t]
        else:
            onward = returns[t + 1] if same_mover[t] else -returns[t + 1]
            if gains:
                onward += rewards[t]
        returns[t] = discount * ((1 - lambdas[t]) * values[t] + lambdas[t] * onward)
