"""Pig with its numbers drawn in the other usual ways, for `pig_errors.py`."""

from pathlib import Path

import sparring

Pig = type(sparring.load_game(Path(__file__).parent.parent / "examples" / "pig.py").rules)


class OtherPig(Pig):
    def __init__(self, goal=40, as_fractions=True):
        super().__init__(goal)
        self.as_fractions = as_fractions

    def observe(self, state, planes):
        own, other = state.scores[state.to_move], state.scores[1 - state.to_move]
        for plane, number in enumerate([own, other, state.at_stake, own + state.at_stake]):
            if self.as_fractions:
                planes[plane] = number / self.goal
            else:
                planes[plane, 0, min(number, self.goal - 1)] = 1
