"""A recorded game, whatever its format, and the walk along its main line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sparring._support.errors import IllegalMoveError, InputError, quote
from sparring.games import Game, Position, conventions_of, go_editing

MAX_MEGABYTES = 10
_LONGEST_DIAGRAM = 100_000
MAX_STEPS = 5_000
MAX_STEPS_WITH_CHANCE = 30_000  # a roll counts as a move, and a good game of 2048 is long


@dataclass(frozen=True)
class Step:
    """A move, or a set-up, which has none."""

    move: str | None = None
    player: int | None = None  # Go: who makes the move whatever the turn, or who is to move after a set-up
    stones: str | None = None  # Go: the whole board, a digit for each point
    comment: str = ""
    diagram: str | None = None  # a position to begin from, as the game's `read_diagram` takes it


@dataclass(frozen=True)
class Record:
    game: Game
    steps: Sequence[Step]
    players: tuple[str, ...] = ("", "")
    result: str = ""
    comment: str = ""
    games_in_file: int = 1
    source: Any = field(default=None, repr=False)  # an SGF's whole tree, so that writing it loses nothing


class Walk(NamedTuple):
    moves: list[Step]  # under the game's own names
    before: list[Position]  # one for each of them, with its player to move
    final: Position


def most_steps(game: Game) -> int:
    return MAX_STEPS_WITH_CHANCE if game.outcome_count else MAX_STEPS


def walk(game: Game, steps: Sequence[Step]) -> Walk:
    if len(steps) > most_steps(game):
        raise InputError(f"a record is limited to {most_steps(game):,} moves")
    position, moves, before = game.position(), list[Step](), list[Position]()
    for step in steps:
        try:
            start, position = take_step(position, step)
        except IllegalMoveError as error:
            raise IllegalMoveError(f"move {len(moves) + 1}: {error}") from None
        if step.move is not None:
            name = position.moves[-1] if position.moves else step.move  # a suicide leaves no past
            moves.append(Step(name, start.to_move, comment=step.comment))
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
