"""How long a run may go on, and how far it has come."""

from dataclasses import dataclass, field, replace
from typing import Any

from sparring.settings import Settings

BUDGET_SETTINGS = ("minutes", "iterations", "evaluations", "updates")
EXIT_SECONDS = 1.0  # kept back from a time budget for the process to end


@dataclass
class GameCounters:
    evaluations: int = 0
    games: int = 0
    samples: int = 0
    updates: int = 0
    ladder_rung: int = 1
    score_scale: float = 0.0  # in a game for one


@dataclass
class Counters:
    """Totals over the whole run. With the seed they determine all its random numbers."""

    iterations: int = 0
    seconds: float = 0.0
    evaluations: int = 0
    simulator_steps: int = 0
    games: int = 0
    samples: int = 0
    updates: int = 0
    ladder_seconds: float = 0.0
    learning: bool = False  # this iteration's self-play is done, and its updates are not
    boards_left_behind: int = 0  # of those that a growing run begins on
    board_began: float = 0.0  # the run's progress when it came to its present board
    by_game: list[GameCounters] = field(default_factory=list)

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Counters":
        return replace(cls(**stored), by_game=[GameCounters(**own) for own in stored["by_game"]])


@dataclass(frozen=True)
class Budget:
    """Totals at which the run ends, whichever comes first."""

    seconds: float | None
    iterations: int | None
    evaluations: int | None
    updates: int | None = None

    @classmethod
    def beyond(cls, used: Counters, more: Settings) -> "Budget":
        return cls(
            more.minutes and used.seconds + 60 * more.minutes,
            more.iterations and used.iterations + more.iterations,
            more.evaluations and used.evaluations + more.evaluations,
            more.updates and used.updates + more.updates,
        )

    def progress(self, used: Counters, seconds: float) -> float:
        """It runs from 0 to 1. An iteration counts as half done while it is learning."""
        iterations = used.iterations + 0.5 if used.learning else used.iterations
        parts = (
            (seconds, self.seconds),
            (iterations, self.iterations),
            (used.evaluations, self.evaluations),
            (used.updates, self.updates),
        )
        return min(1.0, max((spent / total for spent, total in parts if total), default=1.0))

    def is_spent(self, used: Counters, seconds: float) -> bool:
        """Only the clock cuts an iteration short, and never the first, so there is always an agent."""
        out_of_time = self.seconds is not None and seconds >= self.seconds
        return used.iterations > 0 and (out_of_time or (not used.learning and self.progress(used, 0) >= 1))
