"""Kuhn's poker (1950), the smallest game in which it pays to bluff.

Each player puts in a chip and gets one of three cards. They may then bet one chip more. Whoever does not
answer a bet loses; otherwise the higher card takes the pot.
"""

import sparring

CARDS = "JQK"
PASS, BET = 0, 1


class KuhnPoker(sparring.Rules):
    name = "kuhn-poker"
    hides_information = True
    board_shape = (1, 3)
    action_count = 2
    outcome_count = 3
    max_moves = 6
    fields = {"cards": ("int8", (2,)), "stakes": ("int8", (2,))}
    plane_count = 2
    binary_planes = True

    def start(self, state):
        state.cards[:], state.stakes[:] = -1, 1
        state.is_chance = True

    def odds(self, state, weights):
        for card in range(3):
            weights[card] = card != state.cards[0]

    def resolve(self, state, outcome):
        state.cards[state.ply] = outcome
        state.is_chance = state.ply == 0

    def legal(self, state, mask):
        mask[:] = True

    def play(self, state, action):
        other = 1 - state.to_move
        state.stakes[state.to_move] += action
        if state.stakes[state.to_move] < state.stakes[other]:
            state.is_over, state.winner = True, other
        elif state.stakes[0] == state.stakes[1] and state.ply > 2:
            state.is_over, state.winner = True, state.cards.argmax()
        state.to_move = other

    def payoffs(self, state, out):
        """The loser's stake, as a share of the largest."""
        out[:] = -state.stakes[1 - state.winner] / 2
        out[state.winner] *= -1

    def observe(self, state, planes):
        """The mover's own card, whose turn it is, and whether there is a bet to answer."""
        planes[0, 0, state.cards[state.to_move]] = 1
        planes[1, 0, state.to_move] = 1
        planes[1, 0, 2] = state.stakes.max() > 1

    def is_seen_by(self, state, player):
        return not state.is_chance or player == state.ply

    def draw_for(self, state, player):
        return self.table(state, [player])

    def draw(self, state):
        return self.table(state, [0, 1])

    def table(self, state, shown):
        cards = [CARDS[card] if seat in shown and card >= 0 else "?" for seat, card in enumerate(state.cards)]
        stakes = [str(stake) for stake in state.stakes]
        return sparring.Drawing([cards, stakes], row_labels=["card", "chips"], column_labels=["1st", "2nd"])

    def move_name(self, state, action):
        return ["pass", "bet"][action]

    def outcome_name(self, state, outcome):
        return CARDS[outcome]
