"""Rules that exist as a mutable object, wrapped. This is slow, but nothing is written twice."""

import sparring


class Nim:
    """Take any number from one heap. Whoever takes the last wins."""

    def __init__(self):
        self.heaps = [3, 4, 5]
        self.turn = 0

    def moves(self):
        return [(heap, count) for heap, size in enumerate(self.heaps) for count in range(1, size + 1)]

    def take(self, heap, count):
        self.heaps[heap] -= count
        self.turn = 1 - self.turn

    def __str__(self):
        return "\n".join(f"{heap}: {'|' * size}" for heap, size in enumerate(self.heaps))


class WrappedNim(sparring.ObjectRules):
    name = "nim"
    moves = Nim().moves()  # all that can ever occur
    max_moves = 12
    board_shape = (3, 5)
    plane_count = 1

    def new_game(self):
        return Nim()

    def legal_moves(self, game):
        return game.moves()

    def make_move(self, game, move):
        game.take(*move)

    def player(self, game):
        return game.turn

    def result(self, game):
        if any(game.heaps):
            return None
        return 1 if game.turn == 1 else -1

    def fill_planes(self, game, planes):
        for heap, size in enumerate(game.heaps):
            planes[0, heap, :size] = 1
