"""PUCT, AlphaZero's search, with KataGo's forced playouts and AlphaViT's epsilon-greedy root.

Silver et al., https://arxiv.org/abs/1712.01815; for KataGo, Wu, https://arxiv.org/abs/1902.10565
"""

import math
import time

import numpy as np

from sparring._support.compiling import inlined, kernel
from sparring._support.wasm.parts import COUNT, Call, Part
from sparring.search._posterior import optimised_posterior
from sparring.search._random import uniform
from sparring.search._search import Request, SearchResult
from sparring.search._trees.forest import Forest, edges_of, tree_of
from sparring.search._trees.guided import GuidedSearch
from sparring.search._trees.leaves import accept_answers, deliver, look_up
from sparring.search._trees.reuse import has_root, reroot
from sparring.search._trees.tree import back_up, draw_outcome, expand, open_node
from sparring.search._trees.workspace import workspace_at

_SIMULATIONS_PER_CALL = 4096  # a root that needs no network still comes back to look at the clock


@inlined
def _select(tree: Forest, node: int, exploration: float, inherit_value: bool, forcing: float) -> int:
    """The edge with the highest Q + C P sqrt(N) / (1 + n); -1 if all that is left waits for the network."""
    if tree.nodes[node].rolls:
        drawn = draw_outcome(tree, node)
        return -1 if tree.edges[drawn].pending > 0 and tree.edges[drawn].visits == 0 else drawn
    open_node(tree, node)
    record, edges = tree.nodes[node], edges_of(tree, node)
    scale = np.float32(exploration) * math.sqrt(np.float32(1 + record.visits + record.pending))
    best, best_score = -1, np.float32(-np.inf)
    for index in range(len(edges)):
        edge = edges[index]
        if edge.refuted or (edge.pending > 0 and edge.visits == 0):
            continue
        visits = edge.visits + edge.pending
        if forcing > 0 and visits > 0 and visits * visits < forcing * edge.prior * record.visits:
            return record.first_edge + index
        value = record.value if inherit_value and edge.visits == 0 and not edge.exact else edge.value
        score = value + scale * edge.prior / np.float32(1 + visits)
        best, best_score = index if score > best_score else best, max(best_score, score)
    return best if best < 0 else record.first_edge + best


@inlined
def _select_at_random(tree: Forest, seed: np.ndarray) -> int:
    """Uniform over the root's edges that `_select` could give."""
    edges, chosen, count = edges_of(tree, 0), -1, 0
    for index in range(len(edges)):
        if not (edges[index].refuted or (edges[index].pending > 0 and edges[index].visits == 0)):
            count += 1
            chosen = index if uniform(seed) * count < 1 else chosen
    return chosen if chosen < 0 else tree.nodes[0].first_edge + chosen


@inlined
def _mark_pending(tree: Forest, node: int, edge: int) -> None:
    """Count a simulation that waits for the network as a visit, so that the next one goes elsewhere."""
    while node >= 0:
        tree.edges[edge].pending += 1
        tree.nodes[node].pending += 1
        node, edge = tree.nodes[node].parent, tree.nodes[node].parent_edge


@kernel
def _gather(
    address: int,
    exploration: float,
    inherit_value: bool,  # an untried move has its parent's value, not 0 or the network's
    leaves_per_root: int,
    epsilon: float,
    budgets: np.ndarray,
    forcing: np.ndarray,
    seeds: np.ndarray,
) -> int:
    """Simulate in each tree until enough leaves need the network. Returns their rows, or -1 at the end."""
    work, idle = workspace_at(address), True
    accept_answers(work)
    for root in range(len(budgets)):
        tree = tree_of(work.forest, root)
        deliver(work, tree, True)
        top, waiting = tree.nodes[0], 0
        budget = min(budgets[root], top.visits + _SIMULATIONS_PER_CALL)
        while top.visits + waiting < budget and waiting < leaves_per_root and not top.proven:
            node = 0
            while True:
                edge = _select(tree, node, exploration, inherit_value, forcing[root] if node == 0 else 0.0)
                if node == 0 and epsilon > 0 and uniform(seeds[root]) < epsilon:
                    edge = _select_at_random(tree, seeds[root])
                if edge < 0 or tree.edges[edge].exact:
                    break
                if tree.edges[edge].child < 0:
                    is_open = expand(tree, work.rules, work.scoring, node, edge, False)
                    if not (is_open and tree.nodes[tree.edges[edge].child].rolls):
                        break
                node = tree.edges[edge].child
            if edge < 0:
                break
            idle = False
            if not tree.edges[edge].exact and look_up(work, tree, tree.edges[edge].child):
                waiting += 1
                if leaves_per_root > 1:
                    _mark_pending(tree, node, edge)
            else:
                back_up(tree, work.rules, work.scoring, node, edge, 0)
    return -1 if idle else work.leaves.rows[0]


