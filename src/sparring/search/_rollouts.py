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
    Game,
    RuleTable,
    copy_state,
    fill_odds,
    list_actions,
    margin,
    outcome,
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
        ("total", "f4"),  # like `outcome`, for the player who moved into the node
        ("visits", "i4"),
        ("first_child", "i4"),
        ("child_count", "i2"),
        ("action", "i2"),
        ("mover", "i1"),
        ("outcome", "i1"),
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
        child.total, child.visits, child.child_count, child.outcome, child.proven = 0.0, 0, 0, 0, False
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
def _select(nodes: np.ndarray, node: int, variant: _Variant) -> int:
    parent = nodes[node]
    scale = np.float32(variant.exploration * math.sqrt(math.log(max(1, parent.visits + variant.log_offset))))
    best, best_score = -1, np.float32(-np.inf)
    for index in range(parent.first_child, parent.first_child + parent.child_count):
        child = nodes[index]
        if child.visits == 0:
            return index
        visits = np.float32(child.visits)
        score = (
            np.float32(child.outcome) if child.proven else (child.total + scale * math.sqrt(visits)) / visits
        )
        if score > best_score:
            best, best_score = index, score
    return best


@inlined
def _try_to_prove(nodes: np.ndarray, node: int) -> bool:
    """Proven by one child that wins for its mover, or by all of them. Outcomes must all agree."""
    parent = nodes[node]
    best, worst, all_proven = -1, 1, True
    for index in range(parent.first_child, parent.first_child + parent.child_count):
        all_proven &= nodes[index].proven
        if nodes[index].proven:
            best, worst = max(best, nodes[index].outcome), min(worst, nodes[index].outcome)
    if nodes[parent.first_child].is_outcome and not (all_proven and best == worst):
        return False
    if all_proven or best == 1:
        parent.proven = True
        parent.outcome = best if nodes[parent.first_child].mover == parent.mover else -best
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
    """Build the tree of one root. Returns the moves played."""
    nodes, state, path = scratch.nodes, scratch.state, scratch.path
    top = nodes[0]
    top.total, top.visits, top.mover, top.outcome, top.proven = 0.0, 0, root[TO_MOVE], 0, False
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
            node = _roll(rules, scratch, seed, node) if state[IS_CHANCE] else _select(nodes, node, variant)
            step(rules, state, nodes[node].action)
            depth += 1
            path[depth] = node
        leaf = nodes[node]
        if variant.solve and state[IS_OVER]:
            leaf.proven, leaf.outcome = True, outcome(state, leaf.mover)
        proving = leaf.proven
        moves += (
            depth
            if proving
            else depth + roll_out(rules, state, scratch.mask, scratch.actions, scratch.odds, seed)
        )
        result = leaf.outcome if proving else outcome(state, leaf.mover)
        if variant.score_weight:
            result = min(
                1.0, max(-1.0, variant.score_weight * (margin(rules, state, 0) - margin(rules, root, 0)))
            )
        for level in range(depth, -1, -1):
            record = nodes[path[level]]
            record.visits += 1
            record.total += result if record.mover == leaf.mover else -result
            proving = proving and (level == depth or _try_to_prove(nodes, path[level]))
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
        top = scratch.nodes[0]
        result.values[root] = top.outcome if top.proven else top.total / top.visits
        result.proven[root] = top.proven
        best = (np.int8(-2), np.int32(0), np.float32(0))
        for index in range(top.first_child, top.first_child + top.child_count):
            child = scratch.nodes[index]
            if (child.outcome, child.visits, child.total) > best:
                best, result.actions[root] = (child.outcome, child.visits, child.total), child.action
        for index in range(top.first_child, top.first_child + top.child_count):
            child = scratch.nodes[index]
            result.visits[root, child.action] = child.visits
            result.policy[root, child.action] = max(child.visits, 1e-6) if child.outcome == best[0] else 0
            if child.visits:
                value = child.outcome if child.proven else child.total / child.visits
                result.action_values[root, child.action] = value
    return moves


class _RolloutSearch(Search):
    _variant: _Variant

    def answer(self, request: Request) -> SearchResult:
        game, result = self.game, SearchResult.blank(len(request.states), self.game.action_count)
        simulations = int(request.budgets.max())
        width, variant = max(game.action_count, game.outcome_count), self._variant
        if game.player_count == 1:  # scores differ less than a win and a loss, and prove nothing
            scale = scale_of(game, "outcome")
            variant = variant._replace(
                exploration=variant.exploration * scale.unit, solve=False, score_weight=scale.score_weight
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
        )
        self.simulator_steps += _search_all(
            game.table, variant, scratch, request.states, request.budgets, request.seeds(), result
        )
        self._nodes = scratch.nodes
        return result._replace(policy=normalised(result.policy))

    def line(self, action: int) -> list[int]:
        line, node = list[int](), self._nodes[0]
        while node["child_count"] and not self._nodes[node["first_child"]]["is_outcome"]:
            children = self._nodes[node["first_child"] :][: node["child_count"]]
            merits = children["visits"] + 2.0**31 * children["outcome"]  # a proof outweighs any visits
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
