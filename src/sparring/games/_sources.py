"""A user's own code: which files are theirs, where an error passed through them, and a digest of it."""

import ast
import collections
import contextlib
import dis
import functools
import hashlib
import inspect
import sys
import sysconfig
import textwrap
import traceback
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

_PRESENTATION = (
    "draw",
    "draw_for",
    "is_seen_by",
    "clicks",
    "move_name",
    "outcome_name",
    "split_moves",
    "read_diagram",
    "interpret_move",
)
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
_OURS = str(Path(__file__).parent.parent)


@functools.cache
def is_users_file(name: str) -> bool:
    return not name.startswith((*_INSTALLED, _OURS, "<frozen", "<string>"))


def place_of(error: BaseException) -> str:
    """The last line of a user's code that an exception passed, or else the last outside Sparring."""
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(_OURS)
    ]
    frames = [frame for frame in frames if is_users_file(frame.filename)] or frames[:1]
    return f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else ""


def describe_failure(error: BaseException, file: Path | None) -> str:
    """An exception in a user's code as one line, with the last line of their file that it passed."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)]
    line = frames[-1].lineno if frames else getattr(error, "lineno", None)
    cause = error.msg if isinstance(error, SyntaxError) else str(error).partition("\n")[0]
    place = f"{file}, line {line}: " if file and line else ""
    return f"{place}{type(error).__name__}: {cause}"


def content_digest(root: Any, known: Iterable[Any] = ()) -> str:
    """It covers the user's code and data that an object can reach, but no comments, layout or paths."""
    digest, waiting = hashlib.sha256(), collections.deque([root])
    seen = {id(value): (number, value) for number, value in enumerate(known)}
    while waiting:
        value = waiting.popleft()
        if isinstance(
            value, int | float | str | bytes | np.generic | np.dtype | range | slice | types.NoneType
        ):
            digest.update(f"{value!r},".encode(errors="replace"))
        elif id(value) in seen:
            digest.update(f"@{seen[id(value)][0]},".encode())
        else:
            if not isinstance(value, tuple):  # whether two equal tuples are one is up to Python
                seen[id(value)] = len(seen), value
            parts = list(_parts(value))
            digest.update(f"{type(value).__name__}{len(parts)},".encode())
            waiting += parts
    return digest.hexdigest()[:16]


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, np.ndarray):
        yield from (value.dtype, value.shape, value.tolist() if value.dtype.hasobject else value.tobytes())
    elif isinstance(value, set | frozenset):
        yield from sorted(map(content_digest, value))
    elif isinstance(value, dict | types.MappingProxyType):
        yield from (part for item in value.items() for part in item)
    elif isinstance(value, list | tuple | collections.deque):
        yield from (*value, *([type(value)] if hasattr(value, "_fields") else ()))
    elif isinstance(value, types.FunctionType):
        yield from _parts_of_function(value)
    elif isinstance(value, type):
        yield from (
            value.__name__,
            getattr(value, "_fields", None),
            tuple(getattr(value, "__dataclass_fields__", ())),
        )
        if _is_users_class(value):
            yield from value.__bases__
            for name, member in sorted(vars(value).items()):
                is_machinery = name.startswith("_") and name.endswith("_") and not _is_users_function(member)
                if not is_machinery and name not in (*_PRESENTATION, "_abc_impl"):
                    yield from (name, member)
    elif isinstance(value, types.ModuleType):
        yield value.__name__
    else:
        for name in (
            "__func__",
            "__self__",
            "__wrapped__",
            "py_func",
            "fget",
            "func",
            "args",
            "keywords",
            "_value_",
        ):
            if inspect.getattr_static(value, name, None) is not None:
                yield getattr(value, name)
        if _is_users_class(type(value)) or isinstance(value, types.SimpleNamespace):
            names = [*getattr(value, "__dict__", ()), *getattr(value, "__slots__", ())]
            yield from (
                type(value),
                {name: getattr(value, name, None) for name in names if not name.endswith("_")},
            )


def _is_users_function(value: Any) -> bool:
    return inspect.isfunction(value) and is_users_file(inspect.unwrap(value).__code__.co_filename)


def _is_users_class(cls: type) -> bool:
    top = str(cls.__module__).partition(".")[0]
    file = getattr(sys.modules.get(top), "__file__", None)
    is_game = any(base.__module__ == "sparring.games._rules" for base in cls.__mro__) and top != "sparring"
    return is_game or (top not in sys.stdlib_module_names and (file is None or is_users_file(file)))


def _parts_of_function(function: Any) -> Iterator[Any]:
    yield function.__name__
    yield getattr(function, "__wrapped__", None)
    if not is_users_file(function.__code__.co_filename):
        return
    codes, names = [function.__code__], set[str]()
    for code in codes:  # it grows
        codes += filter(inspect.iscode, code.co_consts)
        names |= set(code.co_names)
    yield _text_of(function.__code__) or [
        (code.co_code, code.co_names, repr([x for x in code.co_consts if not inspect.iscode(x)]))
        for code in codes
    ]
    yield from (function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):
            yield cell.cell_contents
    spaces = [function.__globals__]
    for step in (
        step for code in codes for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"
    ):
        with contextlib.suppress(Exception):  # the rule will say so, if it ever gets there
            module = function.__builtins__["__import__"](
                step.argval, function.__globals__, None, ["__name__"]
            )
            spaces += [vars(module)] if is_users_file(module.__file__) else []
    for space in spaces:  # a module of the user's gives what the function may name in it
        for name in sorted(names & space.keys() - {"__file__", "__name__"}):
            yield from (name, value := space[name])
            if (
                inspect.ismodule(value)
                and is_users_file(getattr(value, "__file__", None) or "<string>")
                and all(vars(value) is not other for other in spaces)
            ):
                spaces.append(vars(value))


def _text_of(code: types.CodeType) -> str | None:
    """Unlike its bytecode, this is the same in each release of Python."""
    with contextlib.suppress(OSError, SyntaxError):
        tree = ast.parse(textwrap.dedent(inspect.getsource(code)))
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) is not None:
                del node.body[0]
        return ast.unparse(tree)
    return None
