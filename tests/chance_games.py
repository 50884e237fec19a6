"""Tiny games with chance or for one player, and their exact values."""

import functools

import numpy as np

import sparring


class Race(sparring.Rules):
    """Step by one, or gamble on a loaded die and then a coin. Six steps win; five turns make a draw."""

    name, board_shape, action_count, outcome_count, max_moves, plane_count = "race", (1, 8), 2, 3, 40, 3
    fields = {"places": ("int8", (2,)), "turns": "int8", "die": "int8", "is_coin": "bool"}

    def start(self, state):
        state.places[:] = 2, 3

    def legal(self, state, mask):
        mask[:] = True

    def play(self, state, action):
        state.is_chance = action == 1
        if action == 0:
            self.advance(state, 1)

    def odds(self, state, weights):
        weights[:] = (1, 3, 0) if state.is_coin else (3, 2, 1)

    def resolve(self, state, outcome):
        if state.is_coin:
            steps = state.die * outcome
            state.is_coin, state.is_chance, state.die = False, False, 0
            self.advance(state, steps)
        else:
            state.is_coin, state.die = True, outcome + 1

    def advance(self, state, steps):
        state.places[state.to_move] = min(6, state.places[state.to_move] + steps)
        state.turns += 1
        if state.places[state.to_move] == 6:
            state.winner = state.to_move
        state.is_over = state.winner >= 0 or state.turns == 5
        if steps != 2:  # that gives another turn
            state.to_move = 1 - state.to_move

    def observe(self, state, planes):
        planes[0, 0, state.places[state.to_move]] = 1
        planes[1, 0, state.places[1 - state.to_move]] = 1
        planes[2, 0, state.turns] = 1


class Offers(sparring.Rules):
    """A die is offered four times, and two offers may be taken. A point is worth a thousand."""

    name, board_shape, action_count, outcome_count, max_moves, plane_count = "offers", (1, 7), 2, 6, 20, 3
    fields = {"offer": "int8", "seen": "int8", "taken": "int8", "score": "int32"}
    player_count, max_margin = 1, 12_000

    def start(self, state):
        state.is_chance = True

    def odds(self, state, weights):
        weights[:] = 1

    def resolve(self, state, outcome):
        state.offer, state.is_chance = outcome + 1, False
        state.seen += 1

    def legal(self, state, mask):
        mask[:] = True

    def play(self, state, action):
        state.score += 1000 * int(state.offer) * action
        state.taken += action
        state.offer = 0
        state.is_over = state.taken == 2 or state.seen == 4
        state.is_chance = not state.is_over

    def margin(self, state):
        return state.score

    def observe(self, state, planes):
        planes[0, 0, state.offer] = planes[1, 0, state.seen] = planes[2, 0, state.taken] = 1


@functools.cache
def loaded(rules):
    return sparring.load_game(rules)


@functools.cache
def exact_value(position):
    """By exhaustive expectimax, for the player to move. In a game for one, the final score."""
    if position.is_over:
        if position.game.player_count == 1:
            return position.margin
        return 0 if position.winner is None else 1 if position.winner == position.to_move else -1
    if position.is_chance:
        return sum(chance * exact_move_value(position, name) for name, chance in position.outcomes().items())
    return max(exact_move_value(position, move) for move in position.legal_moves())


def exact_move_value(position, move):
    after = position.play(move)
    return exact_value(after) * (1 if after.to_move == position.to_move else -1)


def decisions(game):
    """All positions in which a player is to move."""
    found, waiting = {}, [game.position()]
    for position in waiting:
        if position not in found and not position.is_over:
            found[position] = None
            waiting += map(position.play, position.outcomes() or position.legal_moves())
    return [position for position in found if not position.is_chance]


def on_the_scale(position, value):
    """As a search gives it."""
    game = position.game
    return (value - position.margin) / game.score_scale if game.player_count == 1 else value


def states_of(positions):
    return np.stack([position.state for position in positions])
