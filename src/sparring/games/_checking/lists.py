"""A game's lists of actions and of inputs, in a form that can be compared with its masks and planes."""

import math

import numpy as np

from sparring._support.compiling import kernel
from sparring.games._compiling.calls import RuleTable, list_actions, list_inputs
from sparring.games._game import Game


def listed_actions(game: Game, states: np.ndarray) -> np.ndarray:
    """(batch, actions): how often each is in the list."""
    counts = np.zeros((len(states), game.action_count), np.int32)
    mask, actions = np.empty(game.action_count, bool), np.empty(game.action_count, np.int32)
    _count_actions(game.table, states, mask, actions, counts)
    return counts


def listed_inputs(game: Game, states: np.ndarray) -> np.ndarray:
    """(batch, inputs), as `inputs_of_planes` gives them."""
    inputs = np.zeros((len(states), math.prod(game.planes_shape) + game.planes_shape[0]), np.float32)
    places, values = np.empty(inputs.shape[1], np.int32), np.empty(inputs.shape[1], np.float32)
    _fill_inputs(game.table, states, places, values, inputs)
    return inputs


def inputs_of_planes(planes: np.ndarray) -> np.ndarray:
    """Turns (batch, planes, cells) into each cell, and then each plane that has one value everywhere."""
    is_uniform = planes.min(2) == planes.max(2)
    by_cell = np.where(is_uniform[:, :, None], 0, planes).reshape(len(planes), -1)
    return np.concatenate([by_cell, np.where(is_uniform, planes[:, :, 0], 0)], axis=1)


@kernel
def _count_actions(
    rules: RuleTable, states: np.ndarray, mask: np.ndarray, actions: np.ndarray, counts: np.ndarray
) -> None:
    size = counts.shape[1]
    for row in range(len(states)):
        for entry in range(size):
            actions[entry] = -1
        for entry in range(list_actions(rules, states[row], mask, actions)):
            if entry >= size or not 0 <= actions[entry] < size:
                raise IndexError("the list holds an action that the game does not have")
            counts[row, actions[entry]] += 1


@kernel
def _fill_inputs(
    rules: RuleTable, states: np.ndarray, places: np.ndarray, values: np.ndarray, inputs: np.ndarray
) -> None:
    size = inputs.shape[1]
    for row in range(len(states)):
        for entry in range(size):
            places[entry] = -1
        for entry in range(list_inputs(rules, states[row], places, values)):
            if entry >= size or not 0 <= places[entry] < size:
                raise IndexError("the list holds a place beyond the planes")
            inputs[row, places[entry]] += values[entry]
