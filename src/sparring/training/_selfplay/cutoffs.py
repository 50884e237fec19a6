"""Ending a trajectory before its game ends, with an estimate in the place of the result."""

import numpy as np

from sparring.games import turned
from sparring.methods import Columns, Method
from sparring.search import BareEvaluator
from sparring.training._buffers.ring import take


class Cutoffs:
    """Each way of ending changes "last" and "reward" in the steps that it is given."""

    def __init__(self, method: Method, network: BareEvaluator) -> None:
        self._method = method
        self._network = network

    def end_decided(self, step: Columns, may_cut: np.ndarray, rng: np.random.Generator) -> None:
        if may_cut.any():
            estimates = self._estimates(step, step["state"], rng)
            decided = (
                np.abs(estimates).reshape(len(may_cut), -1).max(axis=1)
                > self._method.settings.selfplay.cutoff_value
            )
            _end(step, may_cut & decided & ~step["last"], estimates)

    def end_all(self, step: Columns, rng: np.random.Generator) -> None:
        _end(step, ~step["last"], self._estimates(step, step["state"], rng))

    def bootstrap(self, steps: Columns, rng: np.random.Generator) -> tuple[Columns, Columns]:
        """Split unfinished games, in order of lane and time, into trajectories and each lane's newest step.

        That step's estimate ends the trajectory before it, and the step itself begins the next one. So no
        position is evaluated twice.
        """
        is_newest = np.diff(steps["lane"], append=-1) != 0
        ended, newest = take(steps, ~is_newest), take(steps, is_newest)
        ends = np.flatnonzero(np.diff(ended["lane"], append=-1))
        if len(ends):
            following = take(newest, newest["lane"].searchsorted(ended["lane"][ends]))
            estimates = self._estimates(following, following["state"], rng)
            to_move = self._method.game.to_move
            ended["reward"][ends] += turned(
                estimates, to_move(ended["state"][ends]) - to_move(following["state"])
            )
            ended["last"][ends] = True
        return ended, newest

    def _estimates(self, chosen: Columns, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return chosen["estimate"] if "estimate" in chosen else self._network.run(states, rng=rng).values


def _end(step: Columns, cut: np.ndarray, estimates: np.ndarray) -> None:
    step["last"] = step["last"] | cut
    step["reward"] = np.where(cut, estimates.T, step["reward"].T).T.astype(np.float32)
