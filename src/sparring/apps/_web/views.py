"""Positions as the page shows them."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparring.arena import judge_stones
from sparring.games import Cell, Drawing, Game, Position, conventions_of, go_editing, random_moves
from sparring.records import Walk

_TOLD_STEPS = 1000  # the last of a game, whose turns are told
_MOST_MARKED, _MOST_BUTTONS = 32, 24
UNSEEN = "not seen"  # no move's name has a space


def board_view(walked: Walk, people: Sequence[int], viewer: int | None) -> dict[str, Any]:
    """With secrets it is what the `viewer` sees, or the one person, or else what all the `people` see."""
    position, game = walked.final, walked.final.game
    is_secret = game.hides_information and bool(people) and not position.is_over
    viewers = ([own for own in people if own == viewer] or people) if is_secret else []
    seat = viewers[0] if len(viewers) == 1 else None
    drawing = Drawing([]) if len(viewers) > 1 else position.drawing(seat)
    is_open = not position.is_chance and (not is_secret or seat == position.to_move)
    moves, paths = (position.move_names, paths_of(position, drawing)) if is_open else ({}, {})
    conventions, count = conventions_of(game.rules), len(walked.moves)

    def seen(index: int) -> str:
        return str(walked.moves[index].move) if all(map(walked.before[index].is_seen_by, viewers)) else UNSEEN

    chosen = next((index for index in reversed(range(count)) if not walked.before[index].is_chance), -1)
    is_told = game.player_count > 1 and not game.hides_information
    turns = _turns(walked) if is_told else []
    recent = next((turn for turn in turns if chosen in turn), [chosen] * (chosen >= 0))
    made = [
        _made_view(walked.before[index], seen(index), drawing if is_secret else None)
        for index in recent[-_MOST_MARKED:]
        if seen(index) != UNSEEN and not walked.before[index].is_chance
    ]
    remark = conventions.remark(game.rules, position.record())
    return {
        "style": conventions.style,
        "layout": drawing.layout,
        "cells": [[str(cell) for cell in row] for row in drawing.cells],
        "owners": [[*map(int, cell), int(owner)] for cell, owner in drawing.owners.items()],
        **{name: list(map(str, getattr(drawing, name))) for name in ("row_labels", "column_labels", "notes")},
        "hands": [list(map(str, hand)) for hand in drawing.hands],
        "lines": np.array(drawing.lines, int).tolist(),
        "seats": game.player_count,
        "is_duel": game.is_duel,
        "has_secrets": game.hides_information,
        "is_covered": len(viewers) > 1,  # until one of the people asks for their own view
        "history": list(map(seen, range(count))) if game.hides_information else None,
        "to_move": position.to_move,
        "is_over": position.is_over,
        "is_chance": position.is_chance,
        "is_scored": game.is_scored,
        "outcomes": [] if game.hides_information else list(position.outcomes().items()),  # the page rolls
        "winner": position.winner,
        "payoffs": position.payoffs if game.rules.has_payoffs else None,
        "margin": float(game.margins(position.state[None], 0)[0]) if game.has_points and not is_secret else 0,
        "moves": [
            move_view(position, drawing, action, name, paths.get(action)) | {"action": action}
            for action, name in moves.items()
        ],
        "buttons": _buttons(game),
        "made": made,  # the moves of the last turn
        "rolled": list(map(seen, range(chosen + 1, count))),  # since then
        "turns": [_turn_view(walked, turn) for turn in turns] if is_told and game.outcome_count else None,
        "remark": remark.text,
        "stressed": list(remark.cells),
    }


def _turns(walked: Walk) -> list[list[int]]:
    """Each is the numbers of the rolls and moves that one player has in a row."""
    numbers = range(len(walked.moves))[-_TOLD_STEPS:]
    turns = [list(own) for _, own in itertools.groupby(numbers, lambda index: walked.moves[index].player)]
    return turns[1:] if numbers.start else turns


def _turn_view(walked: Walk, turn: list[int]) -> dict[str, Any]:
    text = " ".join(str(walked.moves[index].move) for index in turn)
    if write_turn := conventions_of(walked.final.game.rules).write_turn:
        text = write_turn([*walked.before[turn[0] : turn[-1] + 2], walked.final][: len(turn) + 1])
    return {"seat": walked.moves[turn[0]].player, "text": text}


@functools.lru_cache(maxsize=16)
def _buttons(game: Game) -> list[tuple[int, str]]:
    """The actions that have no cell, by random games. Their buttons keep their places for the whole game."""
    states, buttons = random_moves(game).before, []
    is_legal = game.legal_masks(states)
    for action in np.flatnonzero(is_legal.any(axis=0)).tolist():
        position = Position(game, states[is_legal[:, action].argmax()])
        drawing, name = position.drawing(position.to_move), position.move_name(action)
        if not move_view(position, drawing, action, name, paths_of(position, drawing).get(action))["targets"]:
            buttons.append((action, name))
        if len(buttons) > _MOST_BUTTONS:
            return []
    return buttons


def _made_view(before: Position, name: str, drawing: Drawing | None) -> dict[str, Any]:
    game, drawing = before.game, drawing or before.drawing()
    # A recorded move that our ko rule forbids has no action in its position.
    is_editable = conventions_of(game.rules).is_editable
    action = go_editing.vertex_action(game, name) if is_editable else before.action(name)
    return move_view(before, drawing, action, name, paths_of(before, drawing).get(action))


def counted_view(position: Position, flipped: Sequence[str]) -> dict[str, Any]:
    """A finished game of Go without its dead stones. Any other position has nothing to add."""
    if not (position.is_over and conventions_of(position.game.rules).is_editable):
        return {}
    dead = go_editing.with_chains_flipped(position, judge_stones(position).dead, flipped)
    counted = go_editing.without(position, dead)
    lead = float(position.game.margins(counted.state[None], 0)[0])
    owners = go_editing.areas(position.game, counted.state[None])[0].reshape(position.game.rules.board_shape)
    is_free = go_editing.stones_of(counted).reshape(owners.shape) == 0
    black, white = (int((owners == sign).sum()) for sign in (1, -1))
    return {
        "territory": [
            [*cell, int(owners[*cell] < 0)] for cell in np.argwhere(is_free & (owners != 0)).tolist()
        ],
        "remark": f"Black has {black} points, and White {white} and {black - white - lead:g} komi.",
        "dead": np.argwhere(dead.reshape(position.game.rules.board_shape)).tolist(),
        "margin": lead,
        "winner": int(lead < 0) if lead else None,
        "score": go_editing.score_text(counted),
    }


def move_view(
    position: Position, drawing: Drawing, action: int, name: str, path: list[Cell] | None
) -> dict[str, Any]:
    """A click on one of `targets`, after one on `source` if there is one, makes the move. It shows `at`."""
    rules, source = position.game.rules, None
    clicks = rules.clicks(position.record(), action)
    if clicks is None and path:
        clicks = path[:2]
    if clicks is None:
        is_alike = (len(drawing.cells), len(drawing.cells[0]) if drawing.cells else 0) == rules.board_shape
        targets = [list(map(int, cell)) for cell in rules.action_cells(action)] if is_alike else []
    else:
        cells = [list(map(int, cell)) for cell in clicks]
        source, targets = cells[0] if len(cells) > 1 else None, cells[-1:]
    free = [cell for cell in targets if tuple(cell) not in drawing.owners]
    held = name.partition("@")[0] if drawing.hands and "@" in name else None
    return {"name": name, "source": held or source, "targets": targets, "at": [*free, *targets, None][0]}


def paths_of(position: Position, drawing: Drawing) -> dict[int, list[Cell]]:
    """The cells that each move's piece goes through, if the drawing shows the board that it is on."""
    notation, cells = position.game.notation, drawing.cells
    is_alike = (len(cells), len(cells[0]) if cells else 0) == position.game.rules.board_shape
    return (
        notation.paths(position.state, list(position.move_names))
        if is_alike or notation.is_default("draw")
        else {}
    )
