"""The transformers as programs for our own kernel. It follows `_models/alphavit.py` and its layers."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sparring._support.vectors import WIDTH
from sparring._support.wasm.parts import Part
from sparring.networks._backends.compiled.program import Matrix, Program, finish_heads
from sparring.networks._models.alphavit import AlphaViD, AlphaViT, Transformer, WithDecoder
from sparring.networks._models.attention import Attention, DecoderLayer, EncoderLayer

_QUERY_BLOCK = 6 * WIDTH  # the scores of this many queries are held at a time


class CompiledBackend:
    def __init__(self, network: Transformer, planes_shape: tuple[int, ...]) -> None:
        self._network = network
        self._planes_shape = planes_shape
        self.refresh()

    def refresh(self) -> None:
        with torch.no_grad():
            self._translation = _Translation(self._network, self._planes_shape)

    def __call__(self, planes: np.ndarray) -> dict[str, np.ndarray]:
        translation = self._translation
        results = translation.program.run(planes.reshape(len(planes), -1))
        outputs = {name: results[:, places].sum(axis=2) for name, places in translation.places.items()}
        return finish_heads(outputs, self._network.settings.bounded_q)

    def exported(self, planes: np.ndarray) -> Part:
        return self._translation.program.exported(planes, self._translation.places)


class _Translation:
    """Matrices are (channels, tokens). A norm's weights are folded into the layer after it."""

    def __init__(self, network: Transformer, planes_shape: tuple[int, ...]) -> None:
        self.program = Program()
        self.places: dict[str, np.ndarray] = {}  # for each head, (actions, terms to sum) in the results
        self._network = network
        inputs = self.program.buffer("planes", 1, 1 + math.prod(planes_shape))  # a zero, then the planes
        encoded = self._embed(inputs, planes_shape)
        for layer in network.encoder:
            self._layer(layer, encoded, encoded)
        decoded = self._decode(network, encoded) if isinstance(network, WithDecoder) else encoded
        self.program.finish(inputs.part(columns=slice(1, None)), self._heads(encoded, decoded))

    def _embed(self, inputs: Matrix, planes_shape: tuple[int, ...]) -> Matrix:
        network, program = self._network, self.program
        on_empty_board = torch.cat(network.embed(network.game_token.new_zeros(1, *planes_shape)), dim=1)[0].T
        side = network.settings.stem_kernel
        numbers = torch.arange(1.0, inputs.columns).reshape(planes_shape)
        cells = nn.functional.unfold(numbers, side, padding=side // 2).numpy()
        places = np.pad(cells, ((0, 0), (2, on_empty_board.shape[1] - 2 - cells.shape[1])))
        patches = program.gather(program.buffer("patches", *places.shape), inputs, places)
        weights, tokens = network.patch_weights().flatten(1), program.buffer("tokens", *on_empty_board.shape)
        return program.product(tokens, self._constant(weights), patches, added=self._constant(on_empty_board))

    def _decode(self, network: WithDecoder, encoded: Matrix) -> Matrix:
        if isinstance(network, AlphaViD):
            bridged = self._dense("bridge", self._normalised(encoded), *network.bridge)
            sources = bridged.part(columns=slice(2, None))  # the cells' tokens
        else:
            sources = self._constant(network.embeddings["actions"].T)
        tokens = self.program.buffer("actions", encoded.rows, len(network.to_actions))
        codes = None if network.action_codes is None else self._constant(network.action_codes.T)
        self.program.product(tokens, sources, self._constant(network.to_actions.T), added=codes)
        for layer in network.decoder:
            self._layer(layer, tokens, encoded)
        return tokens

    def _layer(self, layer: nn.Module, tokens: Matrix, memory: Matrix) -> None:
        assert isinstance(layer, EncoderLayer)
        self._attend(layer.self_attn, layer.norm1, tokens, None)
        last_norm = layer.norm2
        if isinstance(layer, DecoderLayer):
            self._attend(layer.multihead_attn, layer.norm2, tokens, memory)
            last_norm = layer.norm3
        hidden = self.program.gelu(self._dense("hidden", self._normalised(tokens), last_norm, layer.linear1))
        self._linear(tokens, hidden, layer.linear2.weight, layer.linear2.bias, added=tokens)

    def _attend(
        self, attention: Attention, norm: nn.LayerNorm, tokens: Matrix, memory: Matrix | None
    ) -> None:
        program, normed, size = self.program, self._normalised(tokens), attention.channels // attention.heads
        to_queries, to_keys, to_values = zip(
            attention.in_proj_weight.chunk(3), attention.in_proj_bias.chunk(3), strict=True
        )
        weight, bias = (part * math.log2(math.e) / math.sqrt(size) for part in _folded(norm, *to_queries))
        queries = self._linear(program.buffer("queries", tokens.rows, tokens.columns), normed, weight, bias)
        if memory is None:  # self-attention: the keys and values read the normalised tokens too
            to_keys, to_values = _folded(norm, *to_keys), _folded(norm, *to_values)
        source = memory or normed
        keys = self._linear(program.buffer("keys", source.rows, source.columns), source, *to_keys)
        values = self._linear(program.buffer("values", source.rows, source.columns), source, *to_values)
        for first in range(0, attention.channels, size):
            head = slice(first, first + size)
            for start in range(0, tokens.columns, _QUERY_BLOCK):
                asking = queries.part(head, slice(start, start + _QUERY_BLOCK))
                scores = program.buffer("scores", source.columns, asking.columns)
                program.softmax(program.product(scores, keys.part(head).transposed(), asking))
                program.product(asking, values.part(head), scores)  # the answers take the queries' place
        self._linear(tokens, queries, attention.out_proj.weight, attention.out_proj.bias, added=tokens)

    def _heads(self, encoded: Matrix, decoded: Matrix) -> Matrix:
        """Each head's outputs have rows of their own in the results, below a row of zeros."""
        heads: dict[str, Any] = dict(self._network.heads.items())
        rows = 1 + sum(head[-1].out_features for head in heads.values())
        results = self.program.buffer("results", rows, decoded.columns)
        row = 1
        for name, (norm, first, _, last) in heads.items():
            on_value_token = name in ("value", "dueling")
            tokens = encoded.part(columns=slice(1)) if on_value_token else decoded
            hidden = self.program.gelu(self._dense("head", self._normalised(tokens), norm, first))
            out = results.part(slice(row, row + last.out_features), slice(tokens.columns))
            self._linear(out, hidden, last.weight, last.bias)
            places = np.arange(row, row + out.rows) * out.stride + np.arange(out.columns)[:, None]
            if isinstance(self._network, AlphaViT) and not on_value_token:
                reader = self._network.reader
                places = np.append(0, places[2:])[reader.index.cpu().numpy()].reshape(-1, reader.most_cells)
            self.places[name], row = places.T if on_value_token else places, row + out.rows
        return results

    def _normalised(self, tokens: Matrix) -> Matrix:
        return self.program.normalise(self.program.buffer("normalised", tokens.rows, tokens.columns), tokens)

    def _dense(self, name: str, normed: Matrix, norm: nn.LayerNorm, linear: nn.Linear) -> Matrix:
        out = self.program.buffer(name, linear.out_features, normed.columns)
        return self._linear(out, normed, *_folded(norm, linear.weight, linear.bias))

    def _linear(
        self, out: Matrix, source: Matrix, weight: Tensor, bias: Tensor, added: Matrix | None = None
    ) -> Matrix:
        return self.program.product(out, self._constant(weight), source, self._constant(bias[None]), added)

    def _constant(self, values: Tensor) -> Matrix:
        return self.program.constant(values.detach().cpu().numpy())


def _folded(norm: nn.LayerNorm, weight: Tensor, bias: Tensor) -> tuple[Tensor, Tensor]:
    return weight * norm.weight, bias + weight @ norm.bias
