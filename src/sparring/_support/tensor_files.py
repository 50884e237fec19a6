"""Named arrays and a versioned JSON description in one safetensors file. Reading one runs no code."""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors

from sparring._support.errors import InputError, quote
from sparring._support.files import write_whole
from sparring._support.migrations import migrated

Arrays = dict[str, np.ndarray]
_CHECKSUM = ', "checksum": '


def write_tensor_file(
    path: Path, kind: str, version: int, description: Mapping[str, Any], arrays: Arrays
) -> None:
    """The library would copy all arrays twice, or else write a file that only its owner can read."""
    text = json.dumps({"kind": kind, "format_version": version, **description})
    names = sorted(arrays, key=lambda name: (-arrays[name].itemsize, name))  # This keeps each one aligned.
    arrays = {name: np.require(arrays[name], requirements="C") for name in names}
    header = _header(_with_checksum(text, arrays), arrays)
    write_whole(path, header, *(array.reshape(-1).data for array in arrays.values()))


def _header(text: str, arrays: Arrays) -> bytes:
    """See https://github.com/huggingface/safetensors#format"""
    entries: dict[str, Any] = {"__metadata__": {"sparring": text}}
    end = 0
    for name, array in arrays.items():
        dtype = "BOOL" if array.dtype == bool else f"{array.dtype.kind.upper()}{8 * array.itemsize}"
        entries[name] = {"dtype": dtype, "shape": array.shape, "data_offsets": (end, end + array.nbytes)}
        end += array.nbytes
    header = json.dumps(entries, separators=(",", ":")).encode()
    header += b" " * (-len(header) % 8)
    return len(header).to_bytes(8, "little") + header


def read_tensor_file(path: Path, kind: str, newest_version: int) -> tuple[dict[str, Any], Arrays]:
    try:
        with safetensors.safe_open(path, "np") as file:
            text = (file.metadata() or {}).get("sparring", "{}")
            description = _description(path, text, kind, newest_version)
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (safetensors.SafetensorError, json.JSONDecodeError, TypeError, RecursionError):
        raise InputError(f"{path} is truncated, damaged or not a Sparring {kind} file") from None
    if (
        description.pop("checksum", None)
        and _with_checksum(text.rpartition(_CHECKSUM)[0] + "}", arrays) != text
    ):
        raise InputError(f"{path} is damaged: its content does not match its checksum")
    return description, arrays


def _with_checksum(text: str, arrays: Arrays) -> str:
    """The last key is a CRC-32 of the rest of the description, and of the arrays by name."""
    checksum = zlib.crc32(text.encode())
    for name in sorted(arrays):
        checksum = zlib.crc32(arrays[name].reshape(-1).data, zlib.crc32(name.encode(), checksum))
    return f'{text[:-1]}{_CHECKSUM}"{checksum:08x}"}}'


def _description(path: Path, text: str, kind: str, newest_version: int) -> dict[str, Any]:
    description = json.loads(text)
    if not isinstance(description, dict) or description.pop("kind", None) != kind:
        raise InputError(f"{path} is a safetensors file, but not a Sparring {kind}")
    version = description.pop("format_version", None)
    if version not in range(1, newest_version + 1):
        raise InputError(
            f"{path} has {kind} format version {quote(version)}, and this release reads up to "
            f"{newest_version}; upgrade Sparring"
        )
    try:
        return migrated(kind, version, description)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{path} is damaged: its description is not whole") from None


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """The inverse of `prefixed`."""
    start = f"{prefix}/"
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}
