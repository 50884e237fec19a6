"""Which device PyTorch uses."""

import re

import torch

from sparring._support.errors import InputError, quote


def find_device(name: str) -> str:
    """`name` checked against this machine, with `auto` resolved."""
    if name == "auto":
        return "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
    match = re.fullmatch(r"cpu|mps|cuda(?::(\d{1,3}))?", name)
    if not match:
        raise InputError(f"the device must be auto, cpu, cuda, cuda:N or mps, not {quote(name)}")
    no_cuda = name.startswith("cuda") and int(match[1] or 0) >= torch.cuda.device_count()
    if no_cuda or (name == "mps" and not torch.backends.mps.is_available()):
        raise InputError(f"PyTorch finds no {name} device on this machine; use --device cpu")
    return name


def has_fast_bf16(device: str) -> bool:
    """Whether the hardware computes in bfloat16. Emulated, it is far slower than float32."""
    if device.startswith("cuda"):
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
