"""Named arrays and a versioned JSON description in one safetensors file. Reading one runs no code."""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from sparring._support.errors import InputError, quote
from sparring._support.files import write_whole
from sparring._support.migrations import migrated

Arrays = dict[str, np.ndarray]
_CHECKSUM = ', "checksum": '


def write_tensor_file(
    path: Path, kind: str, version: int, description: Mapping[str, Any], arrays: Arrays
) -> None:
    text = json.dumps({"kind": kind, "format_version": version, **description})
    contiguous = {name: np.require(array, requirements="C") for name, array in arrays.items()}
    write_whole(path, safetensors.numpy.save(contiguous, {"sparring": _with_checksum(text, contiguous)}))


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
