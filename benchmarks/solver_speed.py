"""MCTS-Solver beside OpenSpiel's C++ bot: speed on one thread, and a match at equal simulations."""

import numpy as np
import pyspiel
from _shared import header, openspiel_solver, rate, row

import sparring
from sparring._support.intervals import wilson_interval
from sparring.search import Solver

TIMED_SIMULATIONS = 2000
# Our game, theirs, and the match's simulations and games.
GAMES = (
    ("connect4", "connect_four", 1000, 400),
    ("othello", "othello", 100, 100),
    ("go", "go(board_size=9,komi=7.5)", 100, 100),
)


def match_score(game, peer_game, simulations, games):
    """OpenSpiel referees; its draw at a repeated Go board stands."""
    to_peer = np.arange(game.action_count)
    if game.name == "go":  # its rows go upwards
        to_peer[:81] = to_peer[:81].reshape(9, 9)[::-1].flatten()
    solver, bot = Solver(game, simulations), openspiel_solver(peer_game, simulations)
    rng = np.random.default_rng(0)
    total = 0.0
    for number in range(games):
        ours, theirs = game.start_states(1), peer_game.new_initial_state()
        while not theirs.is_terminal():
            our_turn = theirs.current_player() == number % 2
            action = solver.run(ours, rng=rng).actions[0] if our_turn else to_peer[bot.step(theirs)]
            theirs.apply_action(to_peer[action])
            ours = ours if theirs.is_terminal() else game.step(ours, [action])
        total += (theirs.returns()[number % 2] + 1) / 2
    return total / games


def compare(spec, name, simulations, games):
    game, peer_game = sparring.load_game(spec), pyspiel.load_game(name)
    solver, bot = Solver(game, TIMED_SIMULATIONS), openspiel_solver(peer_game, TIMED_SIMULATIONS)
    ours = rate(lambda: solver.run(game.start_states(1)), TIMED_SIMULATIONS)
    theirs = rate(lambda: bot.step(peer_game.new_initial_state()), TIMED_SIMULATIONS)
    score = match_score(game, peer_game, simulations, games)
    low, high = wilson_interval(score, games)
    result = f"{score:.0%} ({low:.0%} to {high:.0%}), {games} games at {simulations}"
    row(spec, f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.1f}x", result)


if __name__ == "__main__":
    header("Game", "Sparring", "OpenSpiel", "Ratio", "Our score at equal simulations")
    for case in GAMES:
        compare(*case)
