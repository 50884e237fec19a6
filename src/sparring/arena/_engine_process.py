"""An outside program that speaks GTP or UCI on its standard streams."""

import contextlib
import os
import queue
import shutil
import subprocess
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from typing import IO

from sparring._support.errors import EngineError, InputError, quote
from sparring._support.systems import apart_from_ctrl_c, join_program, kill_with_children, split_program

_MAX_LINE_BYTES = 4096
_MAX_REPLY_LINES = 10_000
_DEBIAN_GAMES = "/usr/games"  # where Debian installs engines, which is not on every PATH
_started: "weakref.WeakSet[EngineProcess]" = weakref.WeakSet()


def end_all_engines() -> None:
    """Call this before the process exits without Python's own clean-up."""
    for engine in list(_started):
        engine.close()


class EngineProcess:
    """It ends with `close`, when it fails, or at the latest with this object."""

    def __init__(self, command: str, protocol: str, timeout: float) -> None:
        try:
            name, arguments = split_program(command)
        except ValueError as error:
            raise InputError(f"cannot read the engine's command {quote(command)}: {error}") from None
        name = os.path.expanduser(name)  # noqa: PTH111 - it must keep a leading "./"
        program = shutil.which(name) or shutil.which(name, path=_DEBIAN_GAMES)
        if program is None:
            raise InputError(f"there is no program {quote(name)} to run as a {protocol.upper()} engine")
        self.name, self._protocol, self._timeout = quote(command), protocol, timeout
        pipe = subprocess.PIPE
        try:
            self._process = subprocess.Popen(
                join_program(program, arguments), stdin=pipe, stdout=pipe, stderr=pipe, **apart_from_ctrl_c()
            )
        except OSError as error:
            raise InputError(f"cannot run {quote(name)}: {error.strerror}") from None
        self.close = weakref.finalize(self, _end, self._process)
        _started.add(self)
        self._lines: queue.Queue[str | None] = queue.Queue()
        self._last_errors: deque[str | None] = deque(maxlen=2)
        lines = self._lines

        def keep(line: str | None) -> None:
            if lines.qsize() > _MAX_REPLY_LINES:  # the oldest goes, since an answer ends what is said
                with contextlib.suppress(queue.Empty):
                    lines.get_nowait()
            lines.put(line)

        for stream, sink in ((self._process.stdout, keep), (self._process.stderr, self._last_errors.append)):
            threading.Thread(target=_read_lines, args=(stream, sink), daemon=True).start()

    @contextlib.contextmanager
    def closed_on_error(self) -> Iterator[None]:
        """After an exchange that broke off, as at Ctrl-C, its late answer would be taken for the next."""
        try:
            yield
        except BaseException:
            self.close()
            raise

    def send(self, command: str) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError, ValueError):  # a dead engine shows as the end of its output
            self._process.stdin.write(f"{command}\n".encode())
            self._process.stdin.flush()

    def replies(self, command: str, progress: str | None = None) -> Iterator[str]:
        """Send a command, and give the lines that follow until the caller has its answer.

        Lines that begin with `progress` may be any in number: only the timeout ends them.
        """
        self.send(command)
        deadline, count = time.monotonic() + self._timeout, 0
        while count < _MAX_REPLY_LINES:
            line = self._next_line(command, deadline)
            yield line
            if progress is None or not line.startswith(progress):
                count += 1
        raise EngineError(
            f"the engine {self.name} answers {quote(command)} "
            f"with endless text that is not {self._protocol.upper()}"
        )

    def _next_line(self, command: str, deadline: float) -> str:
        remaining = deadline - time.monotonic()
        if remaining > 0:
            with contextlib.suppress(queue.Empty):
                line = self._lines.get(timeout=remaining)
                if line is None:
                    raise EngineError(f"the engine {self.name} died at {quote(command)}{self._exit_report()}")
                return line
        raise EngineError(
            f"the engine {self.name} did not answer {quote(command)} in {self._timeout:g} s; "
            f"if it is only slow, name it as {self._protocol}:timeout=SECONDS,COMMAND"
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
    kill_with_children(process)
    process.wait()
