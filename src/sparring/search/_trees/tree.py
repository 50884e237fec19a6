"""The steps that every search takes in its trees."""

import math

import numpy as np

from sparring._support.compiling import inlined, prefetch
from sparring.games import (
    IS_CHANCE,
    IS_OVER,
    TO_MOVE,
    RuleTable,
    banked,
    copy_state,
    fill_legal,
    fill_odds,
    pick_outcome,
    reward,
    step,
)
from sparring.search._fixed_depth import FORCED_WIN, search_for_forced_end
from sparring.search._random import uniform
from sparring.search._trees.forest import (
    ANSWERED,
    EDGES,
    MEAN,
    MOST_ROLLS,
    NODES,
    STEPS,
    Forest,
    Scoring,
    edges_of,
)
from sparring.search._trees.players import follow_visits, note_payoffs, seat_count

_GOLDEN = (5**0.5 - 1) / 2
_ALMOST_A_WIN = 0.9999
_MIN_PRIOR = 1e-30  # keeps the logarithm of every legal move's prior finite


@inlined
def open_node(tree: Forest, node: int) -> None:
    """Make the priors: a softmax over the legal moves alone. Most nodes stay leaves and never need them."""
    if tree.nodes[node].opened:
        return
    tree.nodes[node].opened, edges = True, edges_of(tree, node)
    prefetch(tree.states[node], 0), prefetch(tree.states[node], 64)
    highest, total = np.float32(-1e30), np.float32(0)
    for index in range(len(edges)):
        highest = max(highest, edges[index].prior)
    for index in range(len(edges)):
        edges[index].prior = max(math.exp(edges[index].prior - highest), np.float32(_MIN_PRIOR))
        total += edges[index].prior
    for index in range(len(edges)):
        edges[index].prior /= total


@inlined
def value_for(tree: Forest, node: int, child: int) -> float:
    """A child's value for the player to move in `node`. In a duel, the other's value is its negative."""
    if tree.nodes[node].to_move == tree.nodes[child].to_move:
        return tree.nodes[child].value
    if seat_count(tree) > 0:
        return tree.node_values[child, MEAN, tree.nodes[node].to_move]
    return -tree.nodes[child].value


@inlined
def settle(edge: np.record, value: float, distance: int, scoring: Scoring) -> None:
    edge.value, edge.distance, edge.exact = value, distance, True
    edge.refuted = scoring.prove and value <= scoring.loss


@inlined
def settle_by_child(tree: Forest, scoring: Scoring, node: int, edge: np.record) -> None:
    settle(edge, value_for(tree, node, edge.child), tree.nodes[edge.child].distance + 1, scoring)
    if tree.nodes[node].rolls:  # chance does not avoid a loss
        edge.refuted = False


@inlined
def from_root(tree: Forest, scoring: Scoring, value: float, worth_so_far: float) -> float:
    """A position's own value as the tree holds it. No score is so high that it proves anything."""
    if not scoring.scale.score_weight:
        return value
    return min(_ALMOST_A_WIN, max(-_ALMOST_A_WIN, value + worth_so_far - tree.nodes[0].banked))


@inlined
def _settle_by_result(
    tree: Forest, rules: RuleTable, scoring: Scoring, node: int, edge: int, state: np.ndarray
) -> None:
    value = reward(rules, state, tree.nodes[node].to_move, scoring.scale)
    settle(tree.edges[edge], from_root(tree, scoring, value, banked(rules, state, scoring.scale)), 1, scoring)
    note_payoffs(tree, rules, edge, state)


@inlined
def draw_outcome(tree: Forest, node: int) -> int:
    """The edge for a chance node's next simulation. Steps of the golden ratio keep close to the odds."""
    record, edges = tree.nodes[node], edges_of(tree, node)
    fraction, index = (record.phase + (record.visits + record.pending) * _GOLDEN) % 1, 0
    while index < len(edges) - 1 and fraction >= edges[index].prior:
        fraction -= edges[index].prior
        index += 1
    return record.first_edge + index


