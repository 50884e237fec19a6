"""Monte Carlo tree search with random rollouts and no network: plain UCT, and MCTS-Solver.

UCT: Kocsis and Szepesvári, https://doi.org/10.1007/11871842_29
MCTS-Solver: Winands, Björnsson and Saito, https://doi.org/10.1007/978-3-540-87608-3_3
"""

import math
from typing import NamedTuple

import numpy as np

from sparring._support.compiling import inlined, kernel
from sparring._support.machine import require_memory
from sparring.games import (
    IS_CHANCE,
    IS_OVER,
    TO_MOVE,
    WINNER,
    Game,
    RuleTable,
    copy_state,
    fill_odds,
    list_actions,
    margin,
    outcome,
    payoff_by_winner,
    pick_outcome,
    scale_of,
    step,
)
from sparring.search._random import roll_out, shuffle, uniform
from sparring.search._sampling import normalised
from sparring.search._search import Request, Search, SearchResult
from sparring.search._trees.guided import TREE_BYTES

# Rollouts cost far more than walking down again, so nodes hold no states. Children lie together.
_NODE = np.dtype(
    [
        ("total", "f4"),  # for the player who moved into the node
        ("visits", "i4"),
        ("first_child", "i4"),
        ("child_count", "i2"),
        ("action", "i2"),
        ("mover", "i1"),
        ("winner", "i1"),  # -1 until it is proven, and in a draw
        ("proven", "?"),
        ("is_outcome", "?"),  # chance, and no player, chooses among it and its siblings
    ],
    align=True,
)


class _Variant(NamedTuple):
    exploration: float  # times sqrt(ln(parent's visits + log_offset) / child's visits)
    log_offset: int
    visits_to_expand: int
    solve: bool
    score_weight: float = 0.0  # in a game for one, a result is the points gained times this


class _Scratch(NamedTuple):
    nodes: np.ndarray  # one tree, which serves each root in turn
    state: np.ndarray
    mask: np.ndarray
    actions: np.ndarray
    path: np.ndarray
    odds: np.ndarray
    results: np.ndarray  # (players,) of one simulation
    totals: np.ndarray  # (the root's children, players) their results, the root's mover's first


@inlined
def _add_children(rules: RuleTable, scratch: _Scratch, seed: np.ndarray, node: int, first: int) -> int:
    count = 0
    if scratch.state[IS_CHANCE]:
        fill_odds(rules, scratch.state, scratch.odds)
        for index in range(len(scratch.odds)):
            if scratch.odds[index] > 0:
                scratch.actions[count] = index
                count += 1
    else:
        count = list_actions(rules, scratch.state, scratch.mask, scratch.actions)
        shuffle(scratch.actions, count, seed)
    scratch.nodes[node].first_child, scratch.nodes[node].child_count = first, count
    for index in range(count):
        child = scratch.nodes[first + index]
        child.total, child.visits, child.child_count, child.winner, child.proven = 0.0, 0, 0, -1, False
        child.action, child.mover = scratch.actions[index], scratch.state[TO_MOVE]
        child.is_outcome = scratch.state[IS_CHANCE]
    return count


@inlined
def _roll(rules: RuleTable, scratch: _Scratch, seed: np.ndarray, node: int) -> int:
    fill_odds(rules, scratch.state, scratch.odds)
    drawn, child = pick_outcome(scratch.odds, uniform(seed)), scratch.nodes[node].first_child
    while scratch.nodes[child].action != drawn:
        child += 1
    return child


@inlined
def _payoff(rules: RuleTable, node: np.record) -> np.float32:
    """What is proven for the player who moved into the node; 0 if nothing is."""
    return np.float32(payoff_by_winner(rules, node.winner, node.mover))


