"""How busy self-play keeps the network, and what keeping an archive costs, with Connect 4's recipe."""

import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from _shared import Stopwatch, header, rate, row

import sparring
from sparring.networks._agents.file import load_agent
from sparring.networks._backends.choice import make_backend
from sparring.search._trees.guided import GuidedSearch
from sparring.training._persistence.folder import RunFolder
from sparring.training._selfplay.starts.go_exploit import Archive


def backend_alone(run):
    """Evaluations a second with a thread on each core and nothing else to do, at its best batch size."""
    game, settings = sparring.load_game("connect4"), RunFolder(run.folder).read_settings()
    backend = make_backend(settings.backend, load_agent(run.agent).network(game), game.planes_shape)

    def speed(size):
        planes = game.observations(game.start_states(size))
        with ThreadPoolExecutor(settings.workers) as pool:
            calls = 4096 // size * settings.workers
            return rate(lambda: list(pool.map(backend, [planes] * calls)), calls * size, seconds=1)

    return max(speed(size) for size in (32, 128, 512))


def train(folder, kind, iterations):
    lines = []
    settings = {"starts.kind": kind, "ladder.share": 0}
    run = sparring.train(
        "connect4", iterations=iterations, out=folder, settings=settings, on_iteration=lines.append
    )
    return run, lines


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        train(f"{scratch}/compile", "gesc", 1)
        run, lines = train(f"{scratch}/busy", "gevc", 12)
        in_play, alone = np.median([line["evaluations_per_second"] for line in lines]), backend_alone(run)
        header("In self-play", "The back end alone", "Share")
        row(f"{in_play:,.0f}", f"{alone:,.0f}", f"{in_play / alone:.0%}")

        watch = Stopwatch(
            (Archive, "add"),
            (Archive, "sample"),
            (Archive, "lend"),
            (Archive, "borrow"),
            (GuidedSearch, "_tree_states"),
            (sparring.Game, "_pack"),
        )
        header("Archive", "Adding, collecting and sampling, of training's time")
        for kind in ("geve", "gevc", "gesr", "gesc"):
            watch.laps.clear()
            _, lines = train(f"{scratch}/{kind}", kind, 5)
            seconds = sum(line["selfplay_seconds"] + line["learning_seconds"] for line in lines)
            row(kind, f"{sum(watch.laps) / seconds:.2%}")
