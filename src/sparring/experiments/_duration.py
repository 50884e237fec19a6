"""How long a study's runs will take on this machine, roughly, from a moment's timing of their networks."""

import functools

import numpy as np
import torch

from sparring._support.machine import core_count
from sparring._support.specs import parse_options
from sparring.arena import (
    agent_options,
    agent_searches,
    borrowed_player,
    pop_player_options,
    usual_search,
    usual_simulations,
)
from sparring.experiments._judge import opponents_of, player_options
from sparring.experiments._study import Measure
from sparring.games import Game, random_actions
from sparring.methods import METHODS
from sparring.networks import (
    best_seconds,
    build_network,
    find_device,
    memory_format_for,
    on_one_thread,
    pick_backend,
)
from sparring.settings import NetworkSettings, Settings, settings_for
from sparring.training import forward_for

_OUTSIDE_THE_NETWORK = 1.25
_START_SECONDS = 1.0  # of a run, or of loading an agent


def training_seconds(games: list[Game], settings: Settings) -> float:
    if settings.minutes:
        return 60 * settings.minutes + _START_SECONDS
    method = METHODS[settings.method]
    evaluations = updates = seconds = 0.0  # of one iteration
    for game in games:
        own = settings_for(settings, game.spec)
        selfplay, learning = own.selfplay, own.learning
        moves = selfplay.lanes * (_game_length(game) if selfplay.whole_games else selfplay.moves)
        asked = moves * (own.search.simulations if method.search_kind else 1)
        asked *= 0.6 if method.search_kind and own.search.cache else 1
        learnt = learning.replay_epochs * learning.replay_size if learning.replay_epochs else 0
        learnt = learnt or moves * learning.reuse
        forward, backward = _network_seconds(
            game, method.heads_in(game), settings.network, settings.device, settings.int8
        )
        per_sample = backward + forward if method.target_rule(settings) else backward
        seconds += asked * forward + learnt * per_sample
        evaluations, updates = evaluations + asked, updates + learnt / learning.batch_size
    iterations = settings.iterations or (settings.evaluations or 0) / evaluations
    iterations = max(1, iterations or (settings.updates or 0) / updates)
    threads = min(settings.workers or 1, core_count()) if find_device(settings.device) == "cpu" else 1
    return _OUTSIDE_THE_NETWORK * iterations * seconds / threads + _START_SECONDS


def measuring_seconds(games: list[Game], settings: Settings, measure: Measure) -> float:
    """It also refuses opponents and options that are wrong."""
    budgets = [None] * measure.points + measure.scaling
    options = [parse_options(player_options(measure, count), agent_options(), "agent") for count in budgets]
    seconds = 0.0
    for game in games:
        search = dict(options[0])
        pop_player_options(search, fewest_simulations=0)
        int8 = search.pop("int8", True)
        heads = METHODS[settings.method].heads_in(game)
        agent_searches(settings.search, settings.reward, game, heads, search)
        usual = usual_simulations(
            settings.network.family, heads, game, search.get("search", usual_search(heads, settings.search))
        )
        forward, _ = _network_seconds(game, heads, settings.network, settings.device, int8)
        own = [one.get("seconds") or forward * one.get("simulations", usual) for one in options]
        if game.player_count == 1:
            seconds += measure.games * _game_length(game) * sum(own)
        for opponent in opponents_of(measure, game):
            moves = measure.games * _game_length(game) / 2
            seconds += moves * (sum(own) + len(own) * _move_seconds(opponent, game))
        seconds += len(own) * _START_SECONDS / 2
    return seconds


@functools.cache
def _network_seconds(
    game: Game, heads: tuple[str, ...], settings: NetworkSettings, device: str, int8: bool
) -> tuple[float, float]:
    """The time to evaluate a position, and to learn from one, on one thread."""
    device = find_device(device)
    network = build_network(game, heads, settings).to(device)
    batch = 128 if sum(weight.numel() for weight in network.parameters()) < 500_000 else 8
    planes = game.observations(game.first_decisions(batch))
    tensor = torch.from_numpy(planes).to(device, memory_format=memory_format_for(network, device))
    _, backend = pick_backend(network, game, batch, timed=False, int8=int8)

    def learn() -> None:
        outputs = forward_for(network, int8)(network.train(), tensor)
        loss = torch.stack([output.sum() for output in outputs.values()]).sum()
        loss.backward()
        loss.item()

    with on_one_thread():
        return best_seconds(backend, planes) / batch, best_seconds(learn) / batch


@functools.cache
def _move_seconds(opponent: str, game: Game) -> float:
    """The first move's rollouts are twice as long as the average move's."""
    with borrowed_player(opponent, game) as player:
        return best_seconds(lambda: player.choose([game.position()] * 4)) / 8


@functools.cache
def _game_length(game: Game) -> float:
    states, rng, moves = game.first_decisions(8), np.random.default_rng(0), 0
    while len(states := states[~game.is_over(states)]):
        moves += len(states)
        states = game.roll(game.step(states, random_actions(game.legal_masks(states), rng)), rng)
    return moves / 8
