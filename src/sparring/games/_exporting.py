"""A game's rules for use without Python, on one state."""

from typing import Any

import numpy as np

from sparring._support.errors import InputError
from sparring._support.wasm.parts import Call, Part
from sparring.games._compiling import batch
from sparring.games._compiling.model.lessons import Place
from sparring.games._game import Game
from sparring.games._random_play import random_moves

_TRIAL_GAMES = 500
_MOST_TRIALS = 8


def require_no_python(game: Game) -> None:
    """Rules go to Python only when they get to such a line, so many games are played to look for one."""
    gate, trial = game.compiled_rules.gate, game.trial
    if gate is None:
        return
    places: list[Any] = [] if trial.is_compiled else trial.slow_places
    for seed in range(0 if places or not gate.build else _MOST_TRIALS):
        gate.usage.calls.clear()
        build, known = gate.build, gate.build.remembered if gate.build else {}
        moves = random_moves(game, _TRIAL_GAMES, seed)
        game.observations(moves.before)
        game.payoffs(game.roll(moves.after, np.random.default_rng(seed)))
        game.margins(moves.after, 0)
        if gate.has_lessons:
            gate.rebuild()
        places = _asking(gate.usage.calls, build.remembered - known) if build else []  # type: ignore[operator]
        if not places and build is gate.build:
            break
    if places:
        file, line, cause, mend = places[0][:4]
        raise InputError(
            f"{file}, line {line} needs Python, which a browser lacks: {cause}" + f"; {mend}" * bool(mend)
        )
    if not gate.build:
        raise InputError(f"the rules of {game.name} run in Python, which a browser lacks")


def _asking(*counts: Any) -> list[Place]:
    return [place for counter in counts for place, _ in counter.most_common()]


def exported_rules(game: Game) -> Part:
    """The rules of this game may not be called in this process afterwards."""
    table, gate, seats = game.table, game.compiled_rules.gate, game.player_count
    state, action = np.zeros((1, game.state_size), np.uint8), np.zeros(1, np.int64)
    mask, odds = np.zeros((1, game.action_count), bool), np.zeros((1, game.outcome_count))
    planes = np.zeros((1, *game.planes_shape), np.float32)
    seat, score = np.zeros(1, np.int64), np.zeros(1, np.float32)
    fields: Any = game.dtype.fields
    return {
        "name": game.name,
        "spec": game.spec,
        "playerCount": seats,
        "actionCount": game.action_count,
        "outcomeCount": game.outcome_count,
        "hidesInformation": game.hides_information,
        "hasPayoffs": game.rules.has_payoffs,
        "hasPoints": game.has_points,
        "isScored": game.is_scored,
        "planesShape": game.planes_shape,
        "start": game.start_state.copy(),
        "fields": {
            name: {
                "type": fields[name][0].base.name,
                "shape": fields[name][0].shape,
                "offset": fields[name][1],
            }
            for name in game.rules.fields
        },
        "state": state,
        "action": action,
        "mask": mask,
        "odds": odds,
        "planes": planes,
        "seat": seat,
        "score": score,
        "step": Call(batch.step_all, (table, state, action, mask[0], odds[0])),
        "fillMask": Call(batch.legal_all, (table, state, mask)),
        "fillOdds": Call(batch.odds_all, (table, state, False, odds)),
        "observe": Call(batch.observe_all, (table, state, planes)),
        "payoff": Call(batch.score_all, (table, state, seat, False, score)),
        "margin": Call(batch.score_all, (table, state, seat, True, score)),
        "own": gate.exported() if gate else {"lines": []},
    }
