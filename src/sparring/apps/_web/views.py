"""Positions and runs as the page shows them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sparring.arena import judge_stones
from sparring.games import Cell, Drawing, Position, conventions_of, go_editing
from sparring.records import Walk
from sparring.training import RUNGS, RunFolder

_CURVE_POINTS = 300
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
    history = [
        str(step.move) if all(map(before.is_seen_by, viewers)) else UNSEEN
        for step, before in zip(walked.moves, walked.before, strict=True)
    ]
    chosen, last = [index for index, before in enumerate(walked.before) if not before.is_chance], None
    if chosen and history[chosen[-1]] != UNSEEN:
        last = _last_view(walked.before[chosen[-1]], history[chosen[-1]], drawing if is_secret else None)
    return {
        "style": conventions_of(game.rules).style,
        "layout": drawing.layout,
        "cells": [[str(cell) for cell in row] for row in drawing.cells],
        "owners": [[*map(int, cell), int(owner)] for cell, owner in drawing.owners.items()],
        **{name: list(map(str, getattr(drawing, name))) for name in ("row_labels", "column_labels", "notes")},
        "hands": [list(map(str, hand)) for hand in drawing.hands],
        "seats": game.player_count,
        "is_duel": game.is_duel,
        "has_secrets": game.hides_information,
        "is_covered": len(viewers) > 1,  # until one of the people asks for their own view
        "history": history if game.hides_information else None,
        "to_move": position.to_move,
        "is_over": position.is_over,
        "is_chance": position.is_chance,
        "is_scored": game.is_scored,
        "outcomes": [] if game.hides_information else list(position.outcomes().items()),  # the page rolls
        "winner": position.winner,
        "payoffs": position.payoffs if game.rules.has_payoffs else None,
        "margin": float(game.margins(position.state[None], 0)[0]) if game.has_points and not is_secret else 0,
        "moves": [
            move_view(position, drawing, action, name, paths.get(action)) for action, name in moves.items()
        ],
        "last": last,
        "rolled": history[chosen[-1] + 1 if chosen else 0 :],  # since that move
    }


def _last_view(before: Position, name: str, drawing: Drawing | None) -> dict[str, Any]:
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
    return {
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


def run_view(run: RunFolder) -> dict[str, Any]:
    """Each curve is points of (minutes, value), for each game."""
    lines, curves = run.read_metrics(), dict[str, dict[str, list]](strength={}, score={}, loss={}, speed={})
    minutes = {line["iteration"]: line["seconds"] / 60 for line in lines}
    for line in lines:
        for rating in line.get("ratings", ()):
            if "mean_score" in rating:
                curves["score"].setdefault(rating["game"], []).append(
                    (line["seconds"] / 60, rating["mean_score"])
                )
                continue
            # An even score is the opponent's own rung, and a clean sweep is one above it.
            level = RUNGS.index(rating["opponent"]) + 2 * rating["score"] - 1
            curves["strength"].setdefault(rating.get("game", ""), []).append((line["seconds"] / 60, level))
        for game, own in line.get("by_game", {"": line}).items():
            if "loss" in own:
                curves["loss"].setdefault(game, []).append((line["seconds"] / 60, own["loss"]))
        if "evaluations_per_second" in line:
            curves["speed"].setdefault("", []).append((line["seconds"] / 60, line["evaluations_per_second"]))
    return {
        "method": run.read_settings().method,
        "latest": {key: lines[-1][key] for key in ("iteration", "seconds", "games", "progress")}
        if lines
        else None,
        "curves": {
            name: {game: _thinned(points) for game, points in own.items()} for name, own in curves.items()
        },
        "rungs": [rung.replace(":simulations=", " ") for rung in RUNGS],
        "checkpoints": [
            {"iteration": number, "minutes": minutes.get(number, 0)} for number in run.past_agents()
        ],
    }


def _thinned(points: list[tuple[float, float]]) -> list[list[float]]:
    return [
        part.mean(axis=0).tolist()
        for part in np.array_split(np.array(points), min(len(points), _CURVE_POINTS))
    ]
