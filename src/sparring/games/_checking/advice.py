"""How fast a game's rules are, and the changes to its file that would gain most in training."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparring.games._compiling.batch import play_all
from sparring.games._game import Game
from sparring.games._random_play import Moves
from sparring.games._rules import Rules
from sparring.games._symmetries import undeclared_symmetries

_SECONDS = 0.05  # for timing each rule
_BATCH = 256
_SPARSE_NETWORK_MICROSECONDS = 3.0  # about what the search and the network take for a position
_WIDE = 12  # legal moves


class Advice(NamedTuple):
    gain: float  # a rough factor in strength for time, only for ranking
    text: str


def microseconds_by_rule(game: Game, moves: Moves) -> dict[str, float]:
    chosen = slice(None, None, math.ceil(len(moves.actions) / _BATCH))
    states, actions = moves.before[chosen].copy(), moves.actions[chosen].copy()
    calls: dict[str, Callable[[], object]] = {
        "legal": lambda: game.legal_masks(states),
        "play": lambda: play_all(game.table, states.copy(), actions),
        "observe": lambda: game.observations(states),
    }
    return {rule: 1e6 * _fastest(game, call) / len(states) for rule, call in calls.items()}


def _fastest(game: Game, call: Callable[[], object]) -> float:
    times: list[float] = []
    while sum(times) < _SECONDS:
        if (gate := game.compiled_rules.gate) and gate.memo:
            gate.memo.forget()
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def advise(game: Game, moves: Moves, microseconds: dict[str, float], limit_share: float) -> list[Advice]:
    """The greatest gain first. `limit_share` is that of the games that reached the move limit."""
    rules, advice = game.rules, []
    branching = game.legal_masks(moves.before[::8].copy()).sum(axis=1).mean()
    if rules.compiled and not game.is_compiled:
        advice.append(Advice(100, "Mend the lines named above, so that the rules compile."))
    elif not rules.compiled and type(rules).legal.__module__ == type(rules).__module__:
        advice.append(Advice(100, "Remove `compiled = False`."))
    if game.hides_information and game.notation.is_default("draw_for"):
        advice.append(
            Advice(1.1, "To play it yourself, add `draw_for`: until then a person sees the planes.")
        )
    if not game.is_compiled:
        return advice

    names, count = undeclared_symmetries(game)
    if names:
        line = f"board_symmetries = {tuple(names)!r}".replace("'", '"')
        advice.append(
            Advice(
                1.5 * math.sqrt(count / len(game.symmetries)),
                f"Add `{line}`: each game then counts as {count}.",
            )
        )
    slowest = max(microseconds, key=microseconds.__getitem__)
    if microseconds[slowest] > _SPARSE_NETWORK_MICROSECONDS:
        gain = 1 + microseconds[slowest] / (
            sum(microseconds.values()) - microseconds[slowest] + _SPARSE_NETWORK_MICROSECONDS
        )
        advice.append(Advice(min(gain, 3), f"Speed up `{slowest}`: {_HOW_TO_SPEED_UP[slowest]}."))
    placed = sum(bool(len(rules.action_cells(action))) for action in range(rules.action_count))
    if (
        branching > _WIDE
        and 2 * placed < rules.action_count
        and type(rules).action_cells is Rules.action_cells
    ):
        advice.append(
            Advice(2.5, "Add `action_cells`: what a ResNet learns of a move then holds all over the board.")
        )
    if limit_share > 0.25 and game.player_count > 1 and not rules.has_payoffs:
        text = f"End more games by the rules: {limit_share:.0%} reach max_moves, and such draws teach little."
        advice.append(Advice(1 + 2 * limit_share, text))
    if game.notation.is_default("draw") and not game.position().drawing().cells:
        advice.append(
            Advice(1.1, "To play it yourself, add `draw` and `move_name`: no field has the board's shape.")
        )
    if (
        not advice
        and not game.plane_set.values
        and np.isin(game.observations(moves.before[::8].copy()), (0, 1)).all()
    ):
        advice.append(
            Advice(1.05, "If the planes hold only 0 and 1, add `binary_planes = True`, which saves memory.")
        )
    return sorted(advice, reverse=True)


_HOW_TO_SPEED_UP = {
    "legal": "look things up in constant tables, and build no sets, dicts or arrays",
    "play": "look for the end only near the move, and stop at the first legal reply",
    "observe": "keep in the state what it works out anew for each position",
}
