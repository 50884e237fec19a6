"""The sparse network's kernels against its PyTorch form."""

import numpy as np
import pytest
import torch
from helpers import GAMES, MANCALA, random_sparse_network, random_states

import sparring
from sparring._support.compiling import kernel
from sparring.games import random_actions
from sparring.networks import forward_sparsely, make_backend
from sparring.search._values import call_value_kernel

HEADS = ("policy", "value", "action_values")


@kernel
def value_by_kernel(address, memory, state):
    return call_value_kernel(address, (memory, state))


def in_floats(network, planes):
    with torch.no_grad():
        return {name: output.numpy() for name, output in network(torch.from_numpy(planes)).items()}


def long_games(game, moves):
    """The states of one random game after another."""
    rng, state, states = np.random.default_rng(0), game.first_decisions(1), []
    while len(states) < moves:
        states.append(state[0])
        state = game.roll(game.step(state, random_actions(game.legal_masks(state), rng)), rng)
        state = game.first_decisions(1) if game.is_over(state)[0] else state
    return np.stack(states)


@pytest.mark.parametrize("name", [*GAMES, MANCALA])
def test_after_long_games_the_incremental_layer_equals_a_fresh_one_and_has_not_drifted(name):
    game = sparring.load_game(name)
    network, states = random_sparse_network(game), long_games(game, 1500)
    backend = make_backend("sparse", network, game)
    used = backend.value_kernel(game)
    values = [value_by_kernel(used.address, used.memory.address, state) for state in states]
    for row in range(len(states) - 20, len(states)):
        fresh = backend.value_kernel(game)
        assert value_by_kernel(fresh.address, fresh.memory.address, states[row]) == values[row]
    wanted = in_floats(network, game.observations(states))["value"]
    assert wanted.std() > 0.02
    np.testing.assert_allclose(np.tanh(values), wanted, atol=0.01)


@pytest.mark.parametrize("name", ["connect4", "gardner-chess", MANCALA])
def test_every_head_agrees_with_the_float_form(name):
    game = sparring.load_game(name)
    network = random_sparse_network(game, HEADS, dueling=True, bounded_q=True)
    planes = game.observations(random_states(game, 64, 9))
    outputs = make_backend("sparse", network, game)(planes)
    for head, wanted in in_floats(network, planes).items():
        np.testing.assert_allclose(outputs[head], wanted, atol=0.02)


@pytest.mark.parametrize("spread", [0.1, 1.0, 300.0])
@pytest.mark.parametrize("level", [1.0, 0.37, -10.0])
def test_nothing_overflows_in_the_worst_position(spread, level):
    """Each unit gets just the inputs that raise it, and just those that lower it."""
    game = sparring.load_game("othello")
    network = random_sparse_network(game, spread=spread)
    with torch.no_grad():
        network.hidden.weight.abs_()  # so that every product adds to the sum
        network.heads["value"].weight.mul_(0.1)
    signs = network.rows.detach().numpy()[: np.prod(game.planes_shape)].T > 0
    planes = np.concatenate([signs, ~signs]).reshape(-1, *game.planes_shape) * np.float32(level)
    values = make_backend("sparse", network, game)(planes)["value"]
    errors = np.abs(values - in_floats(network, planes)["value"])
    assert errors.max() < 0.03


def test_huge_inputs_saturate_and_do_not_wrap_around():
    game = sparring.load_game("othello")
    network = random_sparse_network(game)
    with torch.no_grad():
        network.rows.abs_()
    sizes = np.float32([1e4, 1e9, -1e9, 1e30])[:, None, None, None]
    planes = sizes * np.random.default_rng(0).uniform(1, 2, game.planes_shape).astype(np.float32)
    values = make_backend("sparse", network, game)(planes)["value"]
    np.testing.assert_allclose(values, in_floats(network, planes)["value"], atol=0.01)
    assert abs(values[1] - values[2]) > 0.05


@pytest.mark.parametrize("name", ["othello", "gardner-chess", MANCALA])
def test_the_sparse_backward_pass_gives_autograds_gradients(name):
    game = sparring.load_game(name)
    network = random_sparse_network(game, HEADS)
    planes = torch.from_numpy(game.observations(random_states(game, 32, 9)))

    def gradients(outputs):
        loss = sum(output.square().sum() for output in outputs.values())
        return torch.autograd.grad(loss, list(network.parameters()))

    dense = gradients(network(planes))
    assert all(gradient.abs().max() > 0 for gradient in dense)
    torch.testing.assert_close(gradients(forward_sparsely(network, planes)), dense, rtol=1e-3, atol=1e-3)


def test_planes_of_another_shape_are_refused():
    game = sparring.load_game("connect4")
    backend = make_backend("sparse", random_sparse_network(game), game)
    with pytest.raises(ValueError, match="reads planes of"):
        backend(np.zeros((1, 2, 9, 9), np.float32))
