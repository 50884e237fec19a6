"""Finds the moves that lead to a faulty position. Kernels keep no history, so it searches."""

import functools
import time
from typing import Any

import numpy as np

from sparring._support.errors import RulesError
from sparring.games._compiling.batch import odds_all, play_all
from sparring.games._compiling.calls import PLY
from sparring.games._notation import Notation
from sparring.games._simulator import Simulator

_SECONDS = 15.0
_MOST_GAPS = 24  # beyond so many moves back, only the start is tried
_MOST_BYTES = 1 << 26  # of the states of one ply


class RuleFailureError(RulesError):
    """The search for its moves waits until its text is wanted."""

    def __init__(self, game: Simulator, fault: str, state: bytes, action: int | None) -> None:
        super().__init__(fault)
        self.fault, self.state, self._action, self._game = fault, state, action, game

    @functools.cached_property
    def _text(self) -> str:
        last = [] if self._action is None else [self._action]
        with self._game.compiled_rules.forgiving():
            actions = actions_to(self._game, np.frombuffer(self.state, np.uint8))
        if actions is not None:
            return f"{self.fault} {described_moves(self._game, actions + last)}"
        record = self._game.record(np.frombuffer(self.state, np.uint8).copy())
        fields = ", ".join(f"{name} {np.asarray(record[name]).tolist()}" for name in record.dtype.names)
        return f"{self.fault}{f' by action {last[0]}' if last else ''} in the position with {fields:.2000}"

    def __str__(self) -> str:
        return self._text

    def __reduce__(self) -> Any:
        return RulesError, (self._text,)


def described_moves(game: Simulator, actions: list[int]) -> str:
    """Moves are named as long as the broken rules can name them, and then numbered."""
    names, notation = list[str](), Notation(game)
    states = game.start_states(1)
    with game.compiled_rules.forgiving():
        for action in actions:
            try:
                names.append(str(notation.names(states[0])[action]))
            except Exception:
                names.append(f"#{action}")
            play_all(game.table, states, np.array([action]))
    return f"after the moves: {' '.join(names)}" if names else "in the starting position"


def actions_to(game: Simulator, target: np.ndarray) -> list[int] | None:
    """It searches from positions that were really played: ever further back, and with ever wider beams."""
    parents, deadline = game.compiled_rules.trail.parents(game.start_state), time.monotonic() + _SECONDS
    known = np.frombuffer(b"".join(parents), np.uint8).reshape(len(parents), -1)
    gaps = int(target.view(np.int32)[PLY]) - game.plies(known)
    order = np.unique(gaps[gaps >= 0]).tolist()
    for width in (16, 256, 4096, 65_536):
        for gap in dict.fromkeys([*order[:_MOST_GAPS], *order[-1:]]):
            if found := _beam_search(game, known[gaps == gap], gap, target, width, deadline):
                state, path = found
                while parents[state][0]:
                    state, action = parents[state]
                    path.insert(0, action)
                return path
    return None


def _beam_search(
    game: Simulator, roots: np.ndarray, depth: int, target: np.ndarray, width: int, deadline: float
) -> tuple[bytes, list[int]] | None:
    """A root, and the actions from there. It keeps the states most like the target."""
    states, history, rng = roots, [], np.random.default_rng(0)
    for _ in range(depth):
        if time.monotonic() > deadline or not len(states):
            return None
        scores = _distances(game, states, target) + rng.random(len(states)) / 4
        kept = np.argsort(scores)[: min(width, _MOST_BYTES // max(game.action_count, game.outcome_count))]
        odds = np.zeros((len(kept), game.outcome_count))
        odds_all(game.table, states[kept], True, odds)
        rows, actions = np.hstack([np.nonzero(game.legal_masks(states[kept])), np.nonzero(odds)])[
            :, : _MOST_BYTES // game.state_size
        ]
        states = states[kept[rows]]
        play_all(game.table, states, actions.copy())
        distinct = np.unique(states.view(f"V{game.state_size}"), return_index=True)[1]
        states = states[distinct]
        history.append((kept[rows][distinct], actions[distinct]))
    for row in np.flatnonzero((states == target).all(axis=1))[:1]:
        path: list[int] = []
        for parents, actions in reversed(history):
            path.insert(0, int(actions[row]))
            row = parents[row]
        return roots[row].tobytes(), path
    return None


def _distances(game: Simulator, states: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Where the target still has what the start had, a change is worse, since few moves can be undone."""
    records, goal, start = (rows.view(game.dtype).reshape(-1) for rows in (states, target, game.start_state))
    total = 1e6 * (game.is_over(states) & ~goal["is_over"])
    for name in game.rules.fields:
        values, wanted, first = (
            each[name].reshape(len(each), -1).astype(np.float32) for each in (records, goal, start)
        )
        gaps = np.abs(values - wanted)
        total += ((gaps > 0) * (1 + (values != first)) + np.log1p(gaps) * (values.shape[1] < 8) * 4).sum(
            axis=1
        )
    return total
