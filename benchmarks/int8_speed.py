"""The ResNet in 8 bits beside the other back ends, and self-play as a share of the peak. One thread."""

import math
import tempfile

import numpy as np
import torch
from _shared import header, rate, row

import sparring
from sparring._support.byte_vectors import TILE_COLUMNS, TILE_ROWS, byte_tile
from sparring._support.compiling import kernel
from sparring._support.machine import keep_freed_memory
from sparring._support.vectors import BYTES, address, aligned, store
from sparring.networks._agents.file import load_agent
from sparring.networks._backends.choice import make_backend
from sparring.networks._devices import has_fast_bf16
from sparring.networks._models.kinds import build_network
from sparring.settings import NetworkSettings
from sparring.training._learning.gradients import forward_for

BATCH = 128
_product = byte_tile(unsigned_left=True, bounded=True)


@kernel
def _multiply_in_cache(memory, depth, times):
    start = address(memory)
    for _ in range(times):
        sums = _product((start, start, 4 * depth, 4, 0, start, 0, 16, depth))
        for index in range(len(sums)):
            store(start + BYTES * index, sums[index])


def byte_peak():
    """Multiply-adds a second, with nothing to wait for."""
    memory = aligned((64 * 2 * BYTES,), np.uint8)
    return rate(
        lambda: _multiply_in_cache(memory, 64, 1000), 1000 * 16 * 64 * 4 * TILE_ROWS * TILE_COLUMNS, 1
    )


def float_peak():
    square = torch.rand(512, 512)
    return rate(lambda: square @ square, 512**3, 1)


def trunk_products(game, settings):
    """Multiply-adds of the 3x3 layers for one position, without the taps that fall off the board."""
    return (
        2
        * settings.blocks
        * settings.channels**2
        * math.prod(3 * side - 2 for side in game.rules.board_shape)
    )


def speeds(spec, blocks, channels):
    game = sparring.load_game(spec)
    settings = NetworkSettings(blocks=blocks, channels=channels, action_head="cells", value_channels=4)
    network = build_network(game, ("policy", "value"), settings).to(memory_format=torch.channels_last)
    planes = (np.random.default_rng(0).random((BATCH, *game.planes_shape)) < 0.2).astype(np.float32)

    def play(name):
        backend = make_backend(name, network, game)
        return rate(lambda: backend(planes), BATCH, 1)

    def learn(int8):
        forward, tensor = forward_for(network, int8), torch.from_numpy(planes)
        return rate(
            lambda: sum(map(torch.sum, forward(network.train(), tensor).values())).backward(), BATCH, 1
        )

    names = ("int8", "onnx", "torch-bf16" if has_fast_bf16("cpu") else "torch")
    return [*map(play, names), learn(True), learn(False)]


def self_play(spec):
    """The recipe's evaluations a second in self-play and in its back end alone, and the products in each."""
    game, lines = sparring.load_game(spec), []
    with tempfile.TemporaryDirectory() as scratch:
        settings = {"ladder.share": 0}
        run = sparring.train(
            game,
            method="gumbel",
            iterations=12,
            workers=1,
            out=scratch,
            settings=settings,
            on_iteration=lines.append,
        )
        agent = load_agent(run.agent)
    backend, planes = (
        make_backend("int8", agent.network(game), game),
        game.observations(game.start_states(BATCH)),
    )
    in_play = np.median([line["evaluations_per_second"] for line in lines])
    return in_play, rate(lambda: backend(planes), BATCH, 1), trunk_products(game, agent.description.network)


if __name__ == "__main__":
    keep_freed_memory()
    torch.set_num_threads(1)
    header("Game", "Network", "Play: int8", "ONNX Runtime", "PyTorch", "Learning: int8", "PyTorch")
    for spec, blocks, channels in (("connect4", 2, 32), ("connect4", 3, 64), ("go", 4, 64)):
        row(spec, f"{blocks} x {channels}", *(f"{speed:,.0f}" for speed in speeds(spec, blocks, channels)))
    header(
        "Game",
        "Self-play, evaluations a second",
        "Its share of the byte peak",
        "The back end's",
        "Byte peak",
        "Float32 peak",
    )
    for spec in ("connect4", "othello"):
        in_play, alone, products = self_play(spec)
        peaks = [max(peak() for _ in range(5)) for peak in (byte_peak, float_peak)]  # a shared host dips
        shares = (f"{speed * products / peaks[0]:.0%}" for speed in (in_play, alone))
        row(spec, f"{in_play:,.0f}", *shares, *(f"{peak / 1e9:.0f} G" for peak in peaks))
