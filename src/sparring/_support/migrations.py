"""Brings the description in an agent file or a checkpoint of an earlier format up to today's."""

from typing import Any

Description = dict[str, Any]


def migrated(kind: str, version: int, stored: Description) -> Description:
    while step := _STEPS.get((kind, version)):
        stored, version = step(stored), version + 1
    return stored


def _agent_1(stored: Description) -> Description:
    return stored | {"games": [_only_game(stored["games"][0], stored)]}


def _checkpoint_1(stored: Description) -> Description:
    totals = dict(stored["counters"])
    own = {name: totals[name] for name in ("evaluations", "games", "samples", "updates")}
    totals["by_game"] = [own | {"ladder_rung": totals.pop("ladder_rung", 1)}]
    return stored | {"games": [_only_game(stored["game"], stored["settings"])], "counters": totals}


def _only_game(game: Description, beside: Description) -> Description:
    """Version 1 had one game and no transformer. What each game now has of its own stood beside it."""
    planes, *grid = game["planes_shape"]
    slot = {"token": 0, "first_plane": 0, "planes": planes, "outputs": 1, "grid": grid}
    return (
        game
        | {key: beside[key] for key in ("reward", "q_reading", "search") if key in beside}
        | {"seat": slot}
    )


_STEPS = {("agent", 1): _agent_1, ("checkpoint", 1): _checkpoint_1}
