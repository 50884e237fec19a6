"""Holds the compiled rules against the same rules run by Python, whose whole numbers cannot overflow."""

import copy
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from sparring.games._game import Game
from sparring.games._loading import describe_failure

_GAMES = 4  # of each batch


class UnboundedState:
    """A state whose narrow fields hold Python's numbers."""

    def __init__(self, record: Any) -> None:
        for name in record.dtype.names:
            value = record[name]
            is_narrow = value.dtype.kind in "iu" and value.dtype.itemsize < 8
            if value.shape:
                value = value.astype(object) if is_narrow else value.copy()
            elif is_narrow or value.dtype == bool:
                value = value.item()
            vars(self)[name] = value

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in vars(self):
            raise AttributeError(f"the state has no field {name}")
        if isinstance(vars(self)[name], np.ndarray):
            vars(self)[name][...] = value
        else:
            vars(self)[name] = value

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    __setitem__ = __setattr__

    def copy(self) -> "UnboundedState":
        return copy.deepcopy(self)


class PlainRules:
    """Python is slow, so it gets the first few games, and each move that takes a field to a new extreme."""

    def __init__(self, game: Game, seconds: float) -> None:
        self.positions = 0
        self.narrow_overflow: str | None = None  # where NumPy's own small numbers would overflow
        self._game = game
        self._seconds = seconds
        self._spent = 0.0
        self._counters = [name for name in game.rules.fields if game._dtype[name].base.kind in "iu"]
        self._extremes = dict.fromkeys(self._counters, (0, 0))

    def first_fault(
        self, states: np.ndarray, actions: np.ndarray, after: np.ndarray
    ) -> tuple[int, str] | None:
        """Its row, and what it is."""
        count = _GAMES if self._spent < self._seconds / 2 else 1 if self._spent < self._seconds else 0
        began = time.monotonic()
        try:
            for row in sorted({*range(min(count, len(states))), *self._new_extremes(after)}):
                self.positions += 1
                if fault := self._compare(states[[row]], int(actions[row]), after[row]):
                    return row, fault
        finally:
            self._spent += time.monotonic() - began
        return None

    def _new_extremes(self, after: np.ndarray) -> list[int]:
        """A value that has wrapped round is almost surely one."""
        rows, records = [], after.view(self._game._dtype)
        for name in self._counters if self._spent < 2 * self._seconds else ():
            values = records[name].reshape(len(after), -1)
            lowest, highest = self._extremes[name]
            if values.size and values.min() < lowest:
                rows.append(int(values.min(axis=1).argmin()))
            if values.size and values.max() > highest:
                rows.append(int(values.max(axis=1).argmax()))
            self._extremes[name] = (values.min(initial=lowest), values.max(initial=highest))
        return rows

    def _compare(self, state: np.ndarray, action: int, after: np.ndarray) -> str | None:
        game = self._game
        is_chance = game.is_chance(state)[0]
        mask = game.legal_masks(state)[0]
        margin = game.margins(state, game.to_move(state))[0]

        def legal(record: Any) -> str | None:
            game.rules.legal(record, own := np.zeros_like(mask))
            return None if (own == mask).all() else f"action {(own != mask).argmax()}"

        def observe(record: Any) -> str | None:
            planes = game.observations(state)[0]
            game._planes.observe(record, own := np.zeros_like(planes))
            same = np.isclose(own, planes, atol=1e-5).all(axis=(1, 2))
            return None if same.all() else f"plane {same.argmin()}"

        def play(record: Any) -> str | None:
            (game.rules.resolve if is_chance else game.rules.play)(record, action)
            record["ply"] += 1
            return self._changed_field(record, game._record(after))

        def lead(record: Any) -> str | None:
            return None if np.isclose(float(game.rules.margin(record)), margin, atol=1e-4) else "its value"

        def odds(record: Any) -> str | None:
            game.rules.odds(record, own := np.zeros(game.outcome_count))
            return None if np.allclose(own / own.sum(), game.odds(state)[0]) else "the weights"

        rules = {"legal": legal, "observe": observe, "play": play, "margin": lead}
        if is_chance:
            rules = {"odds": odds, "resolve": play}
        return next(filter(None, (self._fault(name, rule, state[0]) for name, rule in rules.items())), None)

    def _fault(self, name: str, difference: Callable[[Any], str | None], state: np.ndarray) -> str | None:
        """Rules may also rely on NumPy's own types. Then it is enough that they agree with those."""
        game = self._game
        try:
            found = difference(UnboundedState(game._record(state)))
            fault = found and f"{name} differs between compiled rules and plain Python in {found}"
        except _FieldOverflowError as error:
            return f"overflow in {name}: {error}"
        except Exception as error:
            fault = f"{name} fails as plain Python ({describe_failure(error, game._source_file)})"
        if not fault and self.narrow_overflow:
            return None
        try:
            with np.errstate(over="raise"), warnings.catch_warnings(action="ignore"):
                return difference(game._record(state.copy())) and fault
        except (FloatingPointError, OverflowError) as error:
            cause = describe_failure(error, game._source_file)
            if not fault:
                self.narrow_overflow = cause
                return None
            return (
                None
                if self._agrees_if_it_wraps(difference, state)
                else f"overflow in {name} ({cause}); use int()"
            )
        except Exception:
            return fault

    def _agrees_if_it_wraps(self, difference: Callable[[Any], str | None], state: np.ndarray) -> bool:
        """A hash in a field of 64 bits is meant to."""
        game = self._game
        if not any(game._dtype[name].base.itemsize == 8 for name in self._counters):
            return False
        try:
            with np.errstate(over="ignore"):
                return not difference(game._record(state.copy()))
        except Exception:
            return False

    def _changed_field(self, record: Any, wanted: Any) -> str | None:
        for name in wanted.dtype.names:
            kind, values = wanted[name].dtype, np.asarray(record[name])
            if kind.kind in "iu" and values.size:
                limits = np.iinfo(kind)
                for value in (int(values.min()), int(values.max())):
                    if not limits.min <= value <= limits.max:
                        raise _FieldOverflowError(
                            f"the field {name} is {kind} and cannot hold {value}; give it a wider type"
                        )
            values = values.astype(kind)
            if not (
                np.allclose(values, wanted[name]) if kind.kind == "f" else (values == wanted[name]).all()
            ):
                return f"the field {name}"
        return None


class _FieldOverflowError(Exception):
    pass
