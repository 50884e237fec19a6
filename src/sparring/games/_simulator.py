"""Applies a game's compiled rules to batches of states."""

import contextlib
import functools
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from sparring._support.errors import IllegalMoveError, InputError, RulesError, unknown
from sparring._support.specs import format_spec
from sparring.games._compiling import batch
from sparring.games._compiling.calls import (
    CHANCE_HEADER,
    HEADER,
    IS_CHANCE,
    IS_OVER,
    PLY,
    TO_MOVE,
    WINNER,
    RuleTable,
)
from sparring.games._rules import Planes, Rules, State, has_chance, is_built_in, is_scored
from sparring.games._running.rule_table import CompiledRules, Trial
from sparring.games._state import state_class

_TRIAL_GAMES, _TRIAL_MOVES = 8, 200
_MOST_TRIAL_QUESTIONS, _LEAST_TRIAL_MOVES = 500, 12  # a slow trial ends early


class Simulator:
    """A batch of states is a uint8 array (batch, state_size). No call changes the states that it is given."""

    def __init__(self, rules: Rules, options: Mapping[str, Any], planes: str, is_trusted: bool) -> None:
        self.rules = rules
        self.name = rules.name
        self.options = dict(options)
        self.action_count = rules.action_count
        self.outcome_count = rules.outcome_count
        self.player_count = rules.player_count
        self.hides_information = bool(rules.hides_information)
        self.is_scored = is_scored(rules)
        # Two players have opposite aims and know the same, so one value says it all.
        self.is_duel = self.player_count == 2 and not (rules.has_payoffs or self.hides_information)
        # Of a position's value. With a number for each player, the mover's is first and the next seat's next.
        self.value_shape = () if self.is_duel or self.player_count == 1 else (self.player_count,)
        self.value_count = math.prod(self.value_shape)
        self.has_points = rules.max_margin > 0 and (self.is_duel or self.is_scored)
        self.planes = planes
        self.plane_set = self._find_planes(planes)
        self.planes_shape = (self.plane_set.plane_count, *rules.board_shape)
        self.cell_count = math.prod(rules.board_shape)
        self.is_trusted = is_trusted  # built-in rules are tested with bounds checks, and run without
        self.dtype = _state_dtype(rules)
        self.state_size = self.dtype.itemsize

    @property
    def spec(self) -> str:
        """The game's name with all its options."""
        return format_spec(self.name, self.named_options)

    @property
    def named_options(self) -> dict[str, Any]:
        """So a switch can be added to a game, and the runs and studies that name it stay its own."""
        return {
            key: value for key, value in self.options.items() if value or key not in self.rules.quiet_options
        }

    def start_states(self, count: int) -> np.ndarray:
        return np.tile(self.start_state, (count, 1))

    def step(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The states after one action (batch,) each. An illegal action raises `IllegalMoveError`.

        Where chance is next, the action is an outcome.
        """
        after = self.checked(states).copy()
        actions, count = np.array(actions, np.int64), len(after)
        if actions.shape != (count,):
            raise InputError(f"{count} states need actions of shape ({count},), not {actions.shape}")
        row = batch.step_all(
            self.table, after, actions, np.empty(self.action_count, bool), np.empty(self.outcome_count)
        )
        if row >= 0:
            raise IllegalMoveError(f"action {actions[row]} is not legal in state {row} of the batch")
        if self.compiled_rules.gate:
            self.compiled_rules.trail.add(states, actions, after)
        return after

    def roll(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The states once chance has had its turn, so that a player is to move or the game is over."""
        states = states.copy() if self.outcome_count else states
        while self.outcome_count and len(rows := np.flatnonzero(self.is_chance(states))):
            waiting = states[rows]
            batch.play_all(self.table, waiting, outcomes := self.outcomes_at(waiting, rng.random(len(rows))))
            if self.compiled_rules.gate:
                self.compiled_rules.trail.add(states[rows], outcomes, waiting)
            states[rows] = waiting
        return states

    def odds(self, states: np.ndarray) -> np.ndarray:
        """(batch, outcomes): their probabilities where chance is next, and else 0."""
        odds = np.zeros((len(states), self.outcome_count))
        batch.odds_all(self.table, self.checked(states), False, odds)
        return odds

    def is_chance(self, states: np.ndarray) -> np.ndarray:
        return (states[:, IS_CHANCE] > 0) & (states[:, IS_OVER] == 0)

    def outcomes_at(self, states: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """The outcome that lies each fraction (0..1) through the odds. Chance must be next."""
        outcomes = np.empty(len(states), np.int64)
        batch.pick_outcomes(self.table, states, fractions, np.empty(self.outcome_count), outcomes)
        return outcomes

    def first_decisions(self, count: int) -> np.ndarray:
        """Some states in which the first move is to be made, for warming up."""
        states = self.roll(self.start_states(16 + count), np.random.default_rng(0))
        return np.resize(states[~self.is_over(states)], (count, self.state_size))

    def legal_masks(self, states: np.ndarray) -> np.ndarray:
        """(batch, actions), true for a legal move. A finished game has none, nor one where chance is next."""
        masks = np.empty((len(states), self.action_count), bool)
        batch.legal_all(self.table, self.checked(states), masks)
        return masks

    def observations(self, states: np.ndarray) -> np.ndarray:
        """float32 (batch, planes, rows, columns)."""
        planes = np.empty((len(states), *self.planes_shape), np.float32)
        batch.observe_all(self.table, self.checked(states), planes)
        return planes

    def to_move(self, states: np.ndarray) -> np.ndarray:
        return states[:, TO_MOVE].astype(np.int8)

    def is_over(self, states: np.ndarray) -> np.ndarray:
        return states[:, IS_OVER].astype(bool)

    def winners(self, states: np.ndarray) -> np.ndarray:
        """A player; -1 for a draw or an unfinished game."""
        return states[:, WINNER].astype(np.int8)

    def plies(self, states: np.ndarray) -> np.ndarray:
        """Moves played since the start."""
        return self.checked(states).view(np.int32)[:, PLY].copy()

    def outcomes(self, states: np.ndarray, players: np.ndarray | int) -> np.ndarray:
        """The payoffs of `players`: with two, 1 for a win and -1 for a loss. 0 in an unfinished game."""
        return self._scores(states, players, as_margin=False)

    def payoffs(self, states: np.ndarray) -> np.ndarray:
        """(batch, players) by seat, in -1..1. A score counts as its share of `max_margin`."""
        if self.is_scored:
            return (self.is_over(states) * self.margins(states, 0) / self.rules.max_margin)[:, None]
        return np.stack([self.outcomes(states, seat) for seat in range(self.player_count)], axis=1)

    def margins(self, states: np.ndarray, players: np.ndarray | int) -> np.ndarray:
        """The lead of `players` in the game's points; 0 in a game that has none."""
        return self._scores(states, players, as_margin=True)

    def _scores(self, states: np.ndarray, players: np.ndarray | int, as_margin: bool) -> np.ndarray:
        scores = np.empty(len(states), np.float32)
        sides = np.full(len(states), players, np.int64)
        batch.score_all(self.table, self.checked(states), sides, as_margin, scores)
        return scores

    def position_keys(self, states: np.ndarray) -> np.ndarray:
        """A uint64 for each state, the same where the network would see the same planes."""
        keys = np.empty(len(states), np.uint64)
        batch.hash_all(self.table, self.checked(states), np.empty(self.planes_shape, np.float32), keys)
        return keys

    @property
    def ending_planes(self) -> tuple[int, ...]:
        """The planes of a game's last position that a network may learn to foresee."""
        return self.plane_set.ownership or tuple(range(self.planes_shape[0] - self.plane_set.scalar_count))

    @property
    def packed_size(self) -> int:
        return 2 * (1 + self.rules.max_moves) if self.rules.action_log else self.state_size

    def pack(self, states: np.ndarray) -> np.ndarray:
        """States for storage: as they are, or where that is shorter, the number of moves and the moves."""
        if not self.rules.action_log:
            return states
        records = self.checked(states).view(self.dtype)[:, 0]
        packed = np.zeros((len(states), 1 + self.rules.max_moves), np.int16)
        packed[:, 0] = records["ply"]
        log = records[self.rules.action_log][:, : self.rules.max_moves]
        packed[:, 1 : 1 + log.shape[1]] = log
        return packed

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        if not self.rules.action_log:
            return packed
        states = self.start_states(len(packed))
        batch.replay_all(self.table, states, packed[:, 0].copy(), packed[:, 1:].copy())
        return states

    def record(self, state: np.ndarray) -> State:
        """A row of bytes as the record that the rules know. It shares the row's memory."""
        if is_built_in(self.rules):
            return state.view(np.dtype((np.record, self.dtype)))[0]
        return state_class(self.dtype).from_buffer(state.data)

    def checked(self, states: np.ndarray) -> np.ndarray:
        if states.dtype != np.uint8 or states.shape[1:] != (self.state_size,):
            given = f"{states.dtype} {states.shape}"
            raise InputError(f"states of {self.spec} are uint8 (batch, {self.state_size}), not {given}")
        return np.require(states, requirements=("C", "A", "W"))

    def _find_planes(self, name: str) -> Planes:
        default = Planes(self.rules.plane_count, self.rules.observe, self.rules.binary_planes)
        choices = {"default": default, **self.rules.other_planes()}
        if name not in choices:
            raise unknown(f"planes for {self.name}:", name, choices)
        planes = choices[name]
        by_cell = range(planes.plane_count - planes.scalar_count)
        if planes.scalar_count < 0 or not by_cell:
            raise RulesError(f"the planes {name} need a scalar_count from 0 to one less than their number")
        if len(planes.ownership) not in (0, 2) or not all(plane in by_cell for plane in planes.ownership):
            raise RulesError(f"the ownership of the planes {name} must be two of their numbers")
        return planes

    @functools.cached_property
    def start_state(self) -> np.ndarray:
        state = np.zeros(self.state_size, np.uint8)
        record = self.record(state)
        record.winner = -1
        self.rules.start(record)
        return state

    @functools.cached_property
    def compiled_rules(self) -> CompiledRules:
        return CompiledRules(self.rules, self.plane_set, self.dtype, self.is_trusted, self._failure)

    def _failure(self, fault: str, state: bytes, action: int | None) -> RulesError:
        return RulesError(fault)

    @functools.cached_property
    def table(self) -> RuleTable:
        return self.compiled_rules.table

    @property
    def is_compiled(self) -> bool:
        return self.trial.is_compiled

    @functools.cached_property
    def trial(self) -> Trial:
        return self.compiled_rules.trial(self._play_trial)

    def _play_trial(self) -> int:
        compiled, rng, moves = self.compiled_rules, np.random.default_rng(0), 0
        assert compiled.gate
        usage, states = compiled.gate.usage, self.start_states(_TRIAL_GAMES)
        usage.calls.clear()
        usage.seconds.clear()

        def call(rule: str, batched: Any, *arguments: Any) -> Any:
            compiled.calling = rule, time.monotonic(), ply
            return batched(*arguments)

        with contextlib.suppress(ValueError):  # the odds are faulty
            for ply in range(_TRIAL_MOVES):
                masks = call("legal", self.legal_masks, states := call("resolve", self.roll, states, rng))
                states, masks = states[masks.any(axis=1)], masks[masks.any(axis=1)]
                is_slow = usage.calls.total() > _MOST_TRIAL_QUESTIONS and ply > _LEAST_TRIAL_MOVES
                if is_slow or not len(states):
                    break
                call("observe", self.observations, states)
                call("play", batch.play_all, self.table, states, batch.random_actions(masks, rng))
                call("margin", self.margins, states, 0)
                call("payoffs", self.outcomes, states, 0)
                moves += len(states)
        compiled.calling = None
        return moves


def _state_dtype(rules: Rules) -> np.dtype:
    """The header, then the game's fields, padded to whole 64-bit words."""
    aligned = np.dtype([*(CHANCE_HEADER if has_chance(rules) else HEADER), *rules.fields.items()], align=True)
    names = list(aligned.names or ())
    layout = {
        "names": names,
        "formats": [aligned[name] for name in names],
        "offsets": [field[1] for field in aligned.fields.values()] if aligned.fields else [],
        "itemsize": -(-aligned.itemsize // 8) * 8,
    }
    return np.dtype(layout, align=True)  # type: ignore[call-overload]
