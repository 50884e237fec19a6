"""How much of a card Sparring uses. It takes under nine minutes, and prints as it goes.

`--device cpu --quick` runs the same code on small sizes, and its figures mean nothing.
"""

import argparse
import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from _shared import compile_kernels, header, rate, row

import sparring
from sparring.networks import QReading, as_evaluator, build_network, find_device, make_backend
from sparring.networks._backends.plain import playing_copy
from sparring.search import PUCT, RMCTS
from sparring.settings import NetworkSettings, SearchSettings
from sparring.training import RunFolder, forward_for
from sparring.training._learning.optimizers import build_optimizers

ROOT = Path(__file__).parent.parent


def run_checks(device):
    """The tests marked `gpu`, and for those without pytest their central comparison. True if all is well."""
    status = 0
    if device != "cpu" and importlib.util.find_spec("pytest"):
        tests = ROOT / "tests/training/test_pipeline.py"
        status = subprocess.run(
            [sys.executable, "-m", "pytest", "-q", "-m", "gpu", tests], cwd=ROOT
        ).returncode
    game = sparring.load_game("connect4")
    network = build_network(game, ("policy",), NetworkSettings(zero_heads=False))
    planes = np.random.default_rng(0).integers(2, size=(300, *game.planes_shape)).astype(np.float32)
    expected = make_backend("torch", network, game)(planes)["policy"]
    error = np.abs(make_backend("pipeline", network.to(device), game)(planes)["policy"] - expected).max()
    print(
        f"The pipeline differs from the CPU by {error / expected.std():.1%} of the outputs' spread.",
        flush=True,
    )
    return not status and error < 0.2 * expected.std()


def bare_rates(game, settings, device, seconds):
    """Of PyTorch alone, on planes that are on the device already: evaluations, and samples learnt."""
    network = build_network(game, ("policy", "action_values"), settings.network)
    network.to(device, memory_format=torch.channels_last)
    batch, forward = settings.learning.batch_size, forward_for(network, int8=False)
    planes = torch.rand(batch, *game.planes_shape, device=device).contiguous(
        memory_format=torch.channels_last
    )
    dtype = torch.bfloat16 if device != "cpu" and torch.cuda.is_bf16_supported(False) else torch.float32
    player, narrow = playing_copy(network, dtype), planes.to(dtype)
    (optimizer,) = build_optimizers(network, settings.learning)

    @torch.no_grad()
    def evaluate():
        [player(narrow) for _ in range(4)][-1]["policy"].sum().item()

    def learn():
        for _ in range(4):
            optimizer.zero_grad()
            loss = sum(output.square().mean() for output in forward(network.train(), planes).values())
            loss.backward()
            optimizer.step()
        loss.item()

    return rate(evaluate, 4 * batch, seconds), rate(learn, 4 * batch, seconds)


def klent_rates(device, quick, folder):
    changes = {"selfplay.lanes": 16_384, "selfplay.moves": 32, "selfplay.unfinished": "bootstrap"}
    if quick:
        changes |= {"selfplay.lanes": 32, "network.channels": 8, "learning.batch_size": 64}
    lines, changes = [], changes | {"backend": "pipeline", "ladder.share": 0, "checkpoint_seconds": 1e6}
    arguments = {"preset": "paper-klent", "settings": changes, "device": device, "on_iteration": lines.append}
    run = sparring.train("go", iterations=2 if quick else 5, out=folder, **arguments)
    settings, later = RunFolder(run.folder).read_settings(), lines[1:]
    played = (lines[-1]["evaluations"] - lines[0]["evaluations"]) / sum(
        line["selfplay_seconds"] for line in later
    )
    samples = (lines[-1]["updates"] - lines[0]["updates"]) * settings.learning.batch_size
    learnt = samples / sum(line["learning_seconds"] for line in later)
    bare = bare_rates(sparring.load_game("go").with_planes("klent"), settings, device, 0.1 if quick else 3)
    header("The KLENT paper's network, 9x9 Go", "in training", "bare network", "share")
    for name, ours, most in zip(
        ("evaluations a second", "samples learnt a second"), (played, learnt), bare, strict=True
    ):
        row(name, f"{ours:,.0f}", f"{most:,.0f}", f"{ours / most:.0%}")


def search_times(device, quick):
    """The RMCTS paper's Tables 1 and 4, with a network of its size."""
    game = sparring.load_game("othello")
    settings = NetworkSettings(blocks=1 if quick else 8, channels=48, norm="batch", zero_heads=False)
    network = build_network(game, ("policy", "value"), settings).to(device)
    evaluator = as_evaluator(make_backend("pipeline", network, game), QReading())
    header("Othello: roots", "simulations", "PUCT, ms a root", "RMCTS, ms a root", "speed-up")
    for roots in (1, 64):
        for simulations in (8,) if quick else (32, 128, 512, 2048):
            times = []
            for kind in (PUCT, RMCTS):
                search = kind(game, evaluator, SearchSettings(simulations=simulations, exploration=1.0))
                calls = rate(
                    lambda search=search, roots=roots: search.run(game.start_states(roots)),
                    roots,
                    0.05 if quick else 1,
                )
                times.append(1000 / calls)
            row(roots, simulations, *(f"{each:.2f}" for each in times), f"{times[0] / times[1]:.1f}")


def go_match(device, quick, folder):
    game, changes = "go:size=5" if quick else "go", {"backend": "pipeline"}
    if quick:
        changes |= {
            "network.blocks": 1,
            "selfplay.lanes": 16,
            "ladder.share": 0,
        }
    budget = {"iterations": 2} if quick else {"minutes": 2}
    if not quick:
        compile_kernels(game, device=device, **budget)
    run = sparring.train(game, device=device, settings=changes, out=folder, **budget)
    options = f"simulations={2 if quick else 100},device={device.partition(':')[0]}"
    opponents = [(f"builtin:{options}", 100)]
    if not quick and (gnugo := shutil.which("gnugo") or shutil.which("gnugo", path="/usr/games")):
        opponents.append((f"gtp:{gnugo} --mode gtp --level 1 --chinese-rules --capture-all-dead", 20))
    settings = RunFolder(run.folder).read_settings()
    network = f"{settings.network.blocks} blocks of {settings.network.channels}"
    print(f"\nGo had {network}, {settings.workers} workers and {run.iterations} iterations.")
    header(
        f"Go after {run.seconds:.0f} s and {run.evaluations:,} evaluations, against", "games", "score", "95%"
    )
    for opponent, games in opponents:
        result = sparring.match(game, f"{run.agent}:{options}", opponent, games=2 if quick else games)
        low, high = result.interval
        row(
            re.split(" --|,device", opponent)[0],
            len(result.scores),
            f"{result.score:.0%}",
            f"{low:.0%} to {high:.0%}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    arguments, began = parser.parse_args(), time.monotonic()
    try:
        device = find_device(arguments.device)
    except sparring.InputError as error:
        parser.error(str(error))
    print(
        f"PyTorch {torch.__version__} on {device if device == 'cpu' else torch.cuda.get_device_name(device)}",
        flush=True,
    )
    with tempfile.TemporaryDirectory() as scratch:
        is_sound = run_checks(device)
        klent_rates(device, arguments.quick, Path(scratch, "klent"))
        search_times(device, arguments.quick)
        go_match(device, arguments.quick, Path(scratch, "go"))
    print(f"\nAll of it took {time.monotonic() - began:.0f} seconds.")
    if not is_sound:
        sys.exit("A check at the top has failed, so do not trust these figures.")
