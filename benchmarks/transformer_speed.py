"""Positions a second on one thread: our whole ViT, beside an eager float32 `nn.TransformerEncoder` alone."""

import numpy as np
import torch
from _shared import header, rate, row
from torch import nn

import sparring
from sparring.networks._backends.choice import make_backend
from sparring.networks._models.kinds import build_network
from sparring.settings import NetworkSettings
from sparring.settings._layers import build_settings
from sparring.training._setup.recipes import recipe

PAPER = NetworkSettings(kind="vit", blocks=4, channels=512, attention_heads=8, stem_kernel=5)


def speeds(game, settings, batch):
    """The peer gets its tokens ready made, and has no heads. They take turns, to see the same machine."""
    network = build_network(game, ("policy", "value"), settings)
    width, planes = settings.channels, game.observations(game.start_states(batch))
    layer = nn.TransformerEncoderLayer(
        width, settings.attention_heads, 2 * width, 0.0, "gelu", batch_first=True, norm_first=True
    )
    encoder = nn.TransformerEncoder(layer, settings.blocks, enable_nested_tensor=False).eval()
    tokens = torch.randn(batch, network.sequence_length, width)
    compiled, onnx = (make_backend(name, network, game.planes_shape) for name in ("compiled", "onnx"))
    calls = (lambda: compiled(planes), lambda: onnx(planes), lambda: encoder(tokens))
    with torch.inference_mode():
        return np.median([[rate(call, batch, seconds=0.15) for call in calls] for _ in range(5)], axis=0)


if __name__ == "__main__":
    torch.set_num_threads(1)
    header("Size", "Game", "Batch", "Compiled", "ONNX Runtime", "Eager encoder", "Compiled / eager")
    cases = [(spec, batch, None) for spec in ("connect4", "othello:size=6", "gomoku") for batch in (1, 64)]
    for spec, batch, settings in [*cases, ("othello", 8, PAPER)]:
        game = sparring.load_game(spec)
        size = settings or build_settings(recipe([game], None, "vit", 1)[0] | {"network.kind": "vit"}).network
        rates = speeds(game, size, batch)
        row(
            f"{size.blocks} x {size.channels}",
            spec,
            batch,
            *(f"{r:,.0f}" for r in rates),
            f"{rates[0] / rates[2]:.1f}x",
        )