@inlined
def _try_to_prove_chance(tree: Forest, node: int) -> None:
    record, edges = tree.nodes[node], edges_of(tree, node)
    total = mass = 0.0
    distance = 0
    for index in range(len(edges)):
        if not edges[index].exact:
            return
        total += np.float64(edges[index].prior) * edges[index].value
        mass += edges[index].prior
        distance = max(distance, edges[index].distance)
    if record.rolls < MOST_ROLLS:
        record.proven, record.value, record.distance = True, total / mass, distance


@inlined
def rank(edge: np.record) -> float:
    """Orders certain moves: by value, then the quickest win or the slowest loss."""
    return edge.value * (1.0 - 1e-9 * edge.distance)


@inlined
def try_to_prove(tree: Forest, node: int) -> None:
    """A node is proven by one move that surely wins the most, or when all its moves are certain."""
    if tree.nodes[node].rolls:
        _try_to_prove_chance(tree, node)
        return
    edges = edges_of(tree, node)
    best, certain = -1, 0
    for index in range(len(edges)):
        if edges[index].exact:
            certain += 1
            if best < 0 or rank(edges[index]) > rank(edges[best]):
                best = index
    if best < 0:
        return
    record = tree.nodes[node]
    record.floor, record.value = edges[best].value, max(record.value, edges[best].value)
    if certain == len(edges) or edges[best].value >= 1:
        record.proven, record.value, record.distance = True, edges[best].value, edges[best].distance


@inlined
def _look_ahead(tree: Forest, rules: RuleTable, scoring: Scoring, node: int) -> None:
    """Settle the moves that end the game; then, if need be, those that win or lose by force soon after."""
    record, edges, after = tree.nodes[node], edges_of(tree, node), tree.stack.states[0]
    for sweep in range(min(2, scoring.lookahead)):
        for index in range(len(edges)):
            if edges[index].exact:
                continue
            copy_state(tree.states[node], after)
            step(rules, after, edges[index].action)
            tree.used[STEPS] += 1
            if after[IS_OVER]:
                _settle_by_result(tree, rules, scoring, node, record.first_edge + index, after)
            elif sweep == 1 and not after[IS_CHANCE]:
                score, _, moves = search_for_forced_end(rules, tree.stack, scoring.lookahead - 1)
                tree.used[STEPS] += moves
                if score != 0:
                    value = np.sign(score) if after[TO_MOVE] == record.to_move else -np.sign(score)
                    settle(edges[index], value, 1 + FORCED_WIN - int(abs(score)), scoring)
        try_to_prove(tree, node)
        if record.proven:
            follow_visits(tree, rules, node)
            return


@inlined
def _blank_edge(edge: np.record, action: int, prior: float) -> None:
    edge.action, edge.child, edge.prior, edge.value = action, -1, prior, 0.0
    edge.visits = edge.pending = edge.distance = 0
    edge.exact = edge.refuted = False


@inlined
def _add_outcomes(tree: Forest, rules: RuleTable, state: np.ndarray, first: int) -> int:
    fill_odds(rules, state, tree.odds)
    count = 0
    for outcome in range(len(tree.odds)):
        if tree.odds[outcome] > 0:
            _blank_edge(tree.edges[first + count], outcome, tree.odds[outcome])
            count += 1
    return count


@inlined
def _add_edges(tree: Forest, first: int) -> int:
    """One for each move in `tree.mask`. Returns their number."""
    count = 0
    for action in range(len(tree.mask)):
        if tree.mask[action]:
            _blank_edge(tree.edges[first + count], action, 0.0)
            count += 1
    if count == 0:
        raise ValueError("no legal move in an unfinished game")
    return count


