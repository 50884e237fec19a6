"""A table of the moves' names and clicks. Python's code for them cannot go along, so it is asked now."""

import collections
import contextlib
from typing import Any

from sparring.apps._web.views import move_view, paths_of
from sparring.apps._web_export.sampling import sampled_states
from sparring.games import Game, Position

_POSITIONS, _MOST_MOVES = 2500, 30_000


def tabulated_moves(game: Game) -> dict[str, Any]:
    """For each seat and action: its name, the cell to click first, and those of which one is clicked then."""
    states = sampled_states(game, _POSITIONS)
    legal_counts = game.legal_masks(states).sum(axis=1)
    names, clicks, outcomes = (collections.defaultdict[Any, set](set) for _ in range(3))
    examples = {}
    for state in states[(legal_counts > 0) & (legal_counts.cumsum() <= _MOST_MOVES)]:
        position = Position(game, state)
        drawing = position.drawing(seat := position.to_move)
        paths, examples[seat] = paths_of(position, drawing), (position, drawing)
        for action, name in position.move_names.items():
            names[seat, action].add(name)
            clicks[seat, action].add(_clicks(move_view(position, drawing, action, name, paths.get(action))))
    for state in states[game.is_chance(states)]:
        for outcome, name in Position(game, state).move_names.items():
            outcomes[outcome].add(name)
    has_names = all(len(own) == 1 for own in names.values())
    for seat, (position, drawing) in examples.items():
        for action in [own for own in range(game.action_count) if (seat, own) not in names]:
            with contextlib.suppress(Exception):  # the rules need know only the legal moves
                path = list(game.rules.action_cells(action)) if game.notation.has_ordered_cells else None
                clicks[seat, action].add(_clicks(move_view(position, drawing, action, "", path)))
                if not game.notation.is_default("move_name"):
                    names[seat, action].add(game.rules.move_name(position.record(), action))
    by_seat = [
        [
            [_only(names[seat, action]) if has_names else None, *(_only(clicks[seat, action]) or (None, ()))]
            for action in range(game.action_count)
        ]
        for seat in range(game.player_count)
    ]
    return {
        "moves": by_seat,
        "outcomes": [_only(outcomes[outcome]) for outcome in range(game.outcome_count)],
        "hasNames": has_names,
    }


def _clicks(view: dict[str, Any]) -> tuple[Any, tuple]:
    """A piece from a player's hand has no cell to begin with."""
    source = tuple(view["source"]) if isinstance(view["source"], list) else None
    return source, tuple(map(tuple, view["targets"]))


def _only(found: set) -> Any:
    return next(iter(found)) if len(found) == 1 else None
