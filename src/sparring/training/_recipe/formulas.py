"""The recipe's layer for a game: its values, and the sizes that follow from the game and the budget."""

from typing import NamedTuple

import numpy as np

from sparring.games import Game
from sparring.methods import METHODS, Method
from sparring.networks import TRANSFORMERS
from sparring.search import AlphaBeta
from sparring.settings import Layer, Settings
from sparring.training._buffers.samples import sample_bytes
from sparring.training._recipe.cuda import Card, card_sizes
from sparring.training._recipe.measurements import afterstates_suffice, is_about_lasting, profile_of
from sparring.training._recipe.numbers import numbers_of
from sparring.training._recipe.patterns import are_shapes_decisive, pattern_layer
from sparring.training._recipe.values import Traits, file_values, method_values

_USUAL_CELLS = 42  # costs are counted in boards of this size
_LARGE_CELLS = 49  # above it, a network needs global pooling to see the whole board
_STORE_BYTES = 100e6  # of the archive, and of the sparse engine's replay
_TRANSITION_BYTES = 256
_MANY_ACTIONS, _POLICY_ENTRIES_PER_MOVE = 1500, 3
_MOST_BRANCHING_FOR_TWO_MOVES = 65  # of looking ahead, where the network misses threats


class Size(NamedTuple):
    effort: float  # from which it pays
    blocks: int
    lane_factor: int
    batch: int
    rate: float
    replay_samples: int
    replay_bytes: float
    growth_share: float  # of the budget, for the smaller boards


_SIZES = (
    Size(0, 2, 1, 256, 0.012, 300_000, 100e6, 0.5),
    Size(3.5, 4, 2, 256, 0.012, 1_000_000, 100e6, 0.4),
    Size(8, 6, 2, 512, 0.012, 2_000_000, 300e6, 0.3),
    Size(40, 8, 2, 512, 0.01, 2_000_000, 300e6, 0.15),
)


def recipe_planes(game: Game, method: str, kind: str) -> str:
    offered, small = game.rules.other_planes(), METHODS[method].small_planes
    if small in offered and sample_bytes(game, 0) > _TRANSITION_BYTES:
        return small
    if "other_planes" not in vars(type(game.rules)):  # inherited ones may miss what it has added to the state
        return "default"
    return next((name for name, planes in offered.items() if kind and planes.suits == kind), "default")


