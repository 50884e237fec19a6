"""The tables of patterns: their kernels against their PyTorch form, and their layout."""

import numpy as np
import pytest
import torch
from helpers import random_states

import sparring
from sparring._support.compiling import kernel
from sparring.networks import RowOptimizer, build_network, forward_sparsely, make_backend
from sparring.networks._models.patterns import patterns_of
from sparring.search._values import call_policy_kernel, call_value_kernel
from sparring.settings import NetworkSettings

HEADS = ("policy", "value", "action_values")
SQUARE = "mirror flip transpose"
STONES = {"pattern_contents": "0=1 1=1"}
CASES = {
    "gomoku": STONES
    | {"patterns": "shared", "channels": 0, "action_head": "cells", "pattern_symmetries": SQUARE},
    "othello:size=6": STONES | {"patterns": "shared", "action_head": "cells", "pattern_cells": 5},
    "othello": STONES | {"patterns": "placed", "pattern_symmetries": SQUARE},
    "connect4": {"patterns": "placed", "pattern_contents": "0=1 1=1 2=1", "pattern_bits": 8},
    "animal-shogi": STONES | {"patterns": "shared", "action_head": "cells", "action_cells": "ordered"},
    "2048": {"patterns": "placed", "pattern_contents": "0=1 1=1 2=1 3=1", "pattern_cells": 4, "channels": 0},
}


@kernel
def ask(value, policy, memory, state, actions, logits):
    answer = call_value_kernel(value, (memory, state))
    call_policy_kernel(policy, (memory, state, actions, logits))
    return answer


def random_network(spec, case=None):
    game = sparring.load_game(spec)
    network = build_network(
        game, HEADS, NetworkSettings(kind="sparse", zero_heads=False, **CASES[case or spec])
    )
    network.patterns.rows.data.normal_(0, 0.08, generator=torch.Generator().manual_seed(0))
    network.patterns.rows.data *= network.patterns.is_learnt
    return game, network


def planes_of(game):
    states = np.concatenate([random_states(game, 16, moves) for moves in (2, 6, 11)])
    return states, torch.from_numpy(game.observations(states))


@pytest.mark.parametrize("spec", CASES)
def test_play_agrees_with_the_float_form_and_does_not_drift(spec):
    game, network = random_network(spec)
    states, planes = planes_of(game)
    wanted = {name: output.detach().numpy() for name, output in network(planes).items()}
    backend = make_backend("sparse", network, game)
    for name, output in backend(planes.numpy()).items():
        np.testing.assert_allclose(output, wanted[name], atol=0.03)
    assert wanted["value"].std() > 0.005

    actions, logits = (
        np.arange(game.action_count, dtype=np.int32),
        np.empty((2, game.action_count), np.float32),
    )
    used = backend.value_kernel(game)
    for row, state in enumerate(states):
        values = [
            ask(own.address, own.policy_address, own.memory.address, state, actions, out)
            for own, out in zip((used, backend.value_kernel(game)), logits, strict=True)
        ]
        assert values[0] == values[1]
        np.testing.assert_array_equal(*logits)
        np.testing.assert_allclose(logits[0], wanted["policy"][row], atol=0.03)
        np.testing.assert_allclose(np.tanh(values[0]), wanted["value"][row], atol=0.01)


@pytest.mark.parametrize("spec", CASES)
def test_the_backward_pass_gives_autograds_gradients(spec):
    game, network = random_network(spec)
    _, planes = planes_of(game)

    def gradients(outputs):
        loss = sum(output.square().mean() for output in outputs.values())
        return [own.to_dense() for own in torch.autograd.grad(loss, list(network.parameters()))]

    dense = gradients(network(planes))
    assert next(own for own in dense if own.shape == network.patterns.rows.shape).abs().max() > 1e-4
    torch.testing.assert_close(gradients(forward_sparsely(network, planes)), dense, rtol=1e-3, atol=1e-5)


def test_a_sparse_gradient_moves_the_rows_as_a_dense_one_does():
    generator = torch.Generator().manual_seed(0)
    tables = [torch.nn.Parameter(torch.zeros(9, 32)) for _ in range(2)]
    optimizers = [RowOptimizer([table], 1.0) for table in tables]
    for _ in range(5):
        gradient = torch.randn(9, 32, generator=generator) * (torch.rand(9, 1, generator=generator) < 0.5)
        tables[0].grad, tables[1].grad = gradient, gradient.to_sparse(1)
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = 0.1
            optimizer.step()
    assert tables[0].abs().max() > 0.1
    torch.testing.assert_close(*tables)


@pytest.mark.parametrize("spec", ["othello", "gomoku"])
def test_a_turned_position_reads_rows_of_the_same_tables(spec):
    game = sparring.load_game(spec)
    patterns = patterns_of(game, NetworkSettings(**CASES[spec]))

    def tuples(turned):
        return {
            (patterns.firsts[place], frozenset(turned[patterns.cells[place][patterns.factors[place] > 0]]))
            for place in np.ndindex(patterns.firsts.shape)
        }

    board = np.arange(game.cell_count).reshape(game.rules.board_shape)
    assert tuples(board.ravel()) == tuples(board.T.ravel()) == tuples(board[::-1].ravel())


def test_shared_patterns_judge_a_shape_alike_on_any_board():
    (small, network), (large, other) = (
        random_network("gomoku:size=17", "gomoku"),
        random_network("gomoku:size=19", "gomoku"),
    )
    other.load_state_dict(network.state_dict())
    values = [
        own(torch.from_numpy(game.observations(game.position(moves).state[None])))["value"].item()
        for game, own, moves in ((small, network, "i9"), (large, other, "j10"), (large, other, "a1"))
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-6) != values[2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pattern_contents": ""}, "PLANE=VALUE"),
        ({"pattern_contents": "0 1"}, "PLANE=VALUE"),
        ({"pattern_contents": "3=1"}, "planes from 0 to 2"),
        ({"pattern_symmetries": "turn"}, "half-turn"),
        ({"pattern_symmetries": "transpose"}, "square board"),
        ({"patterns": "none", "channels": 0}, "network.channels"),
    ],
)
def test_patterns_that_cannot_be_are_refused(changes, message):
    settings = NetworkSettings(kind="sparse", **CASES["connect4"] | changes)
    with pytest.raises(sparring.InputError, match=message):
        build_network(sparring.load_game("connect4"), HEADS, settings)
