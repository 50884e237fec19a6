"""Pig, a game of dice. Roll as often as you dare: a 1 loses the turn's points, and holding banks them."""

import sparring

ROLL, HOLD = 0, 1


class Pig(sparring.Rules):
    name = "pig"
    action_count = 2
    outcome_count = 6  # the die's faces
    max_moves = 2000
    fields = {"scores": ("int16", (2,)), "at_stake": "int16"}
    plane_count = 4

    def __init__(self, goal=40):
        self.goal = goal
        self.board_shape = (1, goal)

    def legal(self, state, mask):
        mask[ROLL] = True
        mask[HOLD] = state.at_stake > 0

    def play(self, state, action):
        if action == ROLL:
            state.is_chance = True
        else:
            state.scores[state.to_move] += state.at_stake
            self.end_turn(state)

    def odds(self, state, weights):
        weights[:] = 1

    def resolve(self, state, outcome):
        face, state.is_chance = outcome + 1, False
        if face == 1:
            self.end_turn(state)
            return
        state.at_stake += face
        if state.scores[state.to_move] + state.at_stake >= self.goal:
            state.is_over, state.winner = True, state.to_move

    def end_turn(self, state):
        state.at_stake, state.to_move = 0, 1 - state.to_move

    def observe(self, state, planes):
        """Each number as a bar of that length."""
        own, other = state.scores[state.to_move], state.scores[1 - state.to_move]
        for plane, number in enumerate([own, other, state.at_stake, own + state.at_stake]):
            planes[plane, 0, :number] = 1

    def move_name(self, state, action):
        return ["roll", "hold"][action]
