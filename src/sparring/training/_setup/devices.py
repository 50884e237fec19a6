"""A run's device: whether an accelerator pays, and what a run that has moved to another machine gets."""

import contextlib
import logging
from collections.abc import Callable

import torch

from sparring._support.byte_vectors import IS_FAST
from sparring._support.errors import InputError
from sparring.networks import (
    best_seconds,
    find_device,
    first_sentence,
    has_fast_bf16,
    on_one_thread,
)
from sparring.settings import Settings
from sparring.training._learning.gradients import forward_for
from sparring.training._learning.optimizers import build_optimizers
from sparring.training._run_setup import RunSetup
from sparring.training._selfplay.replica import with_backend

_log = logging.getLogger("sparring")
_CPU_BATCH = 32  # a thread's part; a large network would take long on a whole batch

Quiet = Callable[[], contextlib.AbstractContextManager[None]]  # keeps our other processes off the cores


def is_faster_than_cpu(setup: RunSetup, device: str, quiet: Quiet) -> bool:
    """It times real steps of learning with the run's network and batch, on both."""
    try:
        on_device = seconds_per_sample(setup, device, setup.settings.learning.batch_size, quiet)
    except (RuntimeError, AssertionError) as error:
        _log.warning("The %s device fails (%s), so the CPU will do the work.", device, first_sentence(error))
        return False
    on_cpu = seconds_per_sample(setup, "cpu", _CPU_BATCH, quiet) / setup.threads
    if on_device >= on_cpu:
        _log.info(
            "The CPU is %.1f times as fast as the %s device here, so it is used.", on_device / on_cpu, device
        )
    return on_device < on_cpu


def seconds_per_sample(setup: RunSetup, device: str, batch: int, quiet: Quiet) -> float:
    """It times a network of its own. The samples of one batch share the optimiser's step."""
    network, game = setup.networks(device, learners=True)[0].train(), setup.games[0]
    forward, learning = forward_for(network, setup.settings.int8), setup.settings.learning
    planes = torch.from_numpy(game.observations(game.first_decisions(batch)))
    optimizers = build_optimizers(network, learning)

    def wait_for_the_device() -> None:
        next(network.parameters()).sum().item()

    def find_gradients() -> None:
        outputs = forward(network, planes.to(device))
        torch.stack([output.mean() for output in outputs.values()]).sum().backward()
        wait_for_the_device()

    def update() -> None:
        for optimizer in optimizers:
            optimizer.step()
        wait_for_the_device()

    with on_one_thread():
        find_gradients()  # it may compile, and so wait for another process
        with quiet():
            return best_seconds(find_gradients) / batch + best_seconds(update) / learning.batch_size


def require_a_device_for_each_rank(settings: Settings, on_ray: bool) -> None:
    ranks, device = settings.cluster.learners, settings.device
    gpus_are_rays = on_ray and device != "mps"
    if ranks > 1 and device != "cpu" and not gpus_are_rays:
        try:
            find_device(f"cuda:{int(device.partition(':')[2] or 0) + ranks - 1}")
        except InputError:
            raise InputError(
                f"cluster.learners={ranks} needs a CUDA device for each, or --device cpu"
            ) from None


def runs_well(backend: str, device: str) -> bool:
    """Whether this machine has the instructions that a back end is made for."""
    if backend == "torch-bf16":
        return has_fast_bf16(device)
    return IS_FAST if backend == "int8" else True


def suited_to_this_machine(setup: RunSetup) -> RunSetup:
    """Adapt a run that goes on. Its settings file keeps the old choices, for when it moves back."""
    settings = setup.settings
    try:
        device = find_device(settings.device)
    except InputError:
        if not settings.device.startswith(("cuda", "mps")):
            raise
        _log.warning("This machine has no working %s device, so the run goes on on the CPU.", settings.device)
        return with_backend(setup.with_settings(device="cpu"))
    setup = setup.with_settings(device=device)
    if runs_well(settings.backend, setup.play_device):
        return setup
    _log.warning("This processor is slow with backend=%s, so the run goes on in floats.", settings.backend)
    return with_backend(setup)
