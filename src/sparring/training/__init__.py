"""The training loop and the run folder."""

from typing import TYPE_CHECKING

from sparring._support.lazy import lazy_names
from sparring.training._budget import BUDGET_SETTINGS
from sparring.training._monitoring.display import clock_text, progress_text, rating_text
from sparring.training._persistence.folder import RunFolder
from sparring.training._recipe.measurements import REFERENCE_NETWORK
from sparring.training._run import Run, TrainingInterrupted, resume, train
from sparring.training._run_setup import set_up_run
from sparring.training._selfplay.starts.schemes import (
    Gesc,
    Gesr,
    Gevc,
    Geve,
    KataGoStarts,
    Starts,
    register_starts,
)
from sparring.training._setup.classes import code_digest
from sparring.training._setup.feasibility import host_bytes, require_room
from sparring.training._setup.planning import plan
from sparring.training._setup.unused import unused_settings

if TYPE_CHECKING:
    from sparring.training._cluster.connection import Connection, run_node
    from sparring.training._ladder import RUNGS
    from sparring.training._learning.gradients import forward_for
    from sparring.training._workers.shipping import REGISTRIES

__all__ = [
    "Gesc",
    "Gesr",
    "Gevc",
    "Geve",
    "KataGoStarts",
    "Run",
    "Starts",
    "TrainingInterrupted",
    "register_starts",
    "resume",
    "train",
]

# These load PyTorch, so they are imported when they are first asked for.
__getattr__ = lazy_names(
    __name__,
    {
        "sparring.training._cluster.connection": ("Connection", "run_node"),
        "sparring.training._workers.shipping": ("REGISTRIES",),
        "sparring.training._learning.gradients": ("forward_for",),
        "sparring.training._ladder": ("RUNGS",),
    },
)
