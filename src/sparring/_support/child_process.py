"""A function that runs in a Python process of its own, and exchanges pickles with its parent over pipes.

`multiprocessing` would run the user's script again.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import psutil

from sparring._support.pickling import pickled
from sparring._support.systems import (
    apart_from_ctrl_c,
    ask_this_process_to_end,
    kill_with_children,
    take_standard_input,
)


class ChildProcess:
    """It runs `serve(messages)`, which reads what `send` sends, and yields what `receive` returns."""

    def __init__(self, serve: Callable[[Iterator[Any]], Iterator[Any]], **variables: str) -> None:
        command = [sys.executable, "-P", "-c", f"import {__name__} as child; child._main()"]
        # Ctrl-C must not reach it before the parent has saved.
        self._process: Any = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | variables,
            **apart_from_ctrl_c(),
        )
        self.send(sys.path)
        self.send(serve)

    def send(self, message: object) -> None:
        # Pickled twice, so that the child can take it off the pipe before it can import what it names.
        pickle.dump(pickled(message), self._process.stdin)
        self._process.stdin.flush()

    def receive(self) -> Any:
        """Raises `EOFError` if the child has ended."""
        return pickle.load(self._process.stdout)

    def hang_up(self) -> int:
        """The child gets SIGTERM, and may save its work. Returns its exit status."""
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        return self._process.wait()

    def kill(self) -> None:
        with contextlib.suppress(OSError), self._process:
            if self.is_running:
                kill_with_children(self._process)  # on Windows, a virtual environment's Python starts another

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    @contextlib.contextmanager
    def suspended(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(psutil.Error):  # it has ended
                top = psutil.Process(self._process.pid)
                for process in (top, *top.children()) if self.is_running else ():
                    process.suspend()
                    stack.callback(process.resume)
            yield


def _main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a user's game may print
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
        messages = _messages()
        sys.path = next(messages)
        serve = next(messages)
        for answer in serve(messages):
            pickle.dump(answer, answers)
            answers.flush()


def _messages() -> Iterator[Any]:
    """When the parent hangs up or dies, this process gets a signal to save and end."""
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    pipe = os.fdopen(take_standard_input(), "rb")

    def listen() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError), pipe:
            while True:
                inbox.put(pickle.load(pipe))
        while True:  # a user's code may swallow one
            ask_this_process_to_end()
            time.sleep(5)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        with contextlib.suppress(queue.Empty):
            yield pickle.loads(inbox.get(timeout=0.2))
