"""Go-Exploit's measures (its sections 4 and 6) that need games beyond those of training."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparring._support.errors import InputError
from sparring._support.specs import require_range
from sparring.arena import load_player, match
from sparring.games import GameSpec, load_game, rewards, scale_of
from sparring.methods import METHODS, Turn
from sparring.networks import as_evaluator, load_agent, pick_backend
from sparring.search import BareEvaluator
from sparring.settings import settings_for
from sparring.training import RunFolder


@dataclass(frozen=True)
class WinRates:
    """The score of each kept agent against MCTS-Solver. A draw is half a win."""

    iterations: list[int]
    windowed: list[float]  # the mean over the agents of the last `window` iterations
    area: float  # under that curve, over the iterations; the paper's AUC
    mean: float  # the same, divided by the iterations, so that runs of other lengths compare


@dataclass(frozen=True)
class ValueLosses:
    """Mean squared errors of the network's value against the results of games."""

    visited: float
    search: float


def win_rates(
    run: str | Path,
    multiple: int,
    *,
    games: int = 20,
    window: int = 50,
    seed: int = 0,
    game: GameSpec | None = None,
) -> WinRates:
    """Each kept agent plays from the initial position against `multiple` times its training simulations."""
    require_range("the window", window, 1, 10**9)
    folder = RunFolder(Path(run))
    settings, agents = folder.read_settings(), folder.past_agents()
    if not agents:
        raise InputError(f"{run} has no checkpoint yet")
    settings = settings_for(settings, load_game(game or load_agent(folder.path).game_spec()).spec)
    simulations = settings.search.simulations
    search = settings.method if settings.method in ("gumbel", "rmcts") else "puct"
    scores = []
    for iteration, path in agents.items():
        agent = load_player(
            f"{path}:simulations={simulations},search={search},prove={settings.search.prove}", game
        )
        solver = f"solver:simulations={multiple * simulations}"
        scores.append(
            match(agent.game, agent, solver, games=games, seed=seed + iteration, opening_moves=0).score
        )
    return summarise_win_rates(list(agents), scores, window)


def summarise_win_rates(iterations: list[int], scores: list[float], window: int) -> WinRates:
    age = np.subtract.outer(iterations, iterations)
    inside = (age >= 0) & (age < window)
    windowed = inside @ scores / inside.sum(axis=1)
    curve = np.interp(np.arange(1, max(1, iterations[-1]) + 1), iterations, windowed)
    return WinRates(iterations, windowed.tolist(), float(curve.sum()), float(curve.mean()))


def value_losses(
    run: str | Path,
    *,
    games: int = 500,
    search_states: int = 2000,
    seed: int = 0,
    game: GameSpec | None = None,
) -> ValueLosses:
    """Table 2: over the states of self-play games from the initial position, and those of their searches.

    A sample of `search_states` of the latter is played out without noise or sampling.
    """
    require_range("the number of games", games, 1, 100_000)
    require_range("the number of search states", search_states, 1, 1_000_000)
    settings, agent = RunFolder(Path(run)).read_settings(), load_agent(Path(run))
    view = agent.view_of(load_game(game or agent.game_spec()))
    if not view.is_duel:
        raise InputError(f"this measure is for games of two with opposite aims, and {view.name} is none")
    settings = settings_for(settings, view.spec)
    _, backend = pick_backend(agent.network(view), view, 16, timed=False)
    method, rng = METHODS[settings.method](view, settings, backend), np.random.default_rng(seed)
    search = method.search
    if search is None:
        raise InputError(f"{settings.method} has no search, and so no search states")
    network, scale = (
        BareEvaluator(view, as_evaluator(backend, method.reading, method.heads)),
        scale_of(view, settings.reward),
    )
    searched: list[np.ndarray] = []

    def squared_errors(states: np.ndarray, as_in_training: bool) -> list[np.ndarray]:
        """Play the games out. Returns the errors at each move, over the games that last so long."""
        states, estimates = states.copy(), []
        while len(rows := np.flatnonzero(~view.is_over(states))):
            now, everywhere = states[rows], np.ones(len(rows), bool)
            estimates.append((rows, view.to_move(now), network.run(now, rng=rng).values))
            if as_in_training:
                with search.recording_states(everywhere, searched):
                    actions = method.act(Turn.at(now, view.plies(now), rng))["action"]
            else:
                actions = search.run(now, rng=rng).actions
            states[rows] = view.roll(view.step(now, actions), rng)
        return [
            (values - rewards(view, states[rows], movers, scale)) ** 2 for rows, movers, values in estimates
        ]

    visited = np.concatenate(squared_errors(view.roll(view.start_states(games), rng), True))
    sample = view.unpack(rng.permutation(np.concatenate(searched))[:search_states])
    return ValueLosses(float(visited.mean()), float(squared_errors(sample, False)[0].mean()))
