"""The back end with which a stored agent plays. Our own kernels need no PyTorch, which is slow to load."""

from typing import Any

import numpy as np

from sparring._support.byte_vectors import IS_FAST
from sparring._support.errors import InputError
from sparring.games import Game
from sparring.networks._agents.file import Agent, without_ending
from sparring.networks._backends.int8.backend import SUITED_RESNET, Int8Backend, suits_int8
from sparring.networks._backends.sparse.backend import SparseBackend
from sparring.networks._evaluator import Predictor
from sparring.networks._models.kinds import TRANSFORMERS
from sparring.networks._models.stored import (
    StoredNetwork,
    head_layout,
    resnet_shapes,
    sparse_layout,
    sparse_shapes,
)


def backend_for_play(agent: Agent, view: Game, int8: bool, device: str = "cpu") -> Predictor:
    if device != "cpu":
        from sparring.networks._backends.choice import pick_backend
        from sparring.networks._devices import find_device

        return pick_backend(agent.network(view).to(find_device(device)), view, 16, timed=False)[1]
    if backend := _own_backend(agent, view, int8):
        return backend

    from sparring.networks._backends.choice import pick_backend

    return pick_backend(agent.network(view), view, 16, timed=False, int8=int8)[1]


def backend_for_export(agent: Agent, view: Game) -> Any:
    """One of our own kernels, which have `exported`. None is run."""
    if agent.description.network.kind in TRANSFORMERS:
        from sparring.networks._backends.compiled.backend import CompiledBackend

        return CompiledBackend(agent.network(view), view.planes_shape)  # type: ignore[arg-type]
    if backend := _own_backend(agent, view, int8=True):
        return backend
    agent.network(view)  # it says why the weights do not fit, if so
    raise InputError(
        f"{agent.label} has a network that only PyTorch runs; the web needs sparse, a transformer, or "
        + SUITED_RESNET
    )


def _own_backend(agent: Agent, view: Game, int8: bool) -> SparseBackend | Int8Backend | None:
    heads, settings = agent.description.heads, agent.description.network
    weights = {name: array.astype(np.float32) for name, array in without_ending(agent.weights).items()}
    shapes, slot = {name: array.shape for name, array in weights.items()}, agent.learnt(view).slot
    if settings.kind == "sparse" and shapes == sparse_shapes(view, heads, settings):
        return SparseBackend(
            StoredNetwork(settings, heads, weights, sparse_layout(view, settings)), view.planes_shape
        )
    is_int8 = int8 and IS_FAST and settings.kind == "resnet" and suits_int8(settings)
    if is_int8 and agent.fits_board(view) and shapes == resnet_shapes(view, heads, settings, slot):
        network = StoredNetwork(settings, heads, weights, head_layout(view, settings, slot))
        return Int8Backend(network, view.planes_shape)
    return None
