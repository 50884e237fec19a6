"""Backgammon without the cube. A move is one checker and one die, so a turn has up to four.

Each player counts the points from their own side, and moves from 24 toward 1. The first player always has the
opening roll, which is no double.
"""

from collections.abc import Sequence

import numpy as np

from sparring.games._builtin.backgammon_moves import BAR, OFF, movable, playable_dice
from sparring.games._builtin.backgammon_notation import (
    CHECKERS,
    hops,
    point_name,
    read_position,
    split_play,
    write_turn,
)
from sparring.games._conventions import CONVENTIONS, Conventions
from sparring.games._rules import Cell, Drawing, Rules, State

_PASS = 6 * BAR  # the other actions are 6 * (point - 1) + die - 1
_ROLLS = np.array([(high, low) for high in range(1, 7) for low in range(1, high + 1)])
_STACKS = (1, 2, 3, 4, 5, 6, 8)  # a plane for exactly the first, and one for at least each of the others
_OFF_PLANE, _LEAD_PLANE, _DICE_PLANE = 14, 16, 17
_LEADS = np.array(
    [-90, -60, -45, -35, -28, -22, -17, -13, -10, -8, -6, -4, -2, 0, 2, 4, 7, 10, 14, 19, 25, 33, 45, 60, 90]
)
_BAR_COLUMN, _OFF_COLUMN = 6, 13


