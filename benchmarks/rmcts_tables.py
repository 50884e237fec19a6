"""Tables 1 to 7 of the RMCTS paper on this machine, with small networks that it trains first."""

import argparse
import time
from pathlib import Path

import numpy as np
from _shared import header, row

import sparring
from sparring.games import random_actions
from sparring.networks import QReading
from sparring.networks._agents.file import load_agent
from sparring.networks._backends.choice import pick_backend
from sparring.networks._evaluator import as_evaluator
from sparring.search import PUCT, RMCTS
from sparring.settings import SearchSettings

BUDGETS = (32, 64, 128, 256, 512, 1024, 2048)
SEARCHES = (("PUCT", PUCT, 1), ("RMCTS", RMCTS, 1), ("RMCTS, 4 passes", RMCTS, 4))
# As in the paper: C = 1, one leaf at a time in PUCT, moves sampled at a temperature of 0.5.
PLAIN = "exploration=1,unvisited=zero,prove=false,cache=false,temperature=0.5"


def trained(spec, out, minutes):
    if not (out / spec).exists():
        settings = {
            "network.blocks": 2,
            "network.channels": 16,
            "network.pooled_blocks": 0,
            "ladder.share": 0,
        }
        settings["reward"] = "outcome" if spec == "connect4" else "margin"
        sparring.train(spec, method="rmcts", minutes=minutes, out=out / spec, settings=settings)
    return out / spec


def timing_tables(spec, folder):
    game, agent, rng = sparring.load_game(spec), load_agent(folder), np.random.default_rng(0)
    evaluator = as_evaluator(
        pick_backend(agent.network(game), game.planes_shape, 64, timed=True)[1], QReading()
    )
    states = game.start_states(64)
    for _ in range(6):
        states = game.step(states, random_actions(game.legal_masks(states), rng))
    for batches in (np.split(states[:4], 4), [states]):
        for label, kind, passes in SEARCHES:
            search = kind(
                game, evaluator, SearchSettings(exploration=1, passes=passes), agent.description.reward
            )
            search.run(batches[0], simulations=8)
            cells = []
            for simulations in BUDGETS:
                began = time.perf_counter()
                for batch in batches:
                    search.run(batch, simulations=simulations, rng=rng)
                cells.append(f"{1000 * (time.perf_counter() - began) / sum(map(len, batches)):.1f}")
            row(spec, len(batches[0]), label, *cells)


def strength_table(folder, games):
    def play(label, options, simulations):
        rmcts = f"{folder}:search=rmcts,simulations={simulations},{options}{PLAIN}"
        result = sparring.match("othello", rmcts, f"{folder}:simulations=256,{PLAIN}", games=games)
        score = "{:.0%} ({:.0%} to {:.0%})".format(result.score, *result.interval)
        times = "{:.1f} against {:.1f}".format(*(1000 * seconds for seconds in result.seconds_per_move))
        row(label, simulations, f"{result.mean_margin:+.1f}", score, times)
        return result.seconds_per_move

    header("Against PUCT with 256", "N", "Mean discs", "Score", "ms a move")
    for label, options in (("RMCTS", ""), ("RMCTS, 4 passes", "passes=4,")):
        own, puct = play(label, options, 256)
        play(f"{label}, equal time", options, round(256 * puct / own))
    play("RMCTS", "", 512)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--out", type=Path, default=Path("runs/rmcts-tables"), help="agents found here are reused"
    )
    parser.add_argument("--games", type=int, default=64)
    arguments = parser.parse_args()
    minutes = {"othello": 1.5, "dots-and-boxes": 0.4, "connect4": 0.4}
    folders = {spec: trained(spec, arguments.out, budget) for spec, budget in minutes.items()}
    header("Game", "Roots", "ms a root at N =", *BUDGETS)
    for spec, folder in folders.items():
        timing_tables(spec, folder)
    strength_table(folders["othello"], arguments.games)
