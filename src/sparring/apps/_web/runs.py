"""A run as the page shows it."""

from collections import defaultdict
from typing import Any

import numpy as np

from sparring.training import RUNGS, RunFolder

_CURVE_POINTS = 300
_CLEAR_SCORE = 0.9  # from which a match says only that one side is the stronger


def run_view(run: RunFolder) -> dict[str, Any]:
    """Each curve is points of (minutes, value), for each game. A point of strength may be a bound."""
    lines, settings = run.read_metrics(), run.read_settings()
    curves = {name: defaultdict[str, list](list) for name in ("strength", "score", "loss", "speed")}
    minutes = {line["iteration"]: line["seconds"] / 60 for line in lines}
    for line in lines:
        now = line["seconds"] / 60
        for rating in line.get("ratings", ()):
            rated_at = minutes.get(rating.get("iteration"), now)
            if "mean_score" in rating:
                curves["score"][rating["game"]].append((rated_at, rating["mean_score"]))
            else:
                curves["strength"][rating.get("game", "")].append((rated_at, *_level(rating)))
        for game, own in line.get("by_game", {"": line}).items():
            if "loss" in own:
                curves["loss"][game].append((now, own["loss"]))
        if "evaluations_per_second" in line:
            curves["speed"][""].append((now, line["evaluations_per_second"]))
    for name in ("loss", "speed"):
        curves[name].update({game: _thinned(points) for game, points in curves[name].items()})
    latest = lines and {key: lines[-1][key] for key in ("iteration", "seconds", "games", "progress")}
    return {
        "method": settings.method,
        "latest": latest or None,
        "curves": curves,
        "rungs": [rung.replace(":simulations=", " ") for rung in RUNGS],
        "checkpoints": [
            {"iteration": number, "minutes": minutes.get(number, 0)} for number in run.past_agents()
        ],
    }


def _level(rating: dict[str, Any]) -> tuple[float, int]:
    """Near the rung that was played; or on it, with 1 if the agent is far above and -1 if far below."""
    rung, lead = RUNGS.index(rating["opponent"]), rating["score"] - 0.5
    return (rung, int(np.sign(lead))) if abs(lead) >= _CLEAR_SCORE - 0.5 else (rung + lead, 0)


def _thinned(points: list[tuple[float, float]]) -> list[list[float]]:
    parts = np.array_split(np.array(points), min(len(points), _CURVE_POINTS))
    return [part.mean(axis=0).tolist() for part in parts]
