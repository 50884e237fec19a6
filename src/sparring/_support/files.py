"""Reading text however it was saved, and writing files so that a crash leaves them whole."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sparring._support.errors import InputError
from sparring._support.systems import patiently

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    """The text of a user's file, with plain line ends and spaces."""
    data = read_bytes(path, max_megabytes)
    text = decode_unicode(data)
    if text is None:  # moves, keys and numbers are ASCII, which every legacy code page agrees on
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return plain_text(text)


def plain_text(text: str) -> str:
    text = re.sub("[\ufeff\u200b\x1a]", "", text)  # invisible marks that editors leave behind
    text = re.sub("\r++\n?", lambda ends: "\n" if "\n" in ends[0] else "\n" * len(ends[0]), text)
    return text.replace("\xa0", " ")


def decode_unicode(data: bytes) -> str | None:
    """None if the bytes are not UTF-8, UTF-16 or UTF-32."""
    encoding = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data:  # UTF-16 without a mark: ASCII has a zero for its high byte
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None if encoding == "utf-8" else "\0"  # which no text holds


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


def write_whole(path: Path, data: bytes) -> None:
    """Write a scratch file, then put it in the place of `path` in one step."""
    scratch = path.with_name(f".{path.name}.partial")
    try:
        scratch.write_bytes(data)
        with scratch.open("rb+") as file:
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
