"""An iteration's line in `metrics.jsonl`."""

import dataclasses
import statistics
from collections.abc import Sequence
from typing import Any

from sparring.games import Game
from sparring.training._budget import Budget, Counters, GameCounters

Metrics = dict[str, Any]


def metrics_line(
    counters: Counters, budget: Budget, metrics: Metrics, games: Sequence[Game], by_game: list[Metrics]
) -> Metrics:
    """With several games, the line has the mean of each number, and each game's own under "by_game"."""
    totals = dataclasses.asdict(counters)
    del totals["learning"], totals["by_game"], totals["boards_left_behind"], totals["board_began"]
    progress = budget.progress(counters, counters.seconds)
    line = {"iteration": totals.pop("iterations"), **totals, "progress": progress, **metrics}
    if len(games) == 1:
        return line | by_game[0]
    names = dict.fromkeys(name for own in by_game for name, value in own.items() if isinstance(value, float))
    line |= {name: statistics.fmean(own[name] for own in by_game if name in own) for name in names}
    rows = zip(games, counters.by_game, by_game, strict=True)
    return line | {"by_game": {game.spec: _counts(counts) | own for game, counts, own in rows}}


def _counts(counters: GameCounters) -> Metrics:
    return {name: value for name, value in vars(counters).items() if name != "score_scale"}
