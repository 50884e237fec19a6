"""RMCTS: breadth-first search with optimised posterior policies.

Frankston and Howard, https://arxiv.org/abs/2601.01301
Algorithm 2 runs as two sweeps over each tree's nodes, which lie in order of depth: forward to hand
out the simulations, then backward for the values. A node's `pending` is what it has yet to hand out.
A chance node hands them out by its outcomes' odds, and keeps none for itself.
"""

import math

import numpy as np

from sparring._support.compiling import inlined, kernel
from sparring.search._posterior import optimise, optimised_posterior
from sparring.search._random import uniform
from sparring.search._search import Request, SearchResult
from sparring.search._trees.forest import NODES, Forest, edges_of, tree_of
from sparring.search._trees.guided import GuidedSearch
from sparring.search._trees.leaves import accept_answers, deliver, look_up
from sparring.search._trees.players import follow_weights, seat_count
from sparring.search._trees.tree import expand, open_node, settle_by_child, try_to_prove, value_for
from sparring.search._trees.workspace import workspace_at


@inlined
def assign_simulations(weights: np.ndarray, simulations: int, offset: float, counts: np.ndarray) -> None:
    """Algorithm 3: count the points offset, offset + 1, ... that fall in each action's stretch."""
    total = 0.0
    for index in range(len(weights)):
        total += weights[index]
    reached, assigned = 0.0, 0
    for index in range(len(weights)):
        reached += weights[index]  # it ends on exactly `total`, so rounding loses no simulation
        passed = simulations if reached == total else math.ceil(simulations * (reached / total) - offset)
        counts[index] = passed - assigned
        assigned = passed


@kernel
def _hand_out(
    address: int,
    guides: np.ndarray,  # (roots, edges) the policy that a later pass follows
    cursors: np.ndarray,  # (roots,) the next node to hand out its simulations
    seeds: np.ndarray,
    scratch: np.ndarray,  # (2, actions)
    is_last_pass: bool,
) -> int:
    """Go through each tree until a node that waits for the network: that is one depth. Returns its rows."""
    work = workspace_at(address)
    accept_answers(work)
    for root in range(len(cursors)):
        tree = tree_of(work.forest, root)
        deliver(work, tree, False)
        while cursors[root] < tree.used[NODES]:
            node = cursors[root]
            record, edges = tree.nodes[node], edges_of(tree, node)
            if record.weight == 0 and not record.proven and not record.rolls:
                break
            cursors[root] += 1
            simulations, record.pending = record.pending, 0
            if simulations == 0 or record.proven:
                continue
            open_node(tree, node)
            weights, counts = scratch[0, : len(edges)], scratch[1]
            for index in range(len(edges)):
                place = record.first_edge + index
                if record.visits == 0:
                    guides[root, place] = edges[index].prior
                weights[index] = 0.0 if edges[index].refuted else max(guides[root, place], 1e-30)
            assign_simulations(weights, simulations, uniform(seeds[root]), counts)
            record.visits += simulations

            for index in range(len(edges)):
                edge, count = edges[index], int(counts[index])
                edge.visits += count
                if count == 0 or edge.exact:
                    continue
                if edge.child >= 0:  # evaluated in an earlier pass, so it costs nothing now
                    tree.nodes[edge.child].pending = count
                    continue
                # In a wide game most nodes get one simulation, and edges would be most of their cost.
                stays_a_leaf = count == 1 and is_last_pass
                if expand(tree, work.rules, work.scoring, node, record.first_edge + index, stays_a_leaf):
                    tree.nodes[edge.child].pending = count
                    if not tree.nodes[edge.child].rolls:
                        tree.nodes[edge.child].pending -= 1
                        look_up(work, tree, edge.child)
    return work.leaves.rows[0]


@inlined
def _takes_part(edge: np.record) -> bool:
    return edge.visits > 0 and edge.prior > 0 and not edge.refuted


@inlined
def _expectation(edges: np.ndarray, simulations: int, all_were_tried: bool) -> float:
    """Outcomes are weighed by the odds if possible, else by their simulations, which have no bias."""
    total = 0.0
    for index in range(len(edges)):
        total += edges[index].value * (
            edges[index].prior if all_were_tried else edges[index].visits / simulations
        )
    return total


