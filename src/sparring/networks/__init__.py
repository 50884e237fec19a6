"""Networks, the back ends that run them, and the agent file."""

from typing import TYPE_CHECKING

from sparring._support.lazy import lazy_names
from sparring.networks._agents.builtin import BUILTIN, builtin_agent, has_builtin, is_builtin
from sparring.networks._agents.export import export
from sparring.networks._agents.file import (
    LATEST_AGENT,
    Agent,
    AgentDescription,
    LearntGame,
    fits,
    load_agent,
    load_weights,
    without_ending,
)
from sparring.networks._agents.ownership import ownership_reader
from sparring.networks._backends.packing import Packed, Packing
from sparring.networks._evaluator import Predictor, QReading, as_evaluator
from sparring.networks._models.kinds import (
    NETWORKS,
    TRANSFORMERS,
    NetworkBuilder,
    build_network,
    register_network,
    share_weights,
    size_bound_heads,
)
from sparring.networks._models.patterns import fits_any_board
from sparring.networks._models.slots import GameSlot, assign_slots, output_counts
from sparring.networks._models.stored import weights_of

if TYPE_CHECKING:
    from sparring.networks._agents.playing import backend_for_export, backend_for_play
    from sparring.networks._backends.choice import best_seconds, make_backend, pick_backend
    from sparring.networks._backends.int8.trunk import forward_in_int8, runs_in_int8
    from sparring.networks._backends.outside import OutsideNetwork
    from sparring.networks._backends.pipeline import Pipeline
    from sparring.networks._backends.plain import TorchBackend
    from sparring.networks._backends.sparse.learning import forward_sparsely
    from sparring.networks._backends.sparse.pattern_learning import RowOptimizer
    from sparring.networks._devices import (
        accelerators,
        device_bytes,
        fault_of,
        find_device,
        first_sentence,
        has_fast_bf16,
        is_device_failure,
        is_ours,
        memory_format_for,
        on_a_stream_of_its_own,
        on_one_thread,
        sent,
    )
    from sparring.networks._graphs import RecordedPass, Recorder, Replayed
    from sparring.networks._models.alphavit import AlphaVDA, AlphaViD, AlphaViT, Transformer
    from sparring.networks._models.resnet import ResNet
    from sparring.networks._models.sparse import SparseNetwork

__all__ = [
    "AlphaVDA",
    "AlphaViD",
    "AlphaViT",
    "NetworkBuilder",
    "Predictor",
    "QReading",
    "ResNet",
    "SparseNetwork",
    "export",
    "register_network",
]

# These load PyTorch or many kernels, so they are imported when they are first asked for.
__getattr__ = lazy_names(
    __name__,
    {
        "sparring.networks._backends.choice": (
            "best_seconds",
            "make_backend",
            "pick_backend",
        ),
        "sparring.networks._devices": (
            "accelerators",
            "device_bytes",
            "is_ours",
            "sent",
            "fault_of",
            "find_device",
            "first_sentence",
            "has_fast_bf16",
            "is_device_failure",
            "memory_format_for",
            "on_a_stream_of_its_own",
            "on_one_thread",
        ),
        "sparring.networks._backends.outside": ("OutsideNetwork",),
        "sparring.networks._graphs": ("RecordedPass", "Recorder", "Replayed"),
        "sparring.networks._backends.pipeline": ("Pipeline",),
        "sparring.networks._backends.plain": ("TorchBackend",),
        "sparring.networks._backends.int8.trunk": ("forward_in_int8", "runs_in_int8"),
        "sparring.networks._agents.playing": ("backend_for_export", "backend_for_play"),
        "sparring.networks._models.alphavit": ("AlphaVDA", "AlphaViD", "AlphaViT", "Transformer"),
        "sparring.networks._models.resnet": ("ResNet",),
        "sparring.networks._models.sparse": ("SparseNetwork",),
        "sparring.networks._backends.sparse.learning": ("forward_sparsely",),
        "sparring.networks._backends.sparse.pattern_learning": ("RowOptimizer",),
    },
)
