"""The samples to learn from: packed when stored, shown under a random symmetry when drawn."""

import math

import numpy as np

from sparring.games import Game
from sparring.methods import Columns
from sparring.settings._schema import LearningSettings
from sparring.training._ring import Ring


class Replay:
    def __init__(self, game: Game, settings: LearningSettings, action_columns: tuple[str, ...]) -> None:
        self.ring = Ring(settings.replay_size)
        self._game = game
        self._window = settings.replay_window
        self._action_columns = ("legal", *action_columns)
        symmetries = game.symmetries if settings.symmetries else game.symmetries[:1]
        self._plane_sources = np.stack([symmetry.planes for symmetry in symmetries])  # (symmetries, values)
        self._action_sources = np.stack(
            [symmetry.actions for symmetry in symmetries]
        )  # (symmetries, actions)
        self._action_images = self._action_sources.argsort(axis=1)

    def pack(self, steps: Columns, targets: Columns) -> Columns:
        planes = self._game.observations(steps["state"]).reshape(len(steps["state"]), -1)
        return {
            "planes": np.packbits(planes != 0, axis=1)
            if self._game._planes.binary
            else planes.astype(np.float16),
            "legal": np.packbits(self._game.legal_masks(steps["state"]), axis=1),
            "action": steps["action"].astype(np.int16),
            **targets,
        }

    def sample(self, count: int, rng: np.random.Generator) -> Columns:
        batch = self.ring.sample(count, rng, newest=math.ceil(self._window * self.ring.added))
        if self._game._planes.binary:
            batch["planes"] = np.unpackbits(batch["planes"], axis=1, count=self._plane_sources.shape[1])
        batch["legal"] = np.unpackbits(batch["legal"], axis=1, count=self._game.action_count).view(bool)

        symmetry = rng.integers(len(self._plane_sources), size=count)
        planes = np.take_along_axis(batch["planes"], self._plane_sources[symmetry], axis=1)
        batch["planes"] = planes.reshape(count, *self._game.planes_shape).astype(np.float32)
        batch["action"] = self._action_images[symmetry, batch["action"]]
        for name in self._action_columns:
            batch[name] = np.take_along_axis(batch[name], self._action_sources[symmetry], axis=1)
        return {
            name: array.astype(np.float32) if array.dtype.kind == "f" else array
            for name, array in batch.items()
        }


def sample_bytes(game: Game) -> int:
    """About what replay keeps for one sample that has a policy target."""
    values = math.prod(game.planes_shape)
    return (values // 8 if game._planes.binary else 2 * values) + 17 * game.action_count // 8 + 8
