"""Play in int8: the trunk's kernel, then the heads as a program in float32. It follows `_models/heads.py`."""

import threading

import numpy as np

from sparring._support.tensor_files import Arrays
from sparring._support.wasm.parts import Call, Part, Rows
from sparring.networks._backends.compiled.program import Matrix, Program, finish_heads, padded
from sparring.networks._backends.int8.forward import forward, forward_weights
from sparring.networks._backends.int8.layout import Tape, Trunk
from sparring.networks._models.stored import Storable, StoredNetwork, head_paths
from sparring.settings import NetworkSettings

SUITED_RESNET = "a resnet with blocks, a multiple of 32 channels, no norm and no preactivation"
REQUIREMENTS = f"the CPU, and {SUITED_RESNET}"


def suits_int8(settings: NetworkSettings) -> bool:
    """Whether the 8-bit kernels can run a ResNet of this shape."""
    is_plain = settings.norm == "none" and not settings.preactivation
    return is_plain and settings.blocks > 0 and settings.channels % 32 == 0


class Int8Backend:
    def __init__(self, network: Storable, planes_shape: tuple[int, ...]) -> None:
        self._network = network
        self._planes_shape = tuple(planes_shape)
        self._threads = threading.local()
        self.refresh()

    def refresh(self) -> None:
        network, (_, rows, columns) = self._network.stored(), self._planes_shape
        heads = _Heads(network, rows * columns)
        self._weights = forward_weights(_trunk(network, heads.projections), (rows, columns)), heads
        self._bounded_q = network.settings.bounded_q

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]:
        if planes.shape[1:] != self._planes_shape:  # the kernels check no bounds
            raise ValueError(f"the network reads planes of {self._planes_shape}, not {planes.shape[1:]}")
        (trunk, *packed), heads = self._weights
        if not hasattr(self._threads, "tape"):
            self._threads.tape = Tape.empty(trunk, 1, planes.shape[2:])
        summaries = np.empty((len(planes), trunk.summary_size(planes.shape[2:])), np.float32)
        forward(trunk, *packed, np.require(planes, np.float32, ("C", "W")), self._threads.tape, summaries)
        results = heads.program.run(summaries)
        outputs = {name: results[:, places] for name, places in heads.places.items()}
        return finish_heads(outputs, self._bounded_q)

    def exported(self, planes: np.ndarray) -> Part:
        (trunk, *packed), heads = self._weights
        trunk = trunk._replace(layers=np.zeros((0,) * 4, np.float32))  # the kernel reads only their bytes
        tape = Tape.empty(trunk, 1, planes.shape[2:])
        summaries = np.zeros((len(planes), trunk.summary_size(planes.shape[2:])), np.float32)
        part = heads.program.exported(
            summaries, {name: np.r_[own][:, None] for name, own in heads.places.items()}
        )
        part["calls"].insert(0, Call(forward, (trunk, *packed, Rows(planes), tape, Rows(summaries))))
        return part


def _trunk(network: StoredNetwork, projections: list[str]) -> Trunk:
    """The trunk's weights, laid out as `trunk_tensors` does for learning."""
    weights, channels = network.weights, network.settings.channels
    layers, biases, from_mean = [], [], []
    for block in (f"blocks.{number}" for number in range(network.settings.blocks)):
        for layer in (f"{block}.first.0", f"{block}.second.0"):
            layers.append(weights[f"{layer}.weight"].transpose(0, 2, 3, 1).reshape(channels, 9, channels))
            biases.append(weights[f"{layer}.bias"])
        if f"{block}.from_mean.weight" in weights:
            biases[-2] = biases[-2] + weights[f"{block}.from_mean.bias"]
            from_mean.append(weights[f"{block}.from_mean.weight"][:, :, 0, 0].T)
    fields = (
        weights["stem.0.weight"][:, :, ::-1, ::-1].transpose(1, 2, 3, 0),
        weights["stem.0.bias"],
        layers,
        biases,
        np.reshape(from_mean, (-1, channels, channels)),
        np.concatenate(
            [np.empty((0, channels)), *(weights[f"{name}.weight"][..., 0, 0] for name in projections)]
        ),
        np.concatenate([np.empty(0), *(weights[f"{name}.bias"] for name in projections)]),
    )
    return Trunk(*(np.array(field, np.float32, order="C") for field in fields))