@inlined
def _select(rules: RuleTable, nodes: np.ndarray, node: int, variant: _Variant) -> int:
    parent = nodes[node]
    scale = np.float32(variant.exploration * math.sqrt(math.log(max(1, parent.visits + variant.log_offset))))
    best, best_score = -1, np.float32(-np.inf)
    for index in range(parent.first_child, parent.first_child + parent.child_count):
        child = nodes[index]
        if child.visits == 0:
            return index
        visits = np.float32(child.visits)
        score = _payoff(rules, child) if child.proven else (child.total + scale * math.sqrt(visits)) / visits
        if score > best_score:
            best, best_score = index, score
    return best


@inlined
def _try_to_prove(rules: RuleTable, nodes: np.ndarray, node: int) -> bool:
    """Proven by one child that wins for its mover, or by all of them.

    Outcomes must all agree, and so must the best moves: a player who loses anyway may let either rival win.
    """
    parent = nodes[node]
    best, winner, all_proven, agree = np.float32(-2), -1, True, True
    for index in range(parent.first_child, parent.first_child + parent.child_count):
        child = nodes[index]
        all_proven &= child.proven
        payoff = np.float32(0) if child.is_outcome else _payoff(rules, child)
        if child.proven and payoff >= best:
            agree = bool(payoff > best) or (agree and child.winner == winner)
            best, winner = payoff, child.winner
    if agree and (all_proven or best == 1):
        parent.proven, parent.winner = True, winner
    return parent.proven


@inlined
def _grow(
    rules: RuleTable,
    variant: _Variant,
    scratch: _Scratch,
    root: np.ndarray,
    simulations: int,
    seed: np.ndarray,
) -> int:
    """Build one root's tree. Returns the number of moves played."""
    nodes, state, path, results = scratch.nodes, scratch.state, scratch.path, scratch.results
    top = nodes[0]
    top.total, top.visits, top.mover, top.winner, top.proven = 0.0, 0, root[TO_MOVE], -1, False
    scratch.totals[:] = 0
    copy_state(root, state)
    size, moves = 1 + _add_children(rules, scratch, seed, 0, 1), 0
    while top.visits < simulations and not top.proven:
        copy_state(root, state)
        node = depth = path[0] = 0
        while not state[IS_OVER] and not nodes[node].proven:
            if nodes[node].child_count == 0:
                if nodes[node].visits < variant.visits_to_expand:
                    break
                size += _add_children(rules, scratch, seed, node, size)
            node = (
                _roll(rules, scratch, seed, node)
                if state[IS_CHANCE]
                else _select(rules, nodes, node, variant)
            )
            step(rules, state, nodes[node].action)
            depth += 1
            path[depth] = node
        leaf = nodes[node]
        if variant.solve and state[IS_OVER]:
            leaf.proven, leaf.winner = True, state[WINNER]
        proving = leaf.proven
        moves += (
            depth
            if proving
            else depth + roll_out(rules, state, scratch.mask, scratch.actions, scratch.odds, seed)
        )
        for player in range(len(results)):
            results[player] = (
                payoff_by_winner(rules, leaf.winner, player) if proving else outcome(rules, state, player)
            )
        if variant.score_weight:
            gain = variant.score_weight * (margin(rules, state, 0) - margin(rules, root, 0))
            results[0] = min(1.0, max(-1.0, gain))
        for level in range(depth, -1, -1):
            record = nodes[path[level]]
            record.visits += 1
            record.total += results[record.mover]
            proving = proving and (level == depth or _try_to_prove(rules, nodes, path[level]))
        for player in range(len(results)):
            place = player - top.mover + (len(results) if player < top.mover else 0)
            scratch.totals[path[1] - 1, place] += results[player]
    return moves


