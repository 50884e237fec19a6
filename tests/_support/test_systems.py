"""Windows' ways, forced on any system."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from sparring._support import systems
from sparring._support.files import write_whole


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(systems, "IS_WINDOWS", True)


@pytest.mark.parametrize(
    ("command", "program", "arguments"),
    [
        (r"C:\go\gnugo.exe --mode gtp", r"C:\go\gnugo.exe", "--mode gtp"),
        (
            r' "C:\Program Files\k.exe" -model "D:\a b\x.gz"',
            r"C:\Program Files\k.exe",
            r'-model "D:\a b\x.gz"',
        ),
        (r"C:\Users\O'Neil\engine", r"C:\Users\O'Neil\engine", ""),
    ],
)
def test_a_command_keeps_its_backslashes_and_its_arguments_quotes(windows, command, program, arguments):
    assert systems.split_program(command) == (program, arguments)
    assert systems.split_program(systems.join_program(program, arguments)) == (program, arguments)
    with pytest.raises(ValueError, match="closing"):
        systems.split_program('"' + command.replace('"', ""))


def test_a_hint_is_quoted_for_cmd_and_powershell(windows):
    words = ["sparring", "play", "go:size=7,komi=9", r"runs\go", "my runs\\"]
    assert systems.command_to_paste(words) == r'sparring play "go:size=7,komi=9" runs\go "my runs\\"'


def test_a_file_that_a_reader_holds_is_replaced_when_it_lets_go(windows, tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 2, Path.replace

    def held(path, target):
        if refusals:
            raise refusals.pop()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", held)
    write_whole(tmp_path / "agent", b"new")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("agent", b"new")]


def test_a_process_asks_itself_to_end_through_its_handler(windows):
    calls = []
    before = signal.signal(signal.SIGTERM, lambda *_: calls.append("saved"))
    try:
        systems.ask_this_process_to_end()
    finally:
        signal.signal(signal.SIGTERM, before)
    assert calls == ["saved"]


def test_a_library_that_looks_at_the_standard_input_finds_it_empty_and_free():
    program = """
import os
from sparring._support.systems import take_standard_input
taken = take_standard_input()
print(os.read(0, 9), os.read(taken, 9))"""
    assert (
        subprocess.check_output([sys.executable, "-c", program], input="name", text=True) == "b'' b'name'\n"
    )
