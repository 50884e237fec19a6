"""Training's live progress, and what to do next."""

import contextlib
import os
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Column

from sparring._support.systems import command_to_paste
from sparring.apps._output import printable, show
from sparring.games import load_game, shortest_spec
from sparring.training import Run, TrainingInterrupted, clock_text, progress_text, rating_text

_SECONDS_BETWEEN_LINES = 10


def watch_training(start: Callable[[Callable[[dict[str, Any]], None]], Run], as_json: bool) -> None:
    try:
        with contextlib.closing(_Display()) as display:
            run = start(display.update)
            display.finish()
    except TrainingInterrupted as interrupt:
        advice = f"Interrupted and saved. Go on with: {_command('resume', interrupt.run.folder)}"
        show(interrupt.run, as_json, lambda: [advice])
        raise typer.Exit(1) from None
    show(run, as_json, lambda: _next_steps(run))


class _Display:
    """A bar on a terminal; elsewhere a line now and then. Each new rating stays on the screen."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False)
        text = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True))
        self._bar = Progress(
            BarColumn(10), TaskProgressColumn(), text, console=self._console, auto_refresh=False
        )
        self._task = self._bar.add_task("", total=1)
        self._printed_at = float("-inf")
        self._told: dict[str, str] = {}  # each game's last rating
        self._waiting = self._console.status(
            "Starting: loading PyTorch, compiling, and measuring this machine"
        )
        if self._console.is_terminal:
            self._waiting.start()

    def update(self, metrics: dict[str, Any]) -> None:
        self._waiting.stop()
        clock, line = clock_text(metrics), progress_text(metrics)
        for rating in metrics.get("ratings", ()):
            where = f" in {printable(rating['game'])}" if "by_game" in metrics else ""
            if self._told.get(where) != (text := rating_text(rating)):
                self._console.print(f"{clock}  {text}{where}", soft_wrap=True)
            self._told[where] = text
        if self._console.is_terminal:
            self._bar.update(self._task, completed=metrics["progress"], description=line)
            self._bar.start()
            self._bar.refresh()
        elif time.monotonic() - self._printed_at >= _SECONDS_BETWEEN_LINES:
            self._printed_at = time.monotonic()
            self._console.print(f"{line}  ({metrics['progress']:.0%})", soft_wrap=True)

    def finish(self) -> None:
        self._bar.update(self._task, completed=1)

    def close(self) -> None:
        self._waiting.stop()
        if self._bar.live.is_started:
            self._bar.stop()


def _next_steps(run: Run) -> list[str]:
    loaded = load_game(run.games[0])
    game = shortest_spec(loaded)
    rival = "random" if loaded.hides_information else "solver"
    measure = ("score", game, run.folder) if loaded.player_count == 1 else ("match", game, run.folder, rival)
    iterations = "1 iteration" if run.iterations == 1 else f"{run.iterations:,} iterations"
    return [
        f"Trained {iterations} in {run.seconds:.0f} s. The agent is {run.agent}",
        "",
        f"Play it:     {_command('play', game, run.folder)}",
        f"Measure it:  {_command(*measure)}",
        f"Train more:  {_command('resume', run.folder, '--minutes', '5')}",
    ]


def _command(*words: object) -> str:
    """A line to paste into the shell, with the program as the user must call it."""
    program = "sparring" if shutil.which("sparring") or Path(sys.argv[0]).stem != "sparring" else sys.argv[0]
    if Path(program).is_relative_to(Path.cwd()):
        program = os.path.relpath(program)
    return command_to_paste([program, *map(str, words)])
