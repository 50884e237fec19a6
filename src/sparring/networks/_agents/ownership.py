"""An agent's map of who will own each cell, as in KataGo: https://arxiv.org/abs/1902.10565"""

import functools
from collections.abc import Callable

import numpy as np

from sparring.games import Game
from sparring.networks._agents.file import Agent
from sparring.networks._evaluator import Predictor


def ownership_reader(agent: Agent, view: Game) -> Callable[[np.ndarray], np.ndarray]:
    """States -> (states, rows, columns), from 1 for the mover's cells to -1 for the opponent's."""

    @functools.cache
    def backend() -> Predictor:  # most players are never asked
        from sparring.networks._backends.plain import TorchBackend

        return TorchBackend(agent.network(view, with_ownership=True), bf16=False)

    def read(states: np.ndarray) -> np.ndarray:
        chances = backend()(view.observations(states))["_ending"].clip(0, 1)  # (states, 2, rows, columns)
        return chances[:, 0] - chances[:, 1]

    return read
