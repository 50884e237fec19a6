"""A recorded game, whatever its format, and the walk along its main line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sparring._support.errors import IllegalMoveError, InputError, quote
from sparring.games import Game, Position, conventions_of, go_editing

MAX_MEGABYTES = 10
_LONGEST_DIAGRAM = 100_000
MAX_STEPS = 5_000
MAX_STEPS_WITH_CHANCE = 30_000  # a roll counts as a move, and a good game of 2048 is long


class OtherGameError(InputError):
    """A file says that it is of another game."""


@dataclass(frozen=True)
class Step:
    """A move, or a set-up, which has none. What only a format understands is kept as that format's text."""

    move: str | None = None
    player: int | None = None  # Go: who makes the move whatever the turn, or who is to move after a set-up
    stones: str | None = None  # Go: the whole board, a digit for each point
    comment: str = ""
    diagram: str | None = None  # a position to begin from, as the game's `read_diagram` takes it
    written: str | None = field(default=None, compare=False)  # SGF's nodes, or PGN's signs
    variations: tuple[str, ...] = field(default=(), compare=False)  # the other lines that follow it


@dataclass(frozen=True)
class Record:
    game: Game
    steps: Sequence[Step]
    players: tuple[str, ...] = ("", "")
    result: str = ""
    comment: str = ""
    games_in_file: int = 1
    suffix: str = ""  # of the format whose texts it and its steps keep
    written: str = ""  # SGF's root, or PGN's tags
    variations: tuple[str, ...] = ()  # the other lines from the start


class Walk(NamedTuple):
    moves: list[Step]  # under the game's own names
    before: list[Position]  # one for each of them, with its player to move
    final: Position


def most_steps(game: Game) -> int:
    return MAX_STEPS_WITH_CHANCE if game.outcome_count else MAX_STEPS


def walk(game: Game, steps: Sequence[Step], so_far: Walk | None = None) -> Walk:
    """With a walk `so_far`, the steps follow it, and its lists grow."""
    moves, before, position = so_far or Walk([], [], game.position())
    if len(moves) + len(steps) > most_steps(game):
        raise InputError(f"a record is limited to {most_steps(game):,} moves")
    for step in steps:
        try:
            start, position = take_step(position, step)
        except IllegalMoveError as error:
            raise IllegalMoveError(f"move {len(moves) + 1}: {error}") from None
        if step.move is not None:
            name = position.last_move or step.move  # a suicide leaves no past
            moves.append(replace(step, move=name, player=start.to_move))
            before.append(start)
    return Walk(moves, before, position)


def take_step(position: Position, step: Step) -> tuple[Position, Position]:
    """The position in which the step is made, and the one after it."""
    game = position.game
    if step.diagram is not None:
        if not is_diagram(game, step.diagram):
            raise InputError(f"{quote(step.diagram)} is no diagram of {game.name}")
        return position, game.position(step.diagram)
    if step.player is None and step.move is not None:
        if not conventions_of(game.rules).is_editable:  # where either player may move, no pass is implied
            position = position.ready_for(step.move)
        return position, position.play(step.move)
    if not conventions_of(game.rules).is_editable or step.player not in (0, 1):
        raise InputError("only Go has set-up stones and moves out of turn, and they need a player")
    if step.move is not None:
        position = go_editing.on_turn(position, step.player)
        return position, go_editing.force(position, go_editing.vertex_action(game, step.move))
    if step.stones is None:
        return position, go_editing.on_turn(position, step.player)
    if len(step.stones) != game.action_count - 1 or set(step.stones) - set("012"):
        raise InputError("a set-up needs 0, 1 or 2 for each point")
    return position, go_editing.set_up(game, np.array(list(step.stones), int), step.player)


def is_diagram(game: Game, text: str) -> bool:
    """One that is written wrongly raises `InputError`."""
    return len(text) < _LONGEST_DIAGRAM and bool(game.split_diagram(text)[0])


def set_up_step(stones: np.ndarray, to_move: int, comment: str = "") -> Step:
    return Step(None, to_move, "".join(map(str, stones)), comment)


def commented(moves: Sequence[str], comments: Mapping[int, Sequence[str]]) -> tuple[list[Step], str]:
    """The steps, and the comment before them. `comments` is by the number of moves made."""
    texts = [" ".join(comments.get(count, ())) for count in range(len(moves) + 1)]
    return [Step(move, comment=text) for move, text in zip(moves, texts[1:], strict=True)], texts[0]


def chosen(games: Sequence[Any], number: int) -> Any:
    if not 1 <= number <= len(games):
        raise InputError(f"there is no game {number}; it holds {len(games):,}")
    return games[number - 1]


def with_variations(
    steps: Sequence[Step], variations: Mapping[int, Sequence[str]]
) -> tuple[tuple[str, ...], list[Step]]:
    """`variations` is by the number of the move that they replace. Returns the start's, and the steps."""
    held, count = [Step(), *steps], 0
    for index, step in enumerate(held):
        count += step.move is not None
        is_before_set_up = index + 1 < len(held) and held[index + 1].move is None
        texts = [*(variations.get(0, ()) if not count else ()), *variations.get(count + 1, ())]
        if texts and not is_before_set_up:
            held[index] = replace(step, variations=tuple(texts))
    return held[0].variations, held[1:]
