"""KLENT's Appendix E: the bias and variance of the lambda-return under a trained agent's fixed policy."""

import argparse
import math
from pathlib import Path

import numpy as np

import sparring
from sparring.methods import Turn, action_returns
from sparring.methods._method import METHODS
from sparring.networks._agents.file import load_agent
from sparring.networks._backends.choice import pick_backend
from sparring.training._persistence.folder import RunFolder

TRACES = (0, 0.5, math.exp(-1 / 4), math.exp(-1 / 8), math.exp(-1 / 16), math.exp(-1 / 32), 1)


def play_out(method, states, rng, first_actions=None):
    """The steps of a game from each of `states`, one game after the other."""
    game, lanes, log = method.game, np.arange(len(states)), []
    while len(states):
        step = method.act(Turn.at(states, game.plies(states), rng))
        actions = step["action"] if log or first_actions is None else first_actions
        after, movers = game.step(states, actions), game.to_move(states)
        last = game.is_over(after)
        log.append({"lane": lanes, "action": actions, "estimate": step["estimate"], "last": last})
        log[-1] |= {"reward": game.outcomes(after, movers), "same_mover": game.to_move(after) == movers}
        log[-1] |= {"state": states} if first_actions is None else {}
        states, lanes = after[~last], lanes[~last]
    order = np.concatenate([step["lane"] for step in log]).argsort(kind="stable")
    return {name: np.concatenate([step[name] for step in log])[order] for name in log[0]}


def returns_of(method, state, action, rollouts, rng):
    """(traces, rollouts) for one move in one position."""
    steps = play_out(method, np.tile(state, (rollouts, 1)), rng, np.full(rollouts, action))
    first = np.append(True, steps["last"][:-1])
    columns = [steps[name] for name in ("reward", "estimate", "same_mover", "last")]
    return [action_returns(*columns, trace)[first] for trace in TRACES]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, help="a run of KLENT or PPO whose reward is the outcome")
    parser.add_argument("--pairs", type=int, default=100, help="positions and moves, drawn from self-play")
    parser.add_argument("--rollouts", type=int, default=1000)
    arguments = parser.parse_args()
    settings, agent, rng = (
        RunFolder(arguments.run).read_settings(),
        load_agent(arguments.run),
        np.random.default_rng(0),
    )
    game = agent.view_of(sparring.load_game(settings.games[0]))
    _, backend = pick_backend(agent.network(game), game, 256, timed=True)
    method = METHODS[settings.method](game, settings, backend)

    visited = play_out(method, game.start_states(arguments.pairs), rng)
    rows = rng.choice(len(visited["action"]), arguments.pairs, replace=False)
    returns = np.array(  # (pairs, traces, rollouts); the mean Monte Carlo return stands for the truth
        [
            returns_of(method, visited["state"][row], visited["action"][row], arguments.rollouts, rng)
            for row in rows
        ]
    )
    biases = ((returns.mean(axis=2) - returns[:, -1:].mean(axis=2)) ** 2).mean(axis=0)
    variances = returns.var(axis=2, ddof=1).mean(axis=0)
    print(
        "| λ | "
        + " | ".join(f"{trace:.2f}" for trace in TRACES)
        + " |\n"
        + "| --- " * (len(TRACES) + 1)
        + "|"
    )
    for name, values in (("Squared bias", biases), ("Variance", variances), ("Sum", biases + variances)):
        print(f"| {name} | " + " | ".join(f"{value:.3f}" for value in values) + " |")
