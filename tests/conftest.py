import importlib
import json
import os
import signal
import sys
from typing import NamedTuple

import pytest
from helpers import train_tiny

from sparring.apps._cli import main

# Tests share the cores, where a PyTorch thread that spins as it waits keeps its partner from running.
# OpenMP reads this when PyTorch is first imported, which nothing above does.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption("--no-learning", action="store_true", help="hold the learning rate at nearly 0")


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not importlib.import_module("torch").cuda.is_available():
        pytest.skip("there is no CUDA card")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--no-learning"):
        for item in items:
            if item.get_closest_marker("learns"):
                item.add_marker(
                    pytest.mark.xfail(reason="nothing is learnt", raises=AssertionError, strict=True)
                )


@pytest.fixture(scope="session", autouse=True)
def no_learning_if_asked(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("--no-learning"):
            patch.setattr("sparring.training._loop.scheduled_rate", lambda *_: 1e-12)
        yield


@pytest.fixture(scope="session", autouse=True)
def signals_as_in_a_terminal():
    """`nohup` and a shell's `&` start us with signals ignored, and child processes would inherit that."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_IGN:
            # A handler does not outlive `exec`, so children get the default, and we survive a hang-up.
            signal.signal(number, signal.default_int_handler if name == "SIGINT" else lambda *_: None)


@pytest.fixture(autouse=True)
def registrations_end_with_the_test(monkeypatch):
    """A later study would send them to its processes, which cannot import a test's module."""
    from sparring.training import REGISTRIES

    for registry in REGISTRIES:
        monkeypatch.setattr(registry, "registered", dict(registry.registered))


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    """A Connect 4 run that no test may change."""
    return train_tiny(tmp_path_factory.mktemp("run") / "tiny")


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refusal(self):
        """The one line of a command that was given bad input."""
        lines = [line for line in self.err.splitlines() if not line.startswith("Compiling")]
        assert (self.status, self.out, len(lines)) == (2, "", 1), self
        return lines[0]


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["sparring", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Finished(stop.value.code, *capsys.readouterr())

    return run