@inlined
def _steer(guides: np.ndarray, edges: np.ndarray, posterior: np.ndarray, weight: float) -> None:
    """Move the next pass's policy toward the `posterior`, which lists only the edges that take part."""
    place = 0
    for index in range(len(edges)):
        share = 0.0
        if _takes_part(edges[index]):
            share = posterior[place]
            place += 1
        guides[index] += weight * (share - guides[index])


@inlined
def _weigh_edges(tree: Forest, node: int, posterior: np.ndarray) -> None:
    """As they count in the node's value. The `posterior` lists only the edges that take part."""
    record, edges, place = tree.nodes[node], edges_of(tree, node), 0
    by_visits = record.rolls and len(posterior) < len(edges)
    for index in range(len(edges)):
        tree.weights[index] = 0.0
        if _takes_part(edges[index]):
            tree.weights[index] = edges[index].visits if by_visits else record.visits * posterior[place]
            place += 1


@kernel
def _solve(
    address: int,
    guides: np.ndarray,
    roots: int,
    exploration: float,
    reverse: bool,
    posterior_weight: float,
    scratch: np.ndarray,
) -> None:
    """Lines 12 to 17 of Algorithm 2, children before parents."""
    forest, _, _, rules, scoring = workspace_at(address)
    for root in range(roots):
        tree = tree_of(forest, root)
        for node in range(tree.used[NODES] - 1, -1, -1):
            record, edges = tree.nodes[node], edges_of(tree, node)
            if record.visits == 0 or record.proven:
                continue
            tried = 0  # few of a wide node's moves are, so they are packed together
            for index in range(len(edges)):
                edge = edges[index]
                if edge.child >= 0 and not edge.exact:
                    edge.value = value_for(tree, node, edge.child)
                    if tree.nodes[edge.child].proven:
                        settle_by_child(tree, scoring, node, edge)
                if _takes_part(edge):
                    scratch[0, tried], scratch[1, tried] = edge.value, edge.prior
                    tried += 1
            if scoring.prove:
                try_to_prove(tree, node)
            values, policy = scratch[0, :tried], scratch[1, :tried]
            if record.rolls and not record.proven:
                record.value = _expectation(edges, record.visits, tried == len(edges))
            elif tried and not record.proven:
                optimise(values, policy, exploration / math.sqrt(record.visits), reverse)
                expected = 0.0
                for index in range(tried):
                    expected += policy[index] * values[index]
                if posterior_weight > 0:
                    _steer(guides[root, record.first_edge :], edges, policy, posterior_weight)
                mean = (record.estimate + record.visits * expected) / (1 + record.visits)
                record.value = max(mean, record.floor)
            if seat_count(tree) > 0:
                _weigh_edges(tree, node, policy)
                follow_weights(tree, rules, node)


class RMCTS(GuidedSearch):
    """One network batch for each depth, over all roots. The root's evaluation is one of the simulations."""

    def _search(self, request: Request) -> SearchResult:
        settings, count = self.settings, len(request.states)
        self._plant(request.states)
        self._add_noise(self._tempered_roots(request), request)
        exploration, reverse = settings.posterior_scale * self._exploration, settings.posterior == "reversed"

        seeds, scratch = request.seeds(), np.empty((2, max(self.game.action_count, self.game.outcome_count)))
        address = self._work.address
        for number in range(settings.passes):
            shares = (request.budgets - 2 + settings.passes - number) // settings.passes
            self._forest.nodes["pending"][:count, 0] = shares
            cursors = np.zeros(count, np.int64)
            is_last_pass = number == settings.passes - 1
            while self._evaluate(_hand_out(address, self._guides, cursors, seeds, scratch, is_last_pass)):
                pass
            weight = 0.0 if is_last_pass else settings.posterior_weight
            _solve(address, self._guides, count, exploration, reverse, weight, scratch)

        roots = self._roots(count)
        tried = roots.priors * roots.playable * (roots.visits > 0)
        strength = exploration / np.sqrt(np.maximum(1, request.budgets - 1))
        return self._result(roots, optimised_posterior(roots.action_values, tried, strength, reverse=reverse))

    def _leaves_per_root(self, simulations: int) -> int:
        return max(1, simulations)

    def _root_bytes(self, simulations: int) -> int:
        return super()._root_bytes(simulations) + 4 * self._capacity(simulations) * self.game.action_count

    def _allocate(self, roots: int, simulations: int) -> None:
        super()._allocate(roots, simulations)
        self._guides = np.empty(self._forest.edges.shape, np.float32)
