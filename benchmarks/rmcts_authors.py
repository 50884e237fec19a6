"""RMCTS beside its authors' C, with no network, on one thread. Give the folder `build` of their program."""

import argparse
import functools
import importlib
import sys

import numpy as np
from _shared import constant_evaluator, header, rate, row

import sparring
from sparring.search import RMCTS

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", help="of https://github.com/bhoward73/rmcts, after make GAME=dotbox")
    sys.path.insert(0, parser.parse_args().build)
    theirs = importlib.import_module("dotbox.RMCTS")
    game, rng = sparring.load_game("dots-and-boxes"), np.random.default_rng(0)
    search = RMCTS(game, constant_evaluator, reward="margin")

    def their_search(roots, simulations):
        tree = theirs.MCTS(np.tile(theirs.game.rootState(), (roots, 1)), simulations, 1.0, None)
        tree()
        theirs.libRMCTS.MCTS_free(tree._t)

    header("Roots", "Simulations", "Sparring", "The authors' C", "Ratio")
    for roots, simulations in ((1, 512), (64, 512)):
        ours = functools.partial(search.run, game.start_states(roots), simulations=simulations, rng=rng)
        calls = ours, functools.partial(their_search, roots, simulations)
        own, other = (rate(call, roots * simulations) for call in calls)
        row(roots, simulations, f"{own:,.0f}", f"{other:,.0f}", f"{own / other:.1f}x")