class PUCT(GuidedSearch):
    """AlphaZero's search. The root's own evaluation is not one of the simulations."""

    _deadline = math.inf

    def _search(self, request: Request) -> SearchResult:
        states, budgets, noisy = request.states, request.budgets, request.noisy
        settings, address = self.settings, self._work.address
        may_reuse = settings.reuse_tree and len(states) == 1 and self.game.is_duel
        is_planted = may_reuse and self.continues and has_root(self._forest, states[0])
        if not (is_planted or (may_reuse and reroot(self._forest, address, states[0]))):
            self._plant(states)
        before_noise = self._tempered_roots(request)
        self._add_noise(before_noise, request)

        exploration, inherit_value = self._exploration, settings.unvisited == "parent"
        leaves, epsilon = settings.leaves, settings.root_epsilon
        forcing = np.where(noisy, settings.forced_playouts, 0.0)
        seeds = request.seeds() if epsilon else np.zeros((len(states), 1), np.uint64)  # only epsilon draws
        while True:
            rows = _gather(address, exploration, inherit_value, leaves, epsilon, budgets, forcing, seeds)
            if rows < 0:
                break
            self._evaluate(rows)
            if time.perf_counter() > self._deadline:
                budgets = np.zeros_like(budgets)

        roots = self._roots(len(states))
        if settings.posterior != "native":
            simulations = np.maximum(1, roots.visits.sum(axis=1))
            strength = settings.posterior_scale * exploration / np.sqrt(simulations)
            completed = np.where(np.isnan(roots.action_values), roots.values[:, None], roots.action_values)
            priors = before_noise.priors * roots.playable
            reverse = settings.posterior == "reversed"
            return self._result(roots, optimised_posterior(completed, priors, strength, reverse=reverse))
        visits = roots.visits * roots.playable
        if forcing.any():
            visits = prune_visits(visits, roots.priors, roots.action_values, self._exploration, forcing)
        return self._result(roots, visits)

    def exported(self, most_bytes: int) -> Part:
        """`gather` takes the number of leaves, up to that of the settings."""
        part, budget = super().exported(most_bytes), np.zeros(1, np.int64)
        selection = self._exploration, self.settings.unvisited == "parent", COUNT, 0.0
        arguments = self._work.address, *selection, budget, np.zeros(1), np.zeros((1, 1), np.uint64)
        return part | {"gather": Call(_gather, arguments), "budget": budget}

    def _leaves_per_root(self, simulations: int) -> int:
        return self.settings.leaves

    def _run_until(self, request: Request, deadline: float, limit: int) -> SearchResult:
        self._deadline = deadline
        try:
            return self.answer(request.with_budget(min(limit, self._most_simulations(len(request.states)))))
        finally:
            self._deadline = math.inf


def prune_visits(
    visits: np.ndarray, priors: np.ndarray, action_values: np.ndarray, exploration: float, forcing: np.ndarray
) -> np.ndarray:
    """KataGo's policy target pruning. `forcing` (roots,) is k, or 0; the rest are (roots, actions).

    Each move but the most visited gives up as many of its forced playouts as leave its PUCT score, with
    its value held fixed, below that move's. A move that is left with one visit loses it too.
    """
    total = visits.sum(axis=1, keepdims=True)
    values = np.nan_to_num(action_values)
    bonus = exploration * priors * np.sqrt(1 + total)
    best = visits.argmax(axis=1)[:, None]
    headroom = np.take_along_axis(values + bonus / (1 + visits), best, axis=1) - values
    # The score stays below while 1 + n > bonus / headroom.
    fewest = np.floor(np.divide(bonus, headroom, out=np.full(bonus.shape, np.inf), where=headroom > 0))
    forced = np.floor(np.sqrt(forcing[:, None] * priors * total))
    pruned = np.minimum(visits, np.maximum(fewest, visits - forced))
    pruned[pruned == 1] = 0
    untouched = (np.arange(visits.shape[1]) == best) | (forcing[:, None] == 0)
    return np.where(untouched, visits, pruned)