class Backgammon(Rules):
    """Race fifteen checkers home. A gammon counts 2 and a backgammon 3; there is no cube."""

    name = "backgammon"
    board_shape = (1, 26)
    action_count = _PASS + 1
    outcome_count = len(_ROLLS)
    max_moves = 5000
    # `checkers` is (player, point). `dice` is the higher and the lower one; a die that has been played is 0.
    fields = {"checkers": ("int8", (2, 26)), "dice": ("int8", (2,)), "moves_left": "int8"}
    plane_count = _DICE_PLANE + 1
    binary_planes = True
    max_margin = 3

    def start(self, state: State) -> None:
        state.checkers[:, [24, 13, 8, 6]] = 2, 5, 3, 5
        state.is_chance = True

    def odds(self, state: State, weights: np.ndarray) -> None:
        for roll in range(len(_ROLLS)):
            if _ROLLS[roll, 0] != _ROLLS[roll, 1]:
                weights[roll] = 2
            elif state.ply > 0:
                weights[roll] = 1

    def resolve(self, state: State, outcome: int) -> None:
        high, low = _ROLLS[outcome, 0], _ROLLS[outcome, 1]
        state.dice[0], state.dice[1] = high, 0 if high == low else low
        state.moves_left = 4 if high == low else 2
        state.is_chance = False

    def legal(self, state: State, mask: np.ndarray) -> None:
        sources = playable_dice(state)
        for die in range(2):
            for point in range(1, BAR + 1):
                if sources[die] >> point & 1:
                    mask[6 * (point - 1) + state.dice[die] - 1] = True
        mask[_PASS] = sources[0] | sources[1] == 0

    def play(self, state: State, action: int) -> None:
        mover = np.int64(state.to_move)
        if action != _PASS:
            self.move_checker(state, 1 + action // 6, 1 + action % 6)
            if state.checkers[mover, OFF] == CHECKERS:
                state.is_over, state.winner = True, mover
            elif state.moves_left and movable(state, state.dice[0]) | movable(state, state.dice[1]):
                return
        state.dice[0] = state.dice[1] = state.moves_left = 0
        state.to_move, state.is_chance = 1 - mover, not state.is_over

    def move_checker(self, state: State, point: int, die: int) -> None:
        mover, target = np.int64(state.to_move), max(OFF, point - die)
        state.checkers[mover, point] -= 1
        state.checkers[mover, target] += 1
        if target != OFF and state.checkers[1 - mover, BAR - target]:
            state.checkers[1 - mover, BAR - target] = 0
            state.checkers[1 - mover, BAR] += 1
        state.moves_left -= 1
        if state.dice[1]:  # the one that is left comes first
            state.dice[0], state.dice[1] = state.dice[0] + state.dice[1] - die, 0

    def margin(self, state: State) -> float:
        if state.winner < 0:
            return 0
        loser, points = 1 - state.winner, 1
        if state.checkers[loser, OFF] == 0:
            points = 2
            for point in range(19, BAR + 1):
                if state.checkers[loser, point]:
                    points = 3
        return points if state.to_move == state.winner else -points

    def heuristic(self, state: State) -> float:
        """The mover's lead in the race, in pips."""
        lead = 0
        for point in range(1, BAR + 1):
            lead += point * (state.checkers[1 - state.to_move, point] - state.checkers[state.to_move, point])
        return lead

    def observe(self, state: State, planes: np.ndarray) -> None:
        """From the mover's side: stacks (7 + 7), checkers off (2), the lead in pips, the dice."""
        for side in range(2):
            player = state.to_move ^ side
            for point in range(1, BAR + 1):
                count, cell = state.checkers[player, point], BAR - point if side else point
                if count == 1:
                    planes[7 * side, 0, cell] = 1
                for level in range(1, len(_STACKS)):
                    if count < _STACKS[level]:
                        break
                    planes[7 * side + level, 0, cell] = 1
            for cell in range(state.checkers[player, OFF]):
                planes[_OFF_PLANE + side, 0, cell] = 1
        lead = self.heuristic(state)
        for cell in range(len(_LEADS)):
            planes[_LEAD_PLANE, 0, cell] = lead > _LEADS[cell]
        for die in range(2):
            if state.dice[die]:
                planes[_DICE_PLANE, 0, state.dice[die] - 1] = 1
        for cell in range(state.moves_left):
            planes[_DICE_PLANE, 0, 6 + cell] = 1

    def action_cells(self, action: int) -> list[Cell]:
        return [] if action == _PASS else [(0, 1 + action // 6)]

    def move_name(self, state: State, action: int) -> str:
        if action == _PASS:
            return "pass"
        return "/".join(map(point_name, _ends(action)))

    def outcome_name(self, state: State, outcome: int) -> str:
        return "{}{}".format(*_ROLLS[outcome])

    def split_moves(self, word: str) -> list[str]:
        """People also write a roll as 36 or 6-3, and mark a hit with a star."""
        dice = word.rstrip(":").replace("-", "")
        if len(dice) == 2 and dice.isdigit():
            return ["".join(sorted(dice, reverse=True))]
        return split_play(word)

    def interpret_move(self, state: State, text: str, legal_moves: Sequence[str]) -> str | None:
        return hops(self.move_checker, state, text)

    def read_diagram(self, text: str, state: State) -> bool:
        return read_position(text, state)

    def draw(self, state: State) -> Drawing:
        """The board is drawn for the first player, whose home is at the bottom right."""
        cells, owners = [["."] * 14 for _ in range(2)], {}
        for player, point in np.argwhere(state.checkers).tolist():
            row, column = _cell(player, point)
            cells[row][column], owners[row, column] = f"{'XO'[player]}{state.checkers[player, point]}", player
        labels = ([""] * 14, [""] * 14)
        for point in range(BAR + 1):
            row, column = _cell(state.to_move, point)
            labels[row][column] = point_name(point)
        dice = [die for die in state.dice.tolist() if die]
        dice = dice if len(dice) == 2 else dice * int(state.moves_left)
        pips = (state.checkers * np.arange(BAR + 1)).sum(axis=1)
        notes = [f"Pips: X {pips[0]}, O {pips[1]}", *([f"Dice: {' '.join(map(str, dice))}"] if dice else [])]
        owners = {(1 + row, column): player for (row, column), player in owners.items()}
        return Drawing([labels[0], *cells, labels[1]], owners=owners, notes=notes)

    def clicks(self, state: State, action: int) -> list[Cell]:
        cells = [] if action == _PASS else [_cell(state.to_move, point) for point in _ends(action)]
        return [(1 + row, column) for row, column in cells]


def _ends(action: int) -> tuple[int, int]:
    point, die = 1 + action // 6, 1 + action % 6
    return point, max(OFF, point - die)


def _cell(player: int, point: int) -> Cell:
    """The drawing has two rows of twelve points, with the bar between them and the trays on the right."""
    if point in (BAR, OFF):
        return (int(player), _BAR_COLUMN) if point == BAR else (1 - int(player), _OFF_COLUMN)
    first_players = BAR - point if player else point
    place = first_players - 13 if first_players > 12 else 12 - first_players
    return int(first_players <= 12), place + (place >= _BAR_COLUMN)


CONVENTIONS[Backgammon] = Conventions(
    "Backgammon", "backgammon", write_turn=write_turn, has_rolled_turns=True
)
