"""Samples packed for storage, and unpacked under a random symmetry."""

import numpy as np

from sparring._support.compiling import kernel
from sparring.games import Game, gathered
from sparring.methods import METHODS, Columns
from sparring.settings import Settings
from sparring.training._buffers.ring import join

_TRUTH = np.array([False, True])


class SampleCodec:
    """Planes of two levels take one bit for each value, those of up to four take two, the rest sixteen."""

    def __init__(
        self,
        game: Game,
        action_columns: tuple[str, ...],
        symmetries: bool,
        store_all: bool = False,
        endings: bool = False,
        keeps_legal: bool = True,
        policy_entries: int = 0,
    ) -> None:
        self.action_columns = action_columns
        self.game = game
        self.levels = np.sort(np.array(game.plane_set.values, np.float32))
        self.bits = _bits_per_value(game)
        self._tables = game.symmetry_tables
        # For each column of planes, its gathers (symmetries, planes * rows * columns).
        self.plane_columns = {"planes": self._tables.planes}
        if endings:
            self.plane_columns["ending"] = _ending_gathers(game)
        self._scalar_count = game.plane_set.scalar_count
        self.symmetries = len(self._tables.planes) if symmetries and not store_all else 1
        self._store_all = store_all
        self._keeps_legal = keeps_legal
        is_cut = "policy" in action_columns and policy_entries < game.action_count
        self._policy_entries = policy_entries if is_cut else 0

    def pack(self, steps: Columns, targets: Columns) -> Columns:
        planes = self.game.observations(steps["state"])
        plain = {"planes": planes, "action": steps["action"]} | targets
        if self._keeps_legal:
            plain["legal"] = self.game.legal_masks(steps["state"])
        if self._scalar_count:
            plain["scalars"] = planes[:, -self._scalar_count :, 0, 0].copy()
            planes[:, -self._scalar_count :] = self.levels[0] if len(self.levels) else 0
        plain |= {name: plain[name].reshape(len(planes), -1) for name in self.plane_columns}
        if not self._store_all:
            return self._packed(plain)
        # One symmetry after the other, so that trajectories stay whole.
        return join([self._packed(self._image(plain, index)) for index in range(len(self._tables.planes))])

    def _image(self, plain: Columns, symmetry: int) -> Columns:
        _, actions, action_images = (table[symmetry] for table in self._tables)
        by_action = {
            name: plain[name][:, actions] for name in ("legal", *self.action_columns) if name in plain
        }
        by_cell = {name: plain[name][:, gathers[symmetry]] for name, gathers in self.plane_columns.items()}
        return plain | by_action | by_cell | {"action": action_images[plain["action"]]}

    def _packed(self, plain: Columns) -> Columns:
        packed = {name: _narrowed(own) for name, own in plain.items() if name not in self.plane_columns}
        packed |= {name: self._packed_planes(plain[name]) for name in self.plane_columns}
        if self._keeps_legal:
            packed["legal"] = np.packbits(plain["legal"], axis=1, bitorder="little")
        if self._policy_entries:
            packed["policy_actions"], packed["policy"] = _highest(packed["policy"], self._policy_entries)
        packed["action"] = plain["action"].astype(np.int16)
        return packed

    def _packed_planes(self, planes: np.ndarray) -> np.ndarray:
        if self.bits == 16:
            return planes.astype(np.float16)
        if self.bits == 1:
            return np.packbits(planes != self.levels[0], axis=1, bitorder="little")
        codes = self.levels.searchsorted(planes).astype(np.uint8)
        pairs = np.stack([codes & 1, codes >> 1], axis=2).reshape(len(planes), -1)
        return np.packbits(pairs, axis=1, bitorder="little")

    def legal(self, packed: Columns) -> np.ndarray:
        """(samples, actions) as they were played."""
        return np.unpackbits(packed["legal"], 1, self.game.action_count, bitorder="little").view(bool)

    def unpack(self, packed: Columns, rng: np.random.Generator) -> Columns:
        tables, count = self._tables, len(packed["action"])
        chosen = rng.integers(self.symmetries, size=count)
        batch = {
            name: column.astype(np.float32) if column.dtype.kind == "f" else column
            for name, column in packed.items()
        }
        for name, gathers in self.plane_columns.items():
            if self.bits == 16:
                planes = gathered(batch[name], gathers, chosen)
            else:
                planes = _unpacked(packed[name], self.bits, self.levels, gathers, chosen)
            batch[name] = planes.reshape(count, -1, *self.game.rules.board_shape)
        if self._scalar_count:
            batch["planes"][:, -self._scalar_count :] = batch.pop("scalars")[:, :, None, None]
        if self._keeps_legal:
            batch["legal"] = _unpacked(packed["legal"], 1, _TRUTH, tables.actions, chosen)
        for name in self.action_columns:
            if name == "policy" and self._policy_entries:
                places = tables.action_images[chosen[:, None], batch.pop("policy_actions").astype(np.intp)]
                entries, batch[name] = batch[name], np.zeros((count, self.game.action_count), np.float32)
                np.put_along_axis(batch[name], places, entries, axis=1)
            else:
                batch[name] = gathered(batch[name], tables.actions, chosen)
        return batch | {"action": tables.action_images[chosen, packed["action"]].astype(np.int64)}


