"""An agent's network as an ONNX file that says how to use it."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from sparring._support.files import require_new_file, write_new_file
from sparring.games import Game, GameSpec, Position, load_game, random_actions
from sparring.networks._agents.builtin import builtin_agent, is_builtin
from sparring.networks._agents.file import load_agent

FORMAT_VERSION = 1


def export(agent: str | Path, file: str | Path, *, game: GameSpec | None = None) -> dict[str, Any]:
    """Write a new ONNX file for one game and board size, as `sparring export` does. Returns its metadata."""
    require_new_file(Path(file))
    named = load_game(game) if game else None
    # Without its search, an agent plays by its policy, which a sparse one lacks.
    loaded = builtin_agent(named, "resnet") if is_builtin(agent) else load_agent(Path(agent).expanduser())
    view = loaded.view_of(named or load_game(loaded.game_spec()))
    network, learnt = loaded.network(view), loaded.learnt(view)
    metadata = {
        "format_version": FORMAT_VERSION,
        "game": view.spec,
        "game_version": view.rules.version,
        "planes": view.planes,
        "planes_shape": view.planes_shape,
        "planes_meaning": " ".join((view.plane_set.observe.__doc__ or "").split()),
        "action_count": view.action_count,
        "action_names": _action_names(view),
        "action_cells": [
            np.array(view.rules.action_cells(action)).tolist() for action in range(view.action_count)
        ],
        "outputs": loaded.description.heads,
        "reward": learnt.reward,
        "q_scale": learnt.q_reading.scale,
        "q_temperature": learnt.q_reading.temperature,
    }
    if view.outcome_count:
        metadata["afterstates"] = learnt.q_reading.afterstates
    if view.value_shape:
        metadata["player_count"] = view.player_count
    if view.is_scored:
        metadata["score_scale"] = view.score_scale
    from sparring.networks._backends.onnx import portable_model

    entries = {key: json.dumps(value) for key, value in metadata.items()}
    write_new_file(Path(file), portable_model(network, view, entries))
    return metadata


def _action_names(game: Game) -> list[str] | None:
    """None if, in some random games, an action's name depends on the position, as it does in chess."""
    start, rng, states = game.position().record(), np.random.default_rng(0), game.first_decisions(8)
    try:
        names = [game.rules.move_name(start, action) for action in range(game.action_count)]
    except Exception:  # the rules need name only legal moves
        return None
    while len(states := states[~game.is_over(states)]):
        if any(names[action] != name for action, name in Position(game, states[0]).move_names.items()):
            return None
        states = game.roll(game.step(states, random_actions(game.legal_masks(states), rng)), rng)
    return names
