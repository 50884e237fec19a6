"""Reading text however it was saved, and writing files so that a crash leaves them whole."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import chardet
from chardet.registry import lookup_encoding

from sparring._support.errors import InputError
from sparring._support.systems import patiently

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gb18030", "big5", "cp932", "cp949")


def read_bytes(path: Path, max_megabytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read((max_megabytes << 20) + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_megabytes << 20:
        raise InputError(f"{path} is larger than the limit of {max_megabytes} MB")
    return data


def read_text(path: Path, max_megabytes: int) -> str:
    text = decode(read_bytes(path, max_megabytes))
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text


def decode(data: bytes, declared: str = "", encoding: str | None = None) -> str:
    """A user's text, with plain line ends and spaces. It may have been saved anew since it was `declared`."""
    pages = (declared,) if lookup_encoding(declared) else _CODE_PAGES
    hints: dict[str, Any] = {"include_encodings": (*_UNICODE, *pages), "no_match_encoding": pages[0]}
    encoding = encoding or chardet.detect(data, max_bytes=max(1, len(data)), **hints)["encoding"]
    text = data.decode(encoding or "utf-8", errors="replace")
    text = re.sub("[\ufeff\u200b\x1a]", "", text)  # invisible marks that editors leave behind
    text = re.sub("\r++\n?", lambda ends: "\n" if "\n" in ends[0] else "\n" * len(ends[0]), text)
    return text.replace("\xa0", " ")


def require_new_file(path: Path) -> None:
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} exists, and would be overwritten; choose another name")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")


def write_new_file(path: Path, data: bytes) -> None:
    require_new_file(path)
    try:
        write_whole(path, data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_whole(path: Path, *parts: bytes | memoryview) -> None:
    """Write a scratch file, then put it in the place of `path` in one step."""
    scratch = path.with_name(f".{path.name}.partial")
    try:
        with scratch.open("wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        patiently(lambda: scratch.replace(path))
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path, activity: str) -> Iterator[None]:
    """Make the folder, and keep other processes out of it. The lock ends with this process."""
    import filelock  # it is slow to import, and most commands lock nothing

    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another process is {activity} in {folder}") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()
