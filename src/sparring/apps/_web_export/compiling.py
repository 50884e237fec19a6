"""What runs in the process that compiles for WebAssembly."""

from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

from sparring._support.errors import InputError, RulesError
from sparring._support.plugins import load_plugin
from sparring._support.wasm.image import Image
from sparring._support.wasm.linking import keep_numbas_code_portable
from sparring._support.wasm.parts import Part
from sparring.arena import TOP_LEVEL, agent_searches, usual_search, usual_simulations, with_level
from sparring.games import Game, exported_rules, load_game, require_no_python
from sparring.networks import Agent, as_evaluator, backend_for_export

_SEARCH_BYTES = 64 << 20  # of the table or the tree; a browser takes only what is used
_MOST_LEAVES = 8


def serve(messages: Iterator[Any]) -> Iterator[Any]:
    """It answers with the description, the module and its memory, or with the reason why it cannot."""
    keep_numbas_code_portable()
    plugins, source, agent = next(messages)
    try:
        for plugin in plugins:
            load_plugin(plugin)
        view = agent.view_of(load_game(source))
        require_no_python(view)  # its games also teach this process's build of the rules
        # What this process has left in unused memory must not be published.
        with mock.patch.multiple(np, empty=np.zeros, empty_like=np.zeros_like):
            part = _opponent(agent, view) | {"rules": exported_rules(view)}
        description = (image := Image()).add(part)
        yield description, *image.finish()
    except (InputError, RulesError) as error:
        yield str(error)


def _opponent(agent: Agent, view: Game) -> Part:
    heads, settings, learnt = agent.description.heads, agent.description.network, agent.learnt(view)
    backend, kind = backend_for_export(agent, view), usual_search(heads, learnt.search)
    evaluator = as_evaluator(backend, learnt.q_reading, heads)
    if kind == "alphabeta" and not evaluator.value_kernel:
        raise InputError(f"{agent.label} plays by alpha-beta, which outside Python needs a sparse network")
    usual = usual_simulations(settings.family, heads, view, kind)
    best = {"simulations": usual, "temperature": 1.0 if view.hides_information else 0.0}
    part: Part = {"levels": [best | with_level({"level": own + 1}, kind, usual) for own in range(TOP_LEVEL)]}
    planes = np.zeros((1, *view.planes_shape), np.float32)
    if usual:
        options = {"simulations": usual} | ({"leaves": _MOST_LEAVES} if kind == "puct" else {})
        search: Any = agent_searches(learnt.search, learnt.reward, view, heads, options)(evaluator, False)
        part[kind] = search.exported(_SEARCH_BYTES)
        planes = part[kind]["leaves"]["planes"] if kind == "puct" else planes
    if evaluator.has_policy:
        reading = {"planes": planes, "boundedQ": settings.bounded_q, "q": learnt.q_reading._asdict()}
        part["network"] = backend.exported(planes) | reading
    return part
