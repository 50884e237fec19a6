"""What a bug report needs to know of a machine."""

import importlib.metadata
import platform
from dataclasses import dataclass

import llvmlite.binding as llvm
import numpy as np
import torch

from sparring._support.byte_vectors import BYTE_PRODUCTS
from sparring._support.machine import core_count, memory_bytes
from sparring._support.vectors import FEATURES
from sparring.games import GAMES, load_game
from sparring.networks import accelerators, best_seconds, build_network, fault_of, pick_backend
from sparring.training import REFERENCE_NETWORK

_PACKAGES = ("sparring", "numba", "llvmlite", "numpy", "torch", "onnxruntime", "open-spiel", "ray")
_TELLING_FEATURES = (
    "avx2",
    "fma",
    "avxvnni",
    "avx512f",
    "avx512bw",
    "avx512vnni",
    "avx512bf16",
    "neon",
    "sve",
)
_BATCH = 64


@dataclass(frozen=True)
class Diagnosis:
    system: str
    versions: dict[str, str]
    processor: str
    features: list[str]
    byte_products: str
    cores: int
    memory_gigabytes: float
    devices: dict[str, str]  # each one's name, or why it cannot be used
    backend: str
    network: str
    evaluations_per_second: float  # on one core


def diagnose() -> Diagnosis:
    game = load_game(next(iter(GAMES.built_in)))
    network = build_network(game, ("policy", "value"), REFERENCE_NETWORK)
    name, backend = pick_backend(network, game, _BATCH, timed=False, int8=True)
    planes = np.random.default_rng(0).integers(2, size=(_BATCH, *game.planes_shape)).astype(np.float32)
    backend(planes)  # compiles
    return Diagnosis(
        system=platform.platform(),
        versions={"python": platform.python_version()} | {name: _version(name) for name in _PACKAGES},
        processor=f"{platform.machine()} {llvm.get_host_cpu_name()}",
        features=[feature for feature in _TELLING_FEATURES if feature in FEATURES],
        byte_products=BYTE_PRODUCTS,
        cores=core_count(),
        memory_gigabytes=round(memory_bytes() / 1e9, 1),
        devices={"cpu": "works"} | {device: _state_of(device) for device in accelerators()},
        backend=name,
        network=f"{REFERENCE_NETWORK.blocks} blocks of {REFERENCE_NETWORK.channels} channels in {game.name}",
        evaluations_per_second=round(_BATCH / best_seconds(backend, planes)),
    )


def diagnosis_text(found: Diagnosis) -> list[str]:
    return [
        f"System:     {found.system}",
        f"Versions:   {', '.join(f'{name} {version}' for name, version in found.versions.items())}",
        f"Processor:  {found.processor}, {found.cores} usable cores, {found.memory_gigabytes:g} GB of memory",
        f"Features:   {' '.join(found.features) or 'none'}; 8-bit products: {found.byte_products}",
        f"Devices:    {'; '.join(f'{device} {state}' for device, state in found.devices.items())}",
        f"Back end:   {found.backend}, for a ResNet on the CPU",
        f"Speed:      {found.evaluations_per_second:,.0f} evaluations a second on one core",
        f"Measured:   {found.network}",
    ]


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _state_of(device: str) -> str:
    if fault := fault_of(device):
        return f"cannot be used: {fault}"
    return f"works ({torch.cuda.get_device_name()})" if device == "cuda" else "works"
