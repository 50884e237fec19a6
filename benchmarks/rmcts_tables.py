"""Tables 1 to 7 of the RMCTS paper on this machine, with the shipped ResNets. It runs on one thread."""

import argparse
import functools
from pathlib import Path

import numpy as np
from _shared import header, rate, row
from matplotlib.figure import Figure

import sparring
from sparring.experiments._intervals import mean_of
from sparring.games import random_actions
from sparring.networks._agents import builtin

GAMES = ("othello", "dots-and-boxes", "connect4")
BUDGETS = (32, 128, 512)
# As in the paper: C = 1, one leaf at a time in PUCT, no shortcuts, and moves sampled at a temperature of 0.5.
PLAIN = (
    "exploration=1,unvisited=zero,leaves=1,reuse_tree=false,prove=false,cache=false,"
    "symmetries=false,policy_temperature=1,temperature=0.5"
)


def player(game, search, simulations):
    text = (
        f"{builtin._FOLDER / 'resnet' / game}.safetensors:search={search},simulations={simulations},{PLAIN}"
    )
    return sparring.load_player(text, game, threads=1)


def milliseconds(spec, search, roots):
    """For one root, at each of the budgets."""
    game, rng = sparring.load_game(spec), np.random.default_rng(0)
    states = game.start_states(roots)
    for _ in range(6):
        states = game.step(states, random_actions(game.legal_masks(states), rng))
    run = player(spec, search, max(BUDGETS)).make_search(False).run
    calls = [functools.partial(run, states, simulations=budget, rng=rng) for budget in BUDGETS]
    return np.array([1000 / rate(call, roots, seconds=0.5) for call in calls])


def timings(plot):
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    header("Game", "Roots", *(f"N = {budget}: PUCT / RMCTS, ms a root" for budget in BUDGETS))
    for axes, game in zip(figure.subplots(1, len(GAMES), sharey=True), GAMES, strict=True):
        for roots, label in ((1, "One position"), (64, "64 positions at once")):
            puct, rmcts = (milliseconds(game, search, roots) for search in ("puct", "rmcts"))
            cells = (
                f"{slow:.1f} / {fast:.1f} = {slow / fast:.1f}x"
                for slow, fast in zip(puct, rmcts, strict=True)
            )
            row(game, roots, *cells)
            axes.plot(BUDGETS, puct / rmcts, "o-", label=label)
        axes.axhline(1, color="grey", linewidth=1)
        axes.set(title=game, xlabel="Simulations", xscale="log")
        axes.set_xticks(BUDGETS, map(str, BUDGETS))
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set(ylabel="RMCTS's speed, as a multiple of PUCT's", ylim=(0, None))
    figure.axes[0].legend(frameon=False)
    figure.savefig(plot, dpi=110)


def matches(games, file):
    """A search of one root does not depend on the others in its batch, so the games are played together."""
    header("RMCTS's N, against PUCT with 256", "Mean discs", "Score")
    lines = ["simulations,opening,discs"]
    for simulations in (512, 256):
        players = player("othello", "rmcts", simulations), player("othello", "puct", 256)
        result = sparring.match("othello", *players, games=games)
        # The two games of an opening are not independent, so their mean is one sample.
        pairs = np.reshape([game.margin for game in result.played], (-1, 2)) @ (0.5, -0.5)
        lines += [f"{simulations},{number},{discs:g}" for number, discs in enumerate(pairs)]
        discs = mean_of(pairs)
        score = "{:.0%} ({:.0%} to {:.0%})".format(result.score, *result.interval)
        row(simulations, f"{discs.mean:+.1f} ± {discs.interval[1] - discs.mean:.1f}", score)
        file.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("timings", "matches"))
    parser.add_argument("--plot", type=Path, default=Path("rmcts.png"), help="of the timings")
    parser.add_argument("--games", type=int, default=400, help="in each match")
    parser.add_argument("--csv", type=Path, default=Path("rmcts.csv"), help="of the matches")
    arguments = parser.parse_args()
    if arguments.part == "timings":
        timings(arguments.plot)
    else:
        matches(arguments.games, arguments.csv)
