"""A run's device: whether an accelerator pays, and what a run that has moved to another machine gets."""

import logging

import torch

from sparring._support.byte_vectors import IS_FAST
from sparring._support.errors import InputError
from sparring.networks import best_seconds, find_device, first_sentence, has_fast_bf16, is_sparse
from sparring.training._learning.gradients import forward_for
from sparring.training._selfplay.actor import with_backend
from sparring.training._setup.run_setup import RunSetup

_log = logging.getLogger("sparring")
_CPU_BATCH = 32  # a thread's part; a large network would take long on a whole batch


def is_faster_than_cpu(setup: RunSetup, device: str) -> bool:
    """By real steps of learning with the run's network and batch, on both."""
    if is_sparse(setup.settings.network.kind):  # its kernels are the CPU's alone
        return False
    try:
        on_device = seconds_per_sample(setup, device, setup.settings.learning.batch_size)
    except (RuntimeError, AssertionError) as error:
        _log.warning("The %s device fails (%s), so the CPU will do the work.", device, first_sentence(error))
        return False
    on_cpu = seconds_per_sample(setup, "cpu", _CPU_BATCH) / setup.threads
    if on_device >= on_cpu:
        _log.info(
            "The CPU is %.1f times as fast as the %s device here, so it is used.", on_device / on_cpu, device
        )
    return on_device < on_cpu


def seconds_per_sample(setup: RunSetup, device: str, batch: int) -> float:
    network, game = setup.networks(device, learners=True)[0].train(), setup.games[0]
    forward = forward_for(network, setup.settings.int8)
    planes = torch.from_numpy(game.observations(game._first_decisions(batch)))

    def step() -> None:
        outputs = forward(network, planes.to(device))
        torch.stack([output.sum() for output in outputs.values()]).sum().backward()
        next(network.parameters()).sum().item()  # waits until the device has finished

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        step()
        return best_seconds(step) / batch
    finally:
        torch.set_num_threads(threads)


def runs_well(backend: str, device: str) -> bool:
    """Whether this machine has the instructions that a back end is made for."""
    if backend == "torch-bf16":
        return has_fast_bf16(device)
    return IS_FAST if backend == "int8" else True


def suited_to_this_machine(setup: RunSetup) -> RunSetup:
    """For a run that goes on. Its settings file keeps the old choices, for when it moves back."""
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