@inlined
def _add_node(
    tree: Forest, rules: RuleTable, scoring: Scoring, parent: int, parent_edge: int, stays_a_leaf: bool
) -> int:
    """Make a node of the next free state, and leave its legal moves in `tree.mask`."""
    node, first = tree.used[NODES], tree.used[EDGES]
    state = tree.states[node]
    record = tree.nodes[node]
    if state[IS_CHANCE]:
        count = _add_outcomes(tree, rules, state, first)
        record.rolls, record.phase = tree.nodes[parent].rolls + 1, uniform(tree.seed)
    else:
        fill_legal(rules, state, tree.mask)
        needs_edges = scoring.lookahead >= 1 or not stays_a_leaf
        count = _add_edges(tree, first) if needs_edges else 0
        record.rolls = 0
    record.first_edge, record.edge_count, record.row, record.opened = first, count, -1, record.rolls > 0
    record.banked = banked(rules, state, scoring.scale)
    record.parent, record.parent_edge = parent, parent_edge
    record.total = record.estimate = record.value = 0.0
    record.weight = record.visits = record.pending = record.distance = 0
    record.to_move, record.proven, record.floor = state[TO_MOVE], False, -np.inf
    tree.used[NODES] += 1
    tree.used[EDGES] += count
    # With many trees, the memory of the next node has left the processor's cache.
    prefetch(tree.nodes, (node + 2) * tree.nodes.itemsize)
    for line in range(3):
        prefetch(tree.edges, (first + count) * tree.edges.itemsize + 64 * (line + 1))
        prefetch(tree.states[node], len(state) + 64 * line)

    if scoring.lookahead >= 1 and not record.rolls:
        _look_ahead(tree, rules, scoring, node)
    return node


@inlined
def plant(tree: Forest, rules: RuleTable, scoring: Scoring, state: np.ndarray) -> None:
    """Empty the tree and make `state` its root."""
    tree.used[NODES] = tree.used[EDGES] = tree.used[ANSWERED] = 0
    copy_state(state, tree.states[0])
    _add_node(tree, rules, scoring, -1, -1, False)


@inlined
def expand(
    tree: Forest, rules: RuleTable, scoring: Scoring, node: int, edge: int, stays_a_leaf: bool
) -> bool:
    """Play a move that has no child yet. True if the child is open; else the edge is exact."""
    record = tree.edges[edge]
    state = tree.states[tree.used[NODES]]
    copy_state(tree.states[node], state)
    step(rules, state, record.action)
    tree.used[STEPS] += 1
    while state[IS_CHANCE] and tree.nodes[node].rolls == MOST_ROLLS and not state[IS_OVER]:
        fill_odds(rules, state, tree.odds)
        step(rules, state, pick_outcome(tree.odds, uniform(tree.seed)))
    if state[IS_OVER]:
        _settle_by_result(tree, rules, scoring, node, edge, state)
        if tree.nodes[node].rolls:
            record.refuted = False
        return False
    child = _add_node(tree, rules, scoring, node, edge, stays_a_leaf)
    record.child = child
    if tree.nodes[child].proven:
        settle_by_child(tree, scoring, node, record)
    return not record.exact


@inlined
def back_up(tree: Forest, rules: RuleTable, scoring: Scoring, node: int, edge: int, pending: int) -> None:
    """Count one simulation from `edge` up to the root. `pending` is 1 if it was marked as such.

    Each edge takes its child's mean. Without proofs that is the usual running mean of the leaves;
    with them, a refuted move no longer drags down the values above it.
    """
    while node >= 0:
        record, move = tree.nodes[node], tree.edges[edge]
        total, weight, visits = record.total, record.weight, move.visits
        if not move.refuted:
            total, weight = total - visits * np.float64(move.value), weight - visits
        if not move.exact:
            move.value = value_for(tree, node, move.child)
            if tree.nodes[move.child].proven:
                settle_by_child(tree, scoring, node, move)
        if not move.refuted:
            total, weight = total + (visits + 1) * np.float64(move.value), weight + visits + 1
        record.total, record.weight, record.visits, move.visits = total, weight, record.visits + 1, visits + 1
        move.pending -= pending
        record.pending -= pending
        if not record.proven:
            record.value = max(np.float32(total) / np.float32(weight), record.floor)
        if scoring.prove and move.exact:
            try_to_prove(tree, node)
        follow_visits(tree, rules, node)
        node, edge = record.parent, record.parent_edge
