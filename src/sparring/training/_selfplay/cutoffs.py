"""Ending a trajectory before its game ends, with an estimate in the place of the result."""

import numpy as np

from sparring.methods import Columns, Method, Turn
from sparring.search import BareEvaluator
from sparring.training._selfplay.lanes import Games


class Cutoffs:
    """Each way of ending changes "last" and "reward" in the steps that it is given."""

    def __init__(self, method: Method, network: BareEvaluator) -> None:
        self._method = method
        self._network = network

    def end_decided(self, step: Columns, may_cut: np.ndarray, rng: np.random.Generator) -> None:
        if may_cut.any():
            estimates = self._estimates(step, step["state"], rng)
            decided = np.abs(estimates) > self._method.settings.selfplay.cutoff_value
            _end(step, may_cut & decided & ~step["last"], estimates)

    def end_all(self, step: Columns, rng: np.random.Generator) -> None:
        _end(step, ~step["last"], self._estimates(step, step["state"], rng))

    def bootstrap(self, steps: Columns, games: Games, rng: np.random.Generator) -> None:
        """End each lane's unfinished steps in the estimate of where its game stands. The game plays on."""
        ends = np.flatnonzero(np.diff(steps["lane"], append=-1))
        if len(ends):
            now = games.select(steps["lane"][ends])
            chosen = self._method.act(Turn(now.state, now.age, np.ones(len(ends), bool), now.draw, rng))
            estimates = self._estimates(chosen, now.state, rng)
            steps["reward"][ends] += np.where(steps["same_mover"][ends], estimates, -estimates)
            steps["last"][ends] = True

    def _estimates(self, chosen: Columns, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return chosen["estimate"] if "estimate" in chosen else self._network.run(states, rng=rng).values


def _end(step: Columns, cut: np.ndarray, estimates: np.ndarray) -> None:
    step["last"] = step["last"] | cut
    step["reward"] = np.where(cut, estimates, step["reward"]).astype(np.float32)