class _Heads:
    """They read one row: a zero, the summary, and the outputs of actions that have no cell."""

    def __init__(self, network: StoredNetwork, cells: int) -> None:
        self.program = program = Program()
        self._weights: Arrays = network.weights
        self._layout = network.layout
        paths = head_paths(network.heads, network.settings)
        candidates = [f"{path}.{layer}" for path in paths.values() for layer in ("0", "on_cells")]
        self.projections = [name for name in candidates if self._size(name)]  # the 1x1 convolutions

        self._planes: dict[str, slice] = {}
        start, channels = 1, network.settings.channels
        for name in self.projections:
            self._planes[name] = slice(start, start + self._size(name) * cells)
            start = self._planes[name].stop
        self._mean, self._pooled = slice(start, start + channels), slice(start, start + 2 * channels)
        unplaced = max(self._size(f"{path}.elsewhere") for path in paths.values())
        self._row = program.buffer("summary", 1, self._pooled.stop + padded(unplaced))

        outputs = {
            name: self._value(path) if name in ("value", "dueling") else self._by_action(path)
            for name, path in paths.items()
        }
        results = program.buffer("results", len(outputs), max(output.columns for output in outputs.values()))
        self.places: dict[str, slice] = {}
        for row, (name, output) in enumerate(outputs.items()):
            ones = program.constant(np.ones((1, output.rows)))
            program.product(results.part(slice(row, row + 1), slice(output.columns)), ones, output)
            self.places[name] = slice(row * results.stride, row * results.stride + output.columns)
        program.finish(self._row.part(columns=slice(1, self._pooled.stop)), results)

    def _by_action(self, path: str) -> Matrix:
        """(cells of an action, actions), to be summed."""
        if self._layout.action_index is None:
            return self._linear(f"{path}.4", self._projected(f"{path}.0"))
        places = np.r_[0, self._planes[f"{path}.on_cells"]]
        if unplaced := self._size(f"{path}.elsewhere"):
            spare = slice(self._pooled.stop, self._pooled.stop + unplaced)
            self._linear(
                f"{path}.elsewhere", self._row.part(columns=self._mean), self._row.part(columns=spare)
            )
            places = np.r_[places, spare]
        places = places[self._layout.action_index].T
        return self.program.gather(self.program.buffer(path, *places.shape), self._row, places)

    def _value(self, path: str) -> Matrix:
        if not self._size(f"{path}.0"):
            hidden = self._linear(f"{path}.1", self._row.part(columns=self._pooled))
            return self._linear(f"{path}.3", self._rectified(f"{path}.2", hidden))
        hidden = self._linear(f"{path}.4", self._projected(f"{path}.0"), pooling=self._layout.pooling)
        return self._linear(f"{path}.6", self._rectified(f"{path}.5", hidden))

    def _projected(self, layer: str) -> Matrix:
        return self._rectified(layer, self._row.part(columns=self._planes[layer]))

    def _rectified(self, name: str, row: Matrix) -> Matrix:
        return self.program.rectify(self.program.buffer(name, 1, row.columns), row)

    def _linear(
        self, layer: str, row: Matrix, out: Matrix | None = None, pooling: np.ndarray | None = None
    ) -> Matrix:
        weights, bias = self._weights[f"{layer}.weight"], self._weights[f"{layer}.bias"]
        if pooling is not None:
            weights = (weights.reshape(len(bias), -1, pooling.shape[1]) @ pooling.T).reshape(len(bias), -1)
        out = out or self.program.buffer(layer, 1, len(bias))
        added = self.program.constant(bias[None])._replace(stride=out.stride)
        return self.program.product(out, row, self.program.constant(weights.T), added=added)

    def _size(self, layer: str) -> int:
        """A layer's number of outputs; 0 if this network lacks it."""
        return len(self._weights.get(f"{layer}.bias", ()))
