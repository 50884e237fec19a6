"""Where Windows differs from Linux and macOS: command lines, processes, standard input and open files."""

import _thread
import contextlib
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

IS_WINDOWS = sys.platform == "win32"
_WAITS = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0, 4.0)  # seconds, for another program to close a file
_CREATE_NEW_PROCESS_GROUP = 0x200

# What asks a program to end, beside Ctrl-C. Windows has Ctrl-Break, and no other process can send it SIGTERM.
ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGBREAK") if hasattr(signal, name)]


def yield_cores() -> None:
    """Lower this process's priority."""
    if sys.platform == "win32":
        import psutil

        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(10)


def split_program(command: str) -> tuple[str, str | list[str]]:
    """A command's program, and its arguments. A Windows program splits those itself, so they stay one text.

    Raises `ValueError` if a quote is not closed.
    """
    if not IS_WINDOWS:
        words = shlex.split(command)
        return (words[0] if words else ""), words[1:]
    found = re.fullmatch(r'\s*(?:"([^"]*)"|([^\s"]*))(?:\s+(.*))?', command, re.DOTALL)
    if not found:
        raise ValueError("No closing quotation")
    return found[1] or found[2] or "", found[3] or ""


def join_program(program: str, arguments: str | list[str]) -> str | list[str]:
    """A command in the form that `subprocess.Popen` takes."""
    return f'"{program}" {arguments}'.rstrip() if isinstance(arguments, str) else [program, *arguments]


def command_to_paste(words: Sequence[str]) -> str:
    if not IS_WINDOWS:
        return shlex.join(words)
    # cmd and PowerShell both read double quotes. A last backslash would escape the closing one.
    return " ".join(
        word if re.fullmatch(r"[\w.:/\\=-]+", word) else '"' + re.sub(r"(\\+)$", r"\1\1", word) + '"'
        for word in words
    )


def apart_from_ctrl_c() -> dict[str, Any]:
    """Arguments of `subprocess.Popen` for a process that its parent will end itself."""
    return {"creationflags": _CREATE_NEW_PROCESS_GROUP} if IS_WINDOWS else {"start_new_session": True}


def kill_with_children(process: subprocess.Popen) -> None:
    """The process must have been started `apart_from_ctrl_c`. A wrapper script may have started others."""
    if not IS_WINDOWS:
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
        return
    import psutil

    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True):
            child.kill()
    process.kill()


def ask_this_process_to_end() -> None:
    """Run the handler of SIGTERM. On Windows, `os.kill` would end the process before it has saved."""
    if IS_WINDOWS:
        _thread.interrupt_main(signal.SIGTERM)
    else:
        os.kill(os.getpid(), signal.SIGTERM)


def take_standard_input() -> int:
    """A descriptor for it that only the caller knows. All other code now finds the standard input empty.

    On Windows, a native library looks at the standard input as it loads, and hangs if a thread is reading it.
    """
    taken, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return taken


def patiently(change_file: Callable[[], object]) -> None:
    """Windows lets nobody replace or delete a file that a reader, or a virus scanner, has open."""
    for seconds in _WAITS if IS_WINDOWS else ():
        with contextlib.suppress(PermissionError):
            change_file()
            return
        time.sleep(seconds)
    change_file()
