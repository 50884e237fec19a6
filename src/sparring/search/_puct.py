"""PUCT, AlphaZero's search, with KataGo's forced playouts and policy target pruning."""

import math
import time
from typing import NamedTuple

import numpy as np

from sparring._support.compiling import inlined, kernel
from sparring.games._calls import RuleTable
from sparring.search._guided import GuidedSearch
from sparring.search._leaves import Cache, Leaves, end_simulation, look_up
from sparring.search._posterior import optimised_posterior
from sparring.search._reuse import reroot
from sparring.search._search import Request, SearchResult
from sparring.search._tree import Forest, Scoring, edges_of, expand, tree_of

_SIMULATIONS_PER_CALL = 4096  # a root that needs no network still comes back to look at the clock


class Selection(NamedTuple):
    exploration: float
    inherit_value: bool  # an untried move has its parent's value, not 0


@inlined
def _select(tree: Forest, node: int, selection: Selection, forcing: float) -> int:
    """The edge with the highest Q + C P sqrt(N) / (1 + n); -1 if all that is left waits for the network."""
    record = tree.nodes[node]
    edges = edges_of(tree, node)
    scale = np.float32(selection.exploration * math.sqrt(1 + record.visits + record.pending))
    untried = record.value if selection.inherit_value else np.float32(0)
    best, best_score = -1, np.float32(-np.inf)
    for index in range(len(edges)):
        edge = edges[index]
        if edge.refuted or (edge.pending > 0 and edge.visits == 0):
            continue
        visits = edge.visits + edge.pending
        if forcing > 0 and visits > 0 and visits * visits < forcing * edge.prior * record.visits:
            return record.first_edge + index
        value = edge.value if edge.visits > 0 or edge.exact else untried
        score = value + scale * edge.prior / np.float32(1 + visits)
        if score > best_score:
            best, best_score = record.first_edge + index, score
    return best


@kernel
def _gather(
    forest: Forest,
    rules: RuleTable,
    scoring: Scoring,
    leaves: Leaves,
    cache: Cache,
    selection: Selection,
    budgets: np.ndarray,
    forcing: np.ndarray,
    leaves_per_root: int,
) -> int:
    """Simulate in each tree until enough leaves need the network. Returns the simulations begun."""
    begun = 0
    for root in range(len(budgets)):
        tree = tree_of(forest, root)
        top = tree.nodes[0]
        budget = min(budgets[root], top.visits + _SIMULATIONS_PER_CALL)
        while top.visits + top.pending < budget and top.pending < leaves_per_root and not top.proven:
            node, edge = 0, _select(tree, 0, selection, forcing[root])
            while edge >= 0 and tree.edges[edge].child >= 0 and not tree.edges[edge].exact:
                node = tree.edges[edge].child
                edge = _select(tree, node, selection, 0.0)
            if edge < 0:
                break
            waits = (
                not tree.edges[edge].exact
                and expand(tree, rules, scoring, node, edge)
                and look_up(tree, rules, leaves, cache, root, tree.edges[edge].child)
            )
            end_simulation(tree, scoring, node, edge, waits)
            begun += 1
    return begun


class PUCT(GuidedSearch):
    """AlphaZero's search. The root's own evaluation is not one of the simulations."""

    _deadline = math.inf

    def _search(self, request: Request) -> SearchResult:
        states, budgets, noisy, _ = request
        settings = self.settings
        if not (settings.reuse_tree and len(states) == 1 and reroot(self._forest, states[0])):
            self._plant(states)
        before_noise = self._tempered_roots(request)
        self._add_noise(before_noise, request)

        selection = Selection(self._exploration, settings.unvisited == "parent")
        forcing = settings.forced_playouts * noisy
        arrays = (self._forest, self.game._table, self._scoring, self._leaves, self._cache)
        while _gather(*arrays, selection, budgets, forcing, settings.leaves):
            self._evaluate()
            if time.perf_counter() > self._deadline:
                break

        roots = self._roots(len(states))
        if settings.posterior != "native":
            strength = (
                settings.posterior_scale
                * self._exploration
                / np.sqrt(np.maximum(1, roots.visits.sum(axis=1)))
            )
            completed = np.where(np.isnan(roots.action_values), roots.values[:, None], roots.action_values)
            priors = before_noise.priors * roots.playable
            reverse = settings.posterior == "reversed"
            return self._result(roots, optimised_posterior(completed, priors, strength, reverse=reverse))
        visits = roots.visits * roots.playable
        if forcing.any():
            visits = prune_visits(visits, roots.priors, roots.action_values, self._exploration, forcing)
        return self._result(roots, visits)

    def _leaves_per_root(self, simulations: int) -> int:
        return self.settings.leaves

    def _run_until(self, request: Request, deadline: float) -> SearchResult:
        self._deadline = deadline
        try:
            return self._run(request.with_budget(self._most_simulations(len(request.states))))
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
