"""Train Pig by the plain command, and count its errors against the game's exact solution."""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np
from _shared import header, row

import sparring

GAME = Path(__file__).parent.parent / "examples" / "pig.py"
ERROR = 0.01  # of the winning chance


def winning_chances(goal):
    """Of rolling and of holding, each (own score, other score, at stake), by value iteration."""
    own, other, at_stake = np.indices((goal, goal, goal))
    best = np.ones((goal, goal, goal + 6))
    while True:
        after_a_one = 1 - best[other, own, 0]
        roll = (after_a_one + sum(best[:, :, face : goal + face] for face in range(2, 7))) / 6
        hold = np.where(at_stake > 0, 1 - best[other, np.minimum(goal - 1, own + at_stake), 0], 0)
        new = np.where(own + at_stake < goal, np.maximum(roll, hold), 1)
        if np.abs(new - best[:, :, :goal]).max() < 1e-10:
            return roll, hold
        best[:, :, :goal] = (best[:, :, :goal] + new) / 2  # whole steps would swing for ever


def error_rate(player):
    """Over all positions in which a move can lose that much. No score of 1 can occur."""
    game = player.game
    goal = game.options["goal"]
    roll, hold = winning_chances(goal)
    scores = [0, *range(2, goal)]
    cases = [case for case in itertools.product(scores, scores, scores[1:]) if case[0] + case[2] < goal]
    cases = [case for case in cases if abs(roll[case] - hold[case]) >= ERROR]
    states = game.start_states(len(cases))
    records = states.view(game.dtype)[:, 0]
    records["scores"], records["at_stake"] = np.array(cases)[:, :2], np.array(cases)[:, 2]
    moves = player.choose([sparring.Position(game, state) for state in states])
    wrong = sum(
        (move == "roll") != (roll[case] > hold[case]) for move, case in zip(moves, cases, strict=True)
    )
    return len(cases), wrong / len(cases)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=1)
    parser.add_argument("--seed", type=int, default=7)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sparring.train(GAME, iterations=1, out=Path(folder, "compiling"))
        run = sparring.train(GAME, minutes=arguments.minutes, seed=arguments.seed, out=Path(folder, "run"))
        header("Evaluations a move", "Positions", "Errors")
        for simulations in (0, 1000):
            count, rate = error_rate(sparring.load_player(f"{run.agent}:simulations={simulations}", GAME))
            row(simulations, f"{count:,}", f"{rate:.2%}")