@kernel
def _search_all(
    rules: RuleTable,
    variant: _Variant,
    scratch: _Scratch,
    states: np.ndarray,
    budgets: np.ndarray,
    seeds: np.ndarray,
    result: SearchResult,
) -> int:
    moves = 0
    for root in range(len(states)):
        moves += _grow(rules, variant, scratch, states[root], budgets[root], seeds[root])
        top, values = scratch.nodes[0], result.values[root]
        best, chosen = (np.float32(-2), np.int32(0), np.float32(0)), 0
        for index in range(top.first_child, top.first_child + top.child_count):
            child = scratch.nodes[index]
            if (_payoff(rules, child), child.visits, child.total) > best:
                best, chosen = (_payoff(rules, child), child.visits, child.total), index
        result.actions[root], result.proven[root] = scratch.nodes[chosen].action, top.proven
        for place in range(len(values)):
            mean = scratch.totals[chosen - 1, place] / max(1, best[1]) if place else top.total / top.visits
            proven = payoff_by_winner(rules, top.winner, (top.mover + place) % len(values))
            values[place] = proven if top.proven else mean
        for index in range(top.first_child, top.first_child + top.child_count):
            child = scratch.nodes[index]
            result.visits[root, child.action] = child.visits
            result.policy[root, child.action] = max(child.visits, 1e-6) * (_payoff(rules, child) == best[0])
            if child.visits:
                value = _payoff(rules, child) if child.proven else child.total / child.visits
                result.action_values[root, child.action] = value
    return moves


class _RolloutSearch(Search):
    _variant: _Variant

    def answer(self, request: Request) -> SearchResult:
        game = self.game
        result = SearchResult.blank(len(request.states), game.action_count, (game.player_count,))
        simulations = int(request.budgets.max())
        width, scale = max(game.action_count, game.outcome_count), scale_of(game, "outcome")
        variant = self._variant._replace(
            exploration=self._variant.exploration * scale.unit,
            solve=self._variant.solve
            and not (game.is_scored or game.rules.has_payoffs),  # it proves who wins
            score_weight=scale.score_weight,
        )
        capacity = 1 + width * (1 + simulations // variant.visits_to_expand)
        require_memory(capacity * _NODE.itemsize, f"a tree of {simulations:,} simulations", "use fewer")
        scratch = _Scratch(
            np.empty(capacity, _NODE),
            np.empty(game.state_size, np.uint8),
            np.empty(game.action_count, bool),
            np.empty(width, np.int32),
            np.empty(game.rules.max_moves + 2, np.int64),
            np.empty(game.outcome_count),
            np.empty(game.player_count),
            np.empty((width, game.player_count)),
        )
        self.simulator_steps += _search_all(
            game.table, variant, scratch, request.states, request.budgets, request.seeds(), result
        )
        self._nodes = scratch.nodes
        values = result.values if game.value_shape else result.values[:, 0].copy()
        return result._replace(policy=normalised(result.policy), values=values)

    def line(self, action: int) -> list[int]:
        line, node = list[int](), self._nodes[0]
        while node["child_count"] and not self._nodes[node["first_child"]]["is_outcome"]:
            children = self._nodes[node["first_child"] :][: node["child_count"]]
            proofs = np.where(children["winner"] == children["mover"], 1, -1) * (children["winner"] >= 0)
            merits = children["visits"] + 2.0**31 * proofs  # a proof outweighs any visits
            merits = merits if line else children["action"] == action
            node = children[merits.argmax()]
            line.append(int(node["action"]))
        return line

    def _most_simulations(self, roots: int) -> int:
        return TREE_BYTES // (_NODE.itemsize * max(self.game.action_count, self.game.outcome_count))


class UCT(_RolloutSearch):
    """AlphaViT's Appendix D: C = 0.5 on sqrt(2 ln(N + 1) / n), and a leaf opens after five visits."""

    _variant = _Variant(0.5 * math.sqrt(2), 1, 5, False)

    def __init__(self, game: Game, simulations: int = 400) -> None:
        super().__init__(game, simulations)


class Solver(_RolloutSearch):
    """MCTS-Solver (Winands et al., 2008) with the constants of Go-Exploit's reference opponent."""

    _variant = _Variant(2.0, 0, 1, True)

    def __init__(self, game: Game, simulations: int = 1000) -> None:
        super().__init__(game, simulations)
