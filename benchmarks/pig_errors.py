"""Train Pig by the plain command, and count its errors against the game's exact solution."""

import argparse
import functools
import tempfile
from pathlib import Path

import numpy as np
from _shared import header, row

import sparring

GAME = Path(__file__).parent.parent / "examples" / "pig.py"
OTHERS = Path(__file__).with_name("pig_drawings.py")
GOAL = 100  # with the example's 40, always rolling is almost perfect
DRAWINGS = {
    "bars": f"{GAME}:goal={GOAL}",
    "fractions": f"{OTHERS}:goal={GOAL}",
    "one cell": f"{OTHERS}:goal={GOAL},as_fractions=false",
}
ERROR = 0.01  # of the winning chance


@functools.cache
def winning_chances(goal):
    """Of rolling and of holding, each (own score, other score, at stake), by value iteration."""
    own, other, at_stake = np.indices((goal, goal, goal))
    best = np.ones((goal, goal, goal + 6))
    while True:
        after_a_one = 1 - best[other, own, 0]
        roll = (after_a_one + sum(best[:, :, face : goal + face] for face in range(2, 7))) / 6
        hold = np.where(at_stake > 0, 1 - best[other, np.minimum(goal - 1, own + at_stake), 0], 0)
        new = np.where(own + at_stake < goal, np.maximum(roll, hold), 1)
        if np.abs(new - best[:, :, :goal]).max() < 1e-6:
            return roll, hold
        best[:, :, :goal] = (best[:, :, :goal] + new) / 2  # whole steps would swing for ever


def error_rate(player):
    """Over positions in which a move loses that much, half for each move. No score of 1 can occur."""
    game, (roll, hold), rng = player.game, winning_chances(GOAL), np.random.default_rng(0)
    own, other, at_stake = np.indices(roll.shape)
    can_occur = (own != 1) & (other != 1) & (at_stake > 1) & (own + at_stake < GOAL)
    by_move = (np.argwhere(can_occur & (lead >= ERROR)) for lead in (roll - hold, hold - roll))
    cases = [tuple(case) for some in by_move for case in rng.choice(some, 5000, replace=False)]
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
    header("Numbers drawn as", "Positions", "Errors: bare", "With 1,000 evaluations")
    for drawing, game in DRAWINGS.items():
        with tempfile.TemporaryDirectory() as folder:
            sparring.train(game, iterations=1, out=Path(folder, "compiling"))
            run = sparring.train(
                game, minutes=arguments.minutes, seed=arguments.seed, out=Path(folder, "run")
            )
            players = (sparring.load_player(f"{run.agent}:simulations={own}", game) for own in (0, 1000))
            counts, rates = zip(*map(error_rate, players), strict=True)
            row(drawing, f"{counts[0]:,}", *(f"{rate:.2%}" for rate in rates))
