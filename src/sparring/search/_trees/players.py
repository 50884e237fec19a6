"""Each player's value in the trees, where one number does not say it all.

A node chooses by its mover's value alone, as in max-n, and the others' values follow that choice. See
Petosa and Balch, "Multiplayer AlphaZero", https://arxiv.org/abs/1910.13012

A player who has several equally good moves may favour any rival. Such a node is settled at the mean of those
moves, but it proves nothing. So the last column, the doubt, is above 0 where a value hangs on such a choice.
"""

import numba
import numpy as np

from sparring._support.compiling import inlined
from sparring.games import RuleTable, outcome
from sparring.search._trees.forest import ESTIMATE, MEAN, Forest, edges_of

_TIE = 1e-6


@inlined
def seat_count(tree: Forest) -> int:
    """It is not above 0 if the trees hold one value."""
    return tree.node_values.shape[-1] - 1


@numba.njit(inline="always")  # without reference counts, a true function may not return a view
def values_after(tree: Forest, edge: int) -> np.ndarray:
    child = tree.edges[edge].child
    return tree.end_values[edge] if child < 0 else tree.node_values[child, MEAN]


@inlined
def note_payoffs(tree: Forest, rules: RuleTable, edge: int, state: np.ndarray) -> None:
    for seat in range(seat_count(tree) + 1):
        tree.end_values[edge, seat] = outcome(rules, state, seat) if seat < seat_count(tree) else 0.0


@inlined
def note_estimates(tree: Forest, node: int, values: np.ndarray) -> None:
    """The network's `values` begin with the mover's."""
    for place in range(seat_count(tree)):
        tree.node_values[node, ESTIMATE, (tree.nodes[node].to_move + place) % len(values)] = values[place]


@inlined
def is_certain(tree: Forest, node: int) -> bool:
    """Whether the node is proven, and its mover's value hangs on nobody's favour."""
    record, edges = tree.nodes[node], edges_of(tree, node)
    is_sure = record.proven
    for index in range(len(edges) if record.proven and seat_count(tree) > 0 else 0):
        if edges[index].exact:
            has_doubt = values_after(tree, record.first_edge + index)[seat_count(tree)] > 0
            if edges[index].value >= 1 and not has_doubt and not record.rolls:
                return True
            is_sure &= not has_doubt
    return is_sure


@inlined
def follow_visits(tree: Forest, rules: RuleTable, node: int) -> None:
    if seat_count(tree) > 0:
        edges = edges_of(tree, node)
        for index in range(len(edges)):
            tree.weights[index] = 0 if edges[index].refuted else edges[index].visits
        follow_weights(tree, rules, node)


@inlined
def follow_weights(tree: Forest, rules: RuleTable, node: int) -> None:
    """Bring the others' values in line with the mover's, a mean by `tree.weights` unless it is certain."""
    record, edges, seats = tree.nodes[node], edges_of(tree, node), seat_count(tree)
    is_settled, values = record.proven or record.value <= record.floor, tree.node_values[node, MEAN]
    total = 0.0 if is_settled or record.rolls else 1.0
    for seat in range(seats):
        values[seat] = tree.node_values[node, ESTIMATE, seat] if total else 0.0
    has_doubt = not is_certain(tree, node)
    for index in range(len(edges)):
        edge, weight = edges[index], tree.weights[index]
        if is_settled:
            weight = edge.prior if record.rolls else 1.0 * (edge.exact and edge.value >= record.value - _TIE)
            has_doubt |= not edge.exact and rules.payoffs != 0  # another move may win with other partners
        if weight > 0:
            after = values_after(tree, record.first_edge + index)
            has_doubt |= after[seats] > 0
            for seat in range(seats):
                has_doubt |= not record.rolls and abs(total * after[seat] - values[seat]) > _TIE * total
                values[seat] += weight * after[seat]
            total += weight
    for seat in range(seats):
        values[seat] /= total
    values[record.to_move], values[seats] = record.value, has_doubt
