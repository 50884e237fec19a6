"""A game between a person and a player, in the terminal."""

import os
import sys

import numpy as np
from rich.console import detect_legacy_windows

from sparring._support.errors import IllegalMoveError
from sparring.apps._output import board_text, printable
from sparring.arena import EnginePlayer, Player, judge_stones, move_as_people_do
from sparring.games import SEATS, Position, conventions_of, go_editing

_HELP = "Type a move, or: moves, hint, undo, quit."


def play_in_terminal(position: Position, opponent: Player, side: int, seed: int | None = None) -> None:
    """The opponent has all the other seats. In a game for one, the second side only watches."""
    game, luck = position.game, np.random.default_rng(None if seed is None else [seed, 1])
    print(_HELP if game.player_count == 1 else f"You are the {SEATS[side]} player. {_HELP}")
    earlier: list[Position] = []  # where the person was to move
    while not position.is_over:
        if position.is_chance:
            position = _rolled(position, luck, side % game.player_count)
            continue
        if position.to_move != side:
            move = _opponents_move(opponent, position)
            if move == "resign" and move not in position.legal_moves():
                print(printable(f"{opponent.name} resigns. You win."))
                return
            name = f"The {SEATS[position.to_move]} player" if game.player_count > 2 else opponent.name
            is_seen = position.is_seen_by(side % game.player_count)
            print(
                printable(f"{name} plays {move}" if is_seen else f"{name} makes a move that you do not see")
            )
            position = position.play(move)
            continue
        _draw(position, side)
        answer = _ask(position, opponent, can_undo=bool(earlier))
        if answer == "quit":
            return
        if isinstance(answer, Position):
            earlier.append(position)
        position = answer if isinstance(answer, Position) else earlier.pop()
    _draw(position, side)
    if conventions_of(game.rules).is_editable:
        _count(position, side)
    else:
        print(_verdict(position, side))
    print(printable(f"Moves: {' '.join(position.moves)}"))


def _rolled(position: Position, luck: np.random.Generator, side: int) -> Position:
    seen = []
    for outcome in position.roll(luck).moves[len(position.moves) :]:
        seen.append(outcome if position.is_seen_by(side) else "?")
        position = position.play(outcome)
    print(printable(f"Chance gives {' '.join(seen)}"))
    return position


def _verdict(position: Position, side: int) -> str:
    game = position.game
    if game.is_scored or game.rules.has_payoffs:
        return position.result_text()
    if position.winner is None:
        return "A draw."
    winner = f" {position.result_text()}" if game.player_count > 2 else ""
    return "You win." if position.winner == side else f"You lose.{winner}"


def _opponents_move(opponent: Player, position: Position) -> str:
    may_end = conventions_of(position.game.rules).is_editable and go_editing.has_passed(position)
    if may_end and not isinstance(opponent, EnginePlayer):
        return move_as_people_do(position, opponent.summarise)
    return opponent.choose([position])[0]


def _count(position: Position, side: int) -> None:
    """The end of a game of Go. The person may correct which stones are dead."""
    game, dead = position.game, judge_stones(position).dead
    while True:
        names = " ".join(go_editing.vertex_name(game, point) for point in np.flatnonzero(dead).tolist())
        counted = go_editing.without(position, dead)
        print(f"Dead stones: {names or 'none'}. The score is {go_editing.score_text(counted)}.")
        try:
            words = input("Type a stone to change its group, or nothing to agree: ").replace(",", " ").split()
        except EOFError:
            words = []
            print()
        if not words or words[0].lower() in ("quit", "q", "exit"):
            break
        try:
            dead = go_editing.with_chains_flipped(position, dead, words)
        except IllegalMoveError as error:
            print(printable(error))
    lead = game.margins(counted.state[None], side)[0]
    print("You win." if lead > 0 else "You lose." if lead < 0 else "A draw.")


def _draw(position: Position, side: int) -> None:
    colour = sys.stdout.isatty() and not os.environ.get("NO_COLOR") and not detect_legacy_windows()
    print("", *board_text(position.drawing(side), colour), "", sep="\n")


def _ask(position: Position, opponent: Player, can_undo: bool) -> Position | str:
    """The position after the person's move, or "undo" or "quit"."""
    while True:
        try:
            word = input("Your move: ").strip()
        except EOFError:
            print()
            return "quit"
        try:
            return position.play(word)
        except IllegalMoveError as error:
            match word.lower():
                case "quit" | "q" | "exit" | "resign":
                    return "quit"
                case "undo" if position.game.hides_information:
                    print("A move cannot be taken back here, since you would keep what it has shown you.")
                case "undo" if can_undo:
                    return "undo"
                case "undo":
                    print("There is no move to take back.")
                case "moves":
                    print(printable(" ".join(position.legal_moves())))
                case "hint":
                    print(printable(f"Try {opponent.choose([position])[0]}"))
                case "" | "help" | "?":
                    print(_HELP)
                case _:
                    print(printable(error))
