"""Ten levels of play for any agent. The lower ones search less, and take a near-best move more often."""

from typing import Any, NamedTuple

from sparring._support.errors import InputError
from sparring._support.specs import require_range


class _Level(NamedTuple):
    simulations: int
    temperature: float


# A tree samples from its visits, and without a search from the network's policy.
_WITH_A_TREE = (
    _Level(0, 3.0),
    _Level(0, 2.1),
    _Level(0, 1.5),
    _Level(0, 1.0),
    _Level(0, 0.4),
    _Level(16, 0.5),
    _Level(40, 0.4),
    _Level(90, 0.3),
    _Level(200, 0.2),
)
# Alpha-beta samples by the moves' values, so a move is rarer the more it loses.
_WITH_ALPHABETA = (
    _Level(1, 8.0),
    _Level(1, 3.0),
    _Level(1, 1.4),
    _Level(1, 0.55),
    _Level(60, 0.9),
    _Level(250, 0.45),
    _Level(1_500, 0.3),
    _Level(6_000, 0.15),
    _Level(20_000, 0.0),
)
# With secrets there is no search, and a higher temperature brings the mix of moves nearer to random.
_WITH_SECRETS = tuple(_Level(0, temperature) for temperature in (16, 9, 6, 4.2, 3, 2.3, 1.8, 1.45, 1.2))
TOP_LEVEL = 1 + len(_WITH_A_TREE)  # the agent as it plays when named without options
SET_BY_A_LEVEL = ("simulations", "seconds", "depth", "temperature", "search")


def with_level(options: dict[str, Any], search: str, most_simulations: int) -> dict[str, Any]:
    """The options with `level` spelt out, for an agent whose usual search and budget these are."""
    if "level" not in options:
        return options
    options = dict(options)
    level = options.pop("level")
    require_range("level", level, 1, TOP_LEVEL)
    if given := [name for name in SET_BY_A_LEVEL if name in options]:
        raise InputError(f"level sets {given[0]} itself; give one or the other")
    if level == TOP_LEVEL:
        return options
    levels = _WITH_ALPHABETA if search == "alphabeta" else _WITH_A_TREE if most_simulations else _WITH_SECRETS
    simulations, temperature = levels[level - 1]
    return options | {"simulations": min(simulations, most_simulations), "temperature": temperature}
