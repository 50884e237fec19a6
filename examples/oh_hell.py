"""Oh Hell, a card game for three to five: bid how many tricks you will take, and take exactly so many.

This is one deal of five cards each, from a pack of 28. Spades are trumps, and you must follow suit.
"""

import sparring

RANKS, SUITS = "89TJQKA", "cdhs"
CARDS, HAND, TRUMPS = 28, 5, 3
IN_PACK, PLAYED = -1, -2  # any other place of a card is a player's hand
BID = CARDS  # the actions are the cards, and then the bids from 0


def card_name(card):
    return RANKS[card % 7] + SUITS[card // 7]


class OhHell(sparring.Rules):
    name = "oh-hell"
    hides_information = True
    board_shape = (4, 7)  # suits by ranks
    action_count = CARDS + HAND + 1
    outcome_count = CARDS
    max_moves = 60
    binary_planes = True

    def __init__(self, players=3):
        if not 3 <= players <= 5:
            raise sparring.InputError("Oh Hell is for 3 to 5 players")
        self.player_count = players
        self.plane_count = 3 + 2 * players
        each = ("int8", (players,))
        self.fields = {
            "places": ("int8", (CARDS,)),
            "bids": each,
            "tricks": each,
            "trick": each,
            "leader": "int8",
        }

    def start(self, state):
        state.places[:], state.bids[:], state.trick[:] = IN_PACK, -1, -1
        state.is_chance = True

    def odds(self, state, weights):
        weights[:] = state.places == IN_PACK

    def resolve(self, state, outcome):
        state.places[outcome] = state.ply % self.player_count
        state.is_chance = state.ply + 1 < HAND * self.player_count

    def legal(self, state, mask):
        if state.bids[state.to_move] < 0:
            mask[BID:] = True
            return
        led = state.trick[state.leader]
        hand = [card for card in range(CARDS) if state.places[card] == state.to_move]
        following = [card for card in hand if led >= 0 and card // 7 == led // 7]
        for card in following or hand:
            mask[card] = True

    def play(self, state, action):
        if action >= BID:
            state.bids[state.to_move] = action - BID
        else:
            state.places[action], state.trick[state.to_move] = PLAYED, action
        state.to_move = (state.to_move + 1) % self.player_count
        if action < BID and state.to_move == state.leader:
            self.take_trick(state)

    def take_trick(self, state):
        taker = state.leader
        for player in range(self.player_count):
            card, best = state.trick[player], state.trick[taker]
            if card > best and card // 7 in (best // 7, TRUMPS):
                taker = player
        state.tricks[taker] += 1
        state.trick[:], state.leader, state.to_move = -1, taker, taker
        state.is_over = state.tricks.sum() == HAND

    def payoffs(self, state, out):
        """A point for each trick and ten for an exact bid, less the others' mean."""
        points = state.tricks + 10 * (state.tricks == state.bids)
        others = (points.sum() - points) / (self.player_count - 1)
        out[:] = (points - others) / (10 + HAND)

    def observe(self, state, planes):
        """The mover's hand, the cards that are gone and the suit that was led. Then the players in turn."""
        for card in range(CARDS):
            planes[0, card // 7, card % 7] = state.places[card] == state.to_move
            planes[1, card // 7, card % 7] = state.places[card] == PLAYED
        if state.trick[state.leader] >= 0:
            planes[2, state.trick[state.leader] // 7] = 1
        for place in range(self.player_count):
            player = (state.to_move + place) % self.player_count
            card, bid, tricks = state.trick[player], state.bids[player], state.tricks[player]
            if card >= 0:
                planes[3 + 2 * place, card // 7, card % 7] = 1
            for row, number in enumerate([bid + 1, tricks, max(-1, bid - tricks) + 1]):
                planes[4 + 2 * place, row, number] = 1

    def is_seen_by(self, state, player):
        return not state.is_chance or player == state.ply % self.player_count

    def draw_for(self, state, player):
        """The hand, with a row for each suit."""
        names = [card_name(card) if state.places[card] == player else "." for card in range(CARDS)]
        notes = []
        for seat in range(self.player_count):
            bid = f"bid {state.bids[seat]}" if state.bids[seat] >= 0 else "has not bid"
            card = f", plays {card_name(state.trick[seat])}" if state.trick[seat] >= 0 else ""
            notes.append(f"Player {seat + 1} {bid}, has taken {state.tricks[seat]}{card}")
        return sparring.Drawing([names[7 * suit :][:7] for suit in range(4)], notes=notes)

    def draw(self, state):
        hands = [
            [card_name(card) for card in range(CARDS) if state.places[card] == seat]
            for seat in range(self.player_count)
        ]
        return sparring.Drawing([], notes=self.draw_for(state, 0).notes, hands=hands if any(hands) else ())

    def action_cells(self, action):
        return [divmod(action, 7)] if action < BID else []

    def move_name(self, state, action):
        return card_name(action) if action < BID else f"bid{action - BID}"

    def outcome_name(self, state, outcome):
        return card_name(outcome)