class Recipe:
    """Of what is `given`, it heeds only the method, the kind of network, the budget and the machine."""

    def __init__(self, games: list[Game], given: Settings, card: Card | None) -> None:
        self._games, self._minutes, self._card = games, given.minutes or 0, card
        self._method: type[Method] = METHODS[given.method]
        self._kind, self._workers = given.network.family, given.workers or 1
        self._searches = self._method.search_kind is not None
        # The effort is in minutes of a worker of speed 1 on the usual board. Other budgets count as none.
        # A card's larger network uses up what its many workers add.
        minutes = self._minutes * (1 if card else self._workers * (given.speed or 1.0))
        effort = minutes * _USUAL_CELLS / sum(game.cell_count for game in games)
        self.size = max(size for size in _SIZES if size.effort <= effort)

    def traits_of(self, game: Game) -> Traits:
        profile = profile_of(game)
        return {
            "wide": profile.is_wide,
            "sudden": profile.ends_suddenly,
            "large": game.cell_count > _LARGE_CELLS,
            "points": game.has_points,
            "chance": bool(game.outcome_count),
            "alone": game.player_count == 1,
            "lasting": is_about_lasting(game),
            "payoffs": bool(game.value_shape),
            "hidden": game.hides_information,
            "python": not game.is_compiled,
            "ownership": bool(game.plane_set.ownership),
            "shown options": bool(game.plane_set.shown_options),
            "search": self._searches,
            "alphabeta": self._method.uses(AlphaBeta),
            "policy": "policy" in self._method.heads,
            "resnet": self._kind == "resnet",
            "deep": self._blocks(game) >= 4,
            "card": self._card is not None,
            "brief": self.size == _SIZES[0],
            "long": self.size >= _SIZES[2],
        }

    def layer(self, game: Game) -> Layer:
        traits = self.traits_of(game)
        layer = file_values("common", traits) | self._for_any_network(game, traits)
        layer |= method_values(self._method, traits)
        layer |= self._replay(game, bool(layer.get("learning.ending_weight")))
        if self._kind == "sparse":
            layer |= file_values("sparse", traits) | (self._td(game, traits) if traits["alphabeta"] else {})
            if traits["alphabeta"]:
                layer |= pattern_layer(game, traits["policy"], traits["sudden"])
            elif traits["payoffs"] and not traits["hidden"]:
                layer |= pattern_layer(game, are_shapes_decisive(game), traits["sudden"])
                layer |= self._plentiful_samples() if self._searches and not traits["python"] else {}
            layer["network.numbers"] = numbers_of(game) if layer["network.channels"] else ""
            # Chance makes values smooth, and steps would only learn its noise.
            layer["network.number_steps"] = bool(layer["network.numbers"]) and not traits["chance"]
        else:
            layer |= self._transformer(traits) if self._kind in TRANSFORMERS else self._resnet(game, traits)
            has_order = any(each.notation.has_ordered_cells for each in self._games)
            layer["network.action_cells"] = "ordered" if has_order else "all"
        if any(each.player_count == 1 for each in self._games):  # the history pool plays matches
            layer["history.every"] = 0
        if self._card:
            layer |= card_sizes(
                self._games, self._kind, self._searches, self._minutes, self._workers, self._card
            )
        return layer

    def _for_any_network(self, game: Game, traits: Traits) -> Layer:
        # Each thread takes a part of the batch, and a smaller part than this wastes it.
        least_batch = min(64 * self._workers, 2048)
        return self._lanes() | {
            "learning.batch_size": max(
                self.size.batch if self._searches or traits["hidden"] else 512, least_batch
            ),
            "learning.rate": self.size.rate,
            # A short run would otherwise end before its strength has been rated a few times.
            "ladder.share": round(float(np.clip(0.12 / (self._minutes or 3), 0.04, 0.1)), 2),
            "search.lookahead": self._lookahead(game, traits),
            "starts.archive_size": int(min(30_000, _STORE_BYTES / game.packed_size)),
        }

    def _lanes(self) -> Layer:
        """They are the same for all games, so that each earns as many updates."""
        games, workers = self._games, self._workers
        tokens = cells = max(game.cell_count for game in games)
        if self._kind in ("vid", "vda"):
            tokens = max(cells, *(game.action_count for game in games))
        # Nothing is learnt until games end, so where a game costs more than Connect 4's, fewer run at once.
        cost = tokens * min(max(game.rules.max_moves for game in games), 4 * cells) / _USUAL_CELLS**2
        if self._searches:
            lanes = workers * max(8, int(min(self.size.lane_factor * 512 / cost**1.5, 512) / len(games)))
            moves = int(np.clip(2048 * min(1, _USUAL_CELLS / tokens) / lanes / len(games), 4, 64))
            in_python = min(lanes, 16 * workers, max(workers, 32)), min(moves, 8)
        else:
            lanes, moves = workers * max(8, int(np.clip(1024 / cost, 16, 512) / len(games))), 8
            in_python = min(lanes, 32 * workers), 16
        if games[0].hides_information:  # with few updates an iteration, momentum would overshoot
            lanes, moves = max(512, 16 * workers), 16
        elif not all(game.is_compiled for game in games):  # the clock cannot cut the first iteration short
            lanes, moves = in_python
        return {"selfplay.lanes": lanes, "selfplay.moves": moves}

    def _lookahead(self, game: Game, traits: Traits) -> int:
        # Games of points seldom end by surprise, and plain Python is too slow to try every move.
        if traits["points"] or traits["python"]:
            return 0
        # Where the network is slow to see threats, the rules are asked in wider games too.
        misses_threats = self._kind in TRANSFORMERS or traits["sudden"]
        is_affordable = profile_of(game).branching <= _MOST_BRANCHING_FOR_TWO_MOVES
        return 2 if not traits["wide"] or (misses_threats and is_affordable) else 1

    def _replay(self, game: Game, has_endings: bool) -> Layer:
        columns = len(self._method.action_columns)
        each, entries = sample_bytes(game, columns, has_endings), 0
        enough = int(_POLICY_ENTRIES_PER_MOVE * profile_of(game).branching) + 16
        if columns == 1 and game.action_count > max(_MANY_ACTIONS, 4 * enough):
            each, entries = sample_bytes(game, 0, has_endings) + 4 * enough, enough
        samples = min(self.size.replay_samples, self.size.replay_bytes / len(self._games) / each)
        return {"learning.replay_size": int(samples), "learning.policy_entries": entries}

    def _blocks(self, game: Game) -> int:
        if self._card:
            return self._card.shape(self._minutes)[0]
        return max(self.size.blocks, 2 + (game.cell_count > _USUAL_CELLS) + (game.cell_count > _LARGE_CELLS))

    def _resnet(self, game: Game, traits: Traits) -> Layer:
        blocks = self._blocks(game)
        if traits["large"]:
            pooled_blocks = max(1, blocks // 3)
        else:  # here pooling can stall KLENT
            pooled_blocks = blocks // 2 if self._searches and traits["deep"] else 0
        placed = sum(1 for action in range(game.action_count) if len(game.rules.action_cells(action)))
        return file_values("resnet", traits) | {
            "network.blocks": blocks,
            "network.pooled_blocks": pooled_blocks,
            "network.action_head": "cells" if 2 * placed > game.action_count else "dense",
        }

    def _transformer(self, traits: Traits) -> Layer:
        actions = max(game.action_count for game in self._games)
        layer = file_values("transformer", traits) | {"network.action_tokens": max(256, actions)}
        return layer | ({"learning.batch_size": 64} if self._kind != "vit" and actions > 400 else {})

    def _plentiful_samples(self) -> Layer:
        """A tree search on a sparse network does best as `td` does: with many samples from a tiny search."""
        return {
            "search.simulations": 8,
            "selfplay.lanes": 256 * self._workers,
            "learning.batch_size": max(1024, 256 * self._workers),
        }

    def _td(self, game: Game, traits: Traits) -> Layer:
        most_samples = 1_000_000 if traits["alone"] and not traits["lasting"] else 300_000
        layer = {
            "selfplay.lanes": self._workers * (8 if traits["python"] else 256),
            "learning.batch_size": 64 if traits["python"] else max(1024, 256 * self._workers),
            "learning.replay_size": int(min(most_samples, _STORE_BYTES / sample_bytes(game, 0))),
            "td.afterstates": afterstates_suffice(game),
        }
        if traits["chance"] and not traits["alone"]:  # about one random move in two games
            return layer | {"td.epsilon": min(0.03, 0.5 / profile_of(game).length)}
        return layer
