"""An outside program that speaks GTP on its standard streams."""

import contextlib
import os
import queue
import re
import shlex
import shutil
import signal
import subprocess
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from typing import IO

from sparring._support.errors import EngineError, InputError, quote

_MAX_LINE_BYTES = 4096
_MAX_REPLY_LINES = 10_000
_DEBIAN_GAMES = "/usr/games"  # where GNU Go and GRhino are installed, which is not on every PATH
_started: "weakref.WeakSet[GtpProcess]" = weakref.WeakSet()


def end_all_engines() -> None:
    """For a process that is about to exit without Python's own clean-up."""
    for engine in list(_started):
        engine.close()


class GtpProcess:
    """It ends with `close`, when it fails, or at the latest with this object."""

    def __init__(self, command: str, timeout: float) -> None:
        try:
            words = shlex.split(command, posix=os.name == "posix")
        except ValueError as error:
            raise InputError(f"cannot read the engine's command {quote(command)}: {error}") from None
        name = os.path.expanduser(words[0]) if words else ""  # noqa: PTH111 - it must keep a leading "./"
        program = shutil.which(name) or shutil.which(name, path=_DEBIAN_GAMES)
        if program is None:
            raise InputError(f"there is no program {quote(name)} to run as a GTP engine")
        self.name, self._timeout = quote(command), timeout
        pipe = subprocess.PIPE
        try:
            self._process = subprocess.Popen(
                [program, *words[1:]], stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
            )
        except OSError as error:
            raise InputError(f"cannot run {quote(name)}: {error.strerror}") from None
        self.close = weakref.finalize(self, _end, self._process)
        _started.add(self)
        self._lines: queue.Queue[str | None] = queue.Queue()
        self._last_errors: deque[str | None] = deque(maxlen=2)
        lines = self._lines

        def keep(line: str | None) -> None:
            if line is None or lines.qsize() <= _MAX_REPLY_LINES:
                lines.put(line)

        for stream, sink in ((self._process.stdout, keep), (self._process.stderr, self._last_errors.append)):
            threading.Thread(target=_read_lines, args=(stream, sink), daemon=True).start()

    def ask(self, command: str) -> tuple[bool, str]:
        """Whether the command succeeded, and the reply. A banner before the reply is skipped."""
        try:
            return self._exchange(command)
        except BaseException:
            self.close()
            raise

    def _exchange(self, command: str) -> tuple[bool, str]:
        assert self._process.stdin
        with contextlib.suppress(OSError, ValueError):  # a dead engine shows as the end of its output
            self._process.stdin.write(f"{command}\n".encode())
            self._process.stdin.flush()
        deadline, reply = time.monotonic() + self._timeout, list[str]()
        for _ in range(_MAX_REPLY_LINES):
            try:
                line = self._lines.get(timeout=max(0, deadline - time.monotonic()))
            except queue.Empty:
                raise EngineError(
                    f"the engine {self.name} did not answer {quote(command)} in {self._timeout:g} s; "
                    "if it is only slow, name it as gtp:timeout=SECONDS,COMMAND"
                ) from None
            if line is None:
                raise EngineError(f"the engine {self.name} died at {quote(command)}{self._exit_report()}")
            if reply and not line:
                return reply[0][0] == "=", re.sub(r"^[=?]\d*", "", "\n".join(reply)).strip()
            if reply or line.startswith(("=", "?")):
                reply.append(line)
        raise EngineError(
            f"the engine {self.name} answers {quote(command)} with endless text that is not GTP"
        )

    def _exit_report(self) -> str:
        self.close()
        said = [line for line in list(self._last_errors) if line]
        return f" with status {self._process.returncode}" + (f": {quote(said[-1], 200)}" if said else "")


def _read_lines(stream: IO[bytes], sink: Callable[[str | None], None]) -> None:
    with stream:
        while line := stream.readline(_MAX_LINE_BYTES):
            sink(line.decode(errors="replace").strip())
    sink(None)


def _end(process: subprocess.Popen) -> None:
    assert process.stdin
    with contextlib.suppress(OSError), process.stdin:
        process.stdin.write(b"quit\n")
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(0.5)
    with contextlib.suppress(OSError):  # its group holds what a wrapper script has started
        os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
    process.wait()
