"""Which device PyTorch uses, and what each kind of device can do."""

import contextlib
import functools
import gc
import logging
import re
import warnings
from collections.abc import Iterator

import numpy as np
import torch

from sparring._support.errors import InputError, quote
from sparring._support.machine import memory_bytes

_log = logging.getLogger("sparring")


def find_device(name: str) -> str:
    """`name` checked against this machine. `auto` is the first accelerator that works, or else the CPU."""
    if name == "auto":
        for device in accelerators():
            if (fault := fault_of(device)) is None:
                return device
            _log.warning("The %s device cannot be used (%s), so the CPU will do the work.", device, fault)
        return "cpu"
    if not re.fullmatch(r"cpu|mps|cuda(?::\d{1,3})?", name):
        raise InputError(f"the device must be auto, cpu, cuda, cuda:N or mps, not {quote(name)}")
    if not is_present(name):
        raise InputError(f"PyTorch finds no {name} device on this machine; use --device cpu")
    if name != "cpu" and (fault := fault_of(name)):
        raise InputError(f"the {name} device cannot be used ({fault}); use --device cpu")
    return name


def accelerators() -> list[str]:
    return [device for device in ("cuda", "mps") if is_present(device)]


def is_present(device: str) -> bool:
    kind, _, number = device.partition(":")
    if kind == "cuda":
        return torch.cuda.is_available() and int(number or 0) < torch.cuda.device_count()
    return kind != "mps" or torch.backends.mps.is_available()


@functools.cache
def fault_of(device: str) -> str | None:
    """PyTorch also finds cards that it has no code for, and cards whose memory is full."""
    try:
        with warnings.catch_warnings(action="ignore"):
            weights = torch.ones(4, 4, 3, 3, device=device, requires_grad=True)
            total = torch.conv2d(torch.ones(2, 4, 5, 5, device=device), weights).sum()
            total.backward()
            return None if total.item() == 2 * 4 * 9 * 36 else "it computes wrongly"
    except Exception as error:
        return first_sentence(error)


def is_device_failure(error: BaseException) -> bool:
    """MPS and older releases of PyTorch raise a plain `RuntimeError`."""
    is_named = isinstance(error, RuntimeError) and re.search(r"CUDA|cuDNN|CUBLAS|MPS", str(error))
    return isinstance(error, torch.OutOfMemoryError) or bool(is_named)


def first_sentence(error: BaseException) -> str:
    return re.split(r"\. |\n", str(error).strip())[0][:200] or type(error).__name__


def is_ours(network: torch.nn.Module) -> bool:
    """Only Sparring's own networks are known to bear other layouts, bfloat16 and CUDA graphs."""
    return getattr(network, "is_ours", False)


def memory_format_for(network: torch.nn.Module, device: str | torch.device) -> torch.memory_format:
    """Channels last is faster, but on MPS it is unsafe with batch norm."""
    is_safe = is_ours(network) and torch.device(device).type != "mps"
    return torch.channels_last if is_safe else torch.contiguous_format


def sent(array: np.ndarray | torch.Tensor, device: torch.device) -> torch.Tensor:
    """Put an array on the device. Only a copy from pinned memory is sure not to wait for it."""
    tensor = torch.as_tensor(array)
    if tensor.device.type == device.type:
        return tensor
    return tensor.pin_memory().to(device, non_blocking=True) if device.type == "cuda" else tensor.to(device)


def device_bytes(device: str) -> int:
    """The memory of a card, or else the host's."""
    return (
        torch.cuda.get_device_properties(device).total_memory if device.startswith("cuda") else memory_bytes()
    )


def in_float32(device: torch.device) -> contextlib.AbstractContextManager:
    """Heads run under this, since bfloat16 would round away the differences between moves."""
    is_narrowed = torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type)
    return torch.autocast(device.type, enabled=False) if is_narrowed else contextlib.nullcontext()


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextlib.contextmanager
def on_a_stream_of_its_own(device: str) -> Iterator[None]:
    """On a card, other threads then need not wait for the work that this one has queued."""
    if not device.startswith("cuda"):
        yield
        return
    gc.collect()  # the graphs of this process's last run still hold the card's memory
    stream, before = torch.cuda.Stream(device), torch.cuda.current_stream(device)
    stream.wait_stream(before)
    with torch.cuda.device(device), torch.cuda.stream(stream):
        yield
    stream.synchronize()


def has_fast_bf16(device: str) -> bool:
    """Whether the hardware computes in bfloat16. Emulated, it is far slower than float32."""
    if device.startswith("cuda"):
        with torch.cuda.device(device):
            return torch.cuda.is_bf16_supported(including_emulation=False)
    return device == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