def codec_for(game: Game, settings: Settings) -> SampleCodec:
    learning, method = settings.learning, METHODS[settings.method]
    return SampleCodec(
        game,
        method.action_columns,
        learning.symmetries,
        learning.all_symmetries,
        endings=learning.ending_weight > 0,
        keeps_legal=method.reads_legal,
        policy_entries=0 if method.on_policy else learning.policy_entries,  # that buffer packs by itself
    )


def sample_bytes(game: Game, action_columns: int, endings: bool = False) -> int:
    """About what one packed sample takes, with this many targets that have a value for each action."""
    planes = game.planes_shape[0] + (len(game.ending_planes) if endings else 0)
    by_cell = planes * _bits_per_value(game) * game.cell_count
    return (by_cell + (1 + 16 * action_columns) * game.action_count) // 8 + 10


def _ending_gathers(game: Game) -> np.ndarray:
    """The game's symmetries, for just those planes of a last position that are learnt."""
    gathers = game.symmetry_tables.planes  # (symmetries, planes * rows * columns)
    kept = np.arange(gathers.shape[1]).reshape(game.planes_shape)[list(game.ending_planes)].ravel()
    new_places = np.zeros(gathers.shape[1], np.uint32)
    new_places[kept] = np.arange(len(kept))
    return np.ascontiguousarray(new_places[gathers[:, kept]])


def _bits_per_value(game: Game) -> int:
    levels = len(game.plane_set.values)
    if not 0 < levels <= 4:
        return 16
    return 1 if levels <= 2 else 2


def _highest(policy: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The actions (samples, count) of the highest entries, and those, scaled to sum to 1."""
    actions = np.argpartition(-policy.astype(np.float32), count - 1, axis=1)[:, :count]
    entries = np.take_along_axis(policy, actions, axis=1).astype(np.float32)
    return actions.astype(np.int16), (entries / entries.sum(axis=1, keepdims=True)).astype(policy.dtype)


def _narrowed(column: np.ndarray) -> np.ndarray:
    return column.astype(np.float32) if column.dtype == np.float64 else column


def _unpacked(
    packed: np.ndarray, bits: int, levels: np.ndarray, sources: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    values = np.empty((len(packed), sources.shape[1]), levels.dtype)
    _unpack(np.ascontiguousarray(packed), bits, levels, sources, chosen, values)
    return values


@kernel
def _unpack(
    packed: np.ndarray,
    bits: int,
    levels: np.ndarray,
    sources: np.ndarray,
    chosen: np.ndarray,
    out: np.ndarray,
) -> None:
    for row in range(len(out)):
        row_bytes, row_sources = packed[row], sources[chosen[row]]
        for index in range(out.shape[1]):
            place = row_sources[index] * bits
            out[row, index] = levels[np.uint8(row_bytes[np.uint32(place >> 3)] >> (place & 7) & 2 * bits - 1)]
