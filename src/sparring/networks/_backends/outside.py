"""A network in an ONNX file, from another program or from `export`."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from sparring._support.errors import InputError
from sparring._support.files import read_bytes
from sparring.games import GAME_FILE, Game, load_game
from sparring.networks._backends.runtime import session_for
from sparring.networks._evaluator import QReading

_MAX_MEGABYTES = 2000
_HEADS = ("policy", "value", "action_values")
_NUMBERS = {"tensor(float)": np.float32, "tensor(float16)": np.float16, "tensor(bool)": np.bool_}


class OutsideNetwork:
    """Its one input is the planes, first or last. An output is known by its name, or else by its shape."""

    def __init__(self, path: Path, game: Game | None, planes: str | None) -> None:
        data = read_bytes(path, _MAX_MEGABYTES)
        try:
            self._session = session_for(data)
            stored = self._session.get_modelmeta()
            metadata = stored.custom_metadata_map if stored.producer_name == "sparring" else {}
            self._read_metadata(path, {key: json.loads(text) for key, text in metadata.items()}, game, planes)
            self._read_input(path)
            self._read_outputs(path)
        except InputError:
            raise
        except Exception as error:  # the runtime's errors have no common class
            raise InputError(
                f"ONNX Runtime cannot run {path}: {' '.join(str(error).split())[:200]}"
            ) from None

    def _read_metadata(
        self, path: Path, stored: dict[str, Any], game: Game | None, planes: str | None
    ) -> None:
        if game is None and ("game" not in stored or GAME_FILE.fullmatch(stored["game"])):
            raise InputError(f"name the game that {path} is to play")
        self.game = game or load_game(stored["game"])
        if stored.get("game", self.game.spec).partition(":")[0] != self.game.spec.partition(":")[0]:
            raise InputError(f"{path} is a network for {stored['game']}, not for {self.game.spec}")
        view = self.game.with_planes(planes or stored.get("planes", "default"))
        self.view, self.reward = (
            view.with_score_scale(stored.get("score_scale", 0)),
            stored.get("reward", "outcome"),
        )
        self.reading = QReading(
            stored.get("q_scale", 1), stored.get("q_temperature", 1), stored.get("afterstates", False)
        )

    def _read_input(self, path: Path) -> None:
        inputs, (count, *board) = self._session.get_inputs(), self.view.planes_shape
        self._input = inputs[0]
        shape = [side if isinstance(side, int) else None for side in self._input.shape]
        fitting = [
            order
            for order, sides in (((0, 1, 2, 3), [count, *board]), ((0, 2, 3, 1), [*board, count]))
            if len(shape) == 4
            and all(given in (None, side) for given, side in zip(shape[1:], sides, strict=True))
        ]
        if len(inputs) > 1 or not fitting or self._input.type not in _NUMBERS or shape[0] not in (None, 1):
            takes = " and ".join(str(each.shape) for each in inputs)
            choices = ", ".join(["default", *self.game.rules.other_planes()])
            raise InputError(
                f"{path} takes {takes}, and the planes {self.view.planes} are {['batch', count, *board]}; "
                f"the option planes can be {choices}"
            )
        self._order, self._takes_one = fitting[0], shape[0] == 1

    def _read_outputs(self, path: Path) -> None:
        states = self.view.first_decisions(1)
        self._outputs: dict[str, int] = {}
        outputs = self._run(self.view.observations(states))
        for index, (described, output) in enumerate(zip(self._session.get_outputs(), outputs, strict=True)):
            by_shape = {self.view.value_count: "value", self.view.action_count: "policy"}.get(output.size)
            head = described.name if described.name in _HEADS and by_shape else by_shape
            if head in self._outputs:
                raise InputError(f"two outputs of {path} may be its {head}; name that one {head}")
            self._outputs |= {head: index} if head else {}
        self.heads = tuple(head for head in _HEADS if head in self._outputs)
        if not {"value", "action_values"} & {*self.heads}:
            sizes = [output.size for output in outputs]
            raise InputError(
                f"{path} needs a value of size {self.view.value_count}, and its outputs have {sizes} numbers"
            )
        if "value" in self.heads and len(outputs) > 1 and len(self.heads) == 1:
            raise InputError(
                f"{path} has no policy over the {self.view.action_count} actions of {self.game.spec}"
            )
        policy = outputs[self._outputs["policy"]] if "policy" in self.heads else np.zeros(1)
        self._gives_probabilities = policy.min() >= 0 and abs(policy.sum() - 1) < 0.01

    def _run(self, planes: np.ndarray) -> list[np.ndarray]:
        batch: np.ndarray = np.ascontiguousarray(planes.transpose(self._order), _NUMBERS[self._input.type])
        parts = batch[:, None] if self._takes_one else [batch]
        answers = [self._session.run(None, {self._input.name: part}) for part in parts]
        return [
            np.concatenate(outputs, axis=None).reshape(len(batch), -1).astype("f")
            for outputs in zip(*answers, strict=True)
        ]

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]:
        answers = self._run(planes)
        outputs = {
            head: answers[index].reshape(-1, *self.view.value_shape) if head == "value" else answers[index]
            for head, index in self._outputs.items()
        }
        return outputs | ({"policy": np.log(outputs["policy"] + 1e-30)} if self._gives_probabilities else {})
