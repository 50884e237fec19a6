"""Pre-norm transformer layers over tokens (batch, tokens, channels).

Their weights are named as those of `nn.TransformerEncoderLayer` and `nn.TransformerDecoderLayer`. Those
layers copy the tokens several times in training, and their fast path does not export.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from sparring.settings import NetworkSettings


def dropout(settings: NetworkSettings) -> nn.Module:
    return nn.Dropout(settings.dropout) if settings.dropout else nn.Identity()


class Attention(nn.Module):
    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.channels, self.heads = settings.channels, settings.attention_heads
        self.dropout = settings.dropout
        weights = nn.init.xavier_uniform_(torch.empty(3 * self.channels, self.channels))
        self.in_proj_weight = nn.Parameter(weights)
        self.in_proj_bias = nn.Parameter(torch.zeros(3 * self.channels))
        self.out_proj = nn.Linear(self.channels, self.channels)
        nn.init.zeros_(self.out_proj.bias)

    def forward(self, tokens: Tensor, memory: Tensor) -> Tensor:
        parts = zip(
            (tokens, memory, memory), self.in_proj_weight.chunk(3), self.in_proj_bias.chunk(3), strict=True
        )
        queries, keys, values = (self._by_head(functional.linear(*part)) for part in parts)
        rate = self.dropout if self.training else 0.0
        mixed = functional.scaled_dot_product_attention(queries, keys, values, dropout_p=rate)
        return self.out_proj(mixed.transpose(1, 2).reshape(-1, int(tokens.shape[1]), self.channels))

    def _by_head(self, tokens: Tensor) -> Tensor:
        """(batch, heads, tokens, channels of a head)."""
        shape = (-1, int(tokens.shape[1]), self.heads, self.channels // self.heads)
        return tokens.reshape(shape).transpose(1, 2)


class EncoderLayer(nn.Module):
    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        channels, hidden = settings.channels, settings.feedforward_ratio * settings.channels
        self.self_attn = Attention(settings)
        self.linear1, self.linear2 = nn.Linear(channels, hidden), nn.Linear(hidden, channels)
        self.norm1, self.norm2 = nn.LayerNorm(channels), nn.LayerNorm(channels)
        self.dropout = dropout(settings)

    def forward(self, tokens: Tensor) -> Tensor:
        return self._feed_forward(self._attend_to_self(tokens), self.norm2)

    def _attend_to_self(self, tokens: Tensor) -> Tensor:
        normed = self.norm1(tokens)
        return tokens + self.dropout(self.self_attn(normed, normed))

    def _feed_forward(self, tokens: Tensor, norm: nn.Module) -> Tensor:
        return tokens + self.dropout(self.linear2(self.dropout(functional.gelu(self.linear1(norm(tokens))))))


class DecoderLayer(EncoderLayer):
    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__(settings)
        self.multihead_attn = Attention(settings)
        self.norm3 = nn.LayerNorm(settings.channels)

    def forward(self, tokens: Tensor, memory: Tensor) -> Tensor:  # type: ignore[override]
        tokens = self._attend_to_self(tokens)
        tokens = tokens + self.dropout(self.multihead_attn(self.norm2(tokens), memory))
        return self._feed_forward(tokens, self.norm3)
