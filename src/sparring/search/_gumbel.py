"""Gumbel search: sequential halving at the root, and completed action values.

Danihelka et al., "Policy improvement by planning with Gumbel", https://openreview.net/forum?id=bERaNdoegnO
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from sparring._support.compiling import inlined, kernel
from sparring.search._sampling import masked_softmax
from sparring.search._search import Request, SearchResult
from sparring.search._trees.forest import Forest, edges_of, tree_of
from sparring.search._trees.guided import GuidedSearch
from sparring.search._trees.leaves import accept_answers, deliver, look_up
from sparring.search._trees.roots import column_of
from sparring.search._trees.tree import back_up, draw_outcome, expand, open_node
from sparring.search._trees.workspace import workspace_at


class Sigma(NamedTuple):
    """The paper's monotone map from action values to logits."""

    visit_offset: float
    value_scale: float
    rescale: bool
    value_unit: float  # without rescaling, a value of this size counts as a win
    from_q: bool  # complete with the network's action values, not the mixed value


@functools.lru_cache(maxsize=256)
def halving_schedule(considered: int, simulations: int) -> np.ndarray:
    """For each simulation, the visit count that the root move it goes to must have."""
    phases = max(1, math.ceil(math.log2(considered)))
    parts, planned, visits, survivors = [], 0, 0, considered
    while planned < simulations:
        each = max(1, simulations // (phases * survivors))
        parts.append(np.repeat(np.arange(visits, visits + each), survivors))
        planned, visits = planned + each * survivors, visits + each
        survivors = min(considered, max(2, survivors // 2))
    return np.concatenate(parts)[:simulations]


@inlined
def _sigma_of_completed(tree: Forest, node: int, sigma: Sigma, out: np.ndarray) -> None:
    """sigma(completed Q) for each edge: an untried move gets the mixed value."""
    record, edges = tree.nodes[node], edges_of(tree, node)
    mass = weighted = 0.0
    most_visits = 0
    for index in range(len(edges)):
        if edges[index].visits > 0 and not edges[index].refuted:
            mass += edges[index].prior
            weighted += edges[index].prior * np.float64(edges[index].value)
            most_visits = max(most_visits, edges[index].visits)
    mixed = (record.estimate + (record.weight - 1) * weighted / max(mass, 1e-300)) / max(record.weight, 1)
    # Illegal moves count as untried in the range, as they do in mctx.
    lowest, highest = (mixed, mixed) if len(edges) < len(tree.mask) else (np.inf, -np.inf)
    for index in range(len(edges)):
        is_known = edges[index].visits > 0 or edges[index].exact or sigma.from_q
        out[index] = edges[index].value if is_known else mixed
        lowest, highest = min(lowest, out[index]), max(highest, out[index])
    spread = max(highest - lowest, 1e-8) if sigma.rescale else 2 * sigma.value_unit
    scale = (sigma.visit_offset + most_visits) * sigma.value_scale / spread
    for index in range(len(edges)):
        out[index] = (out[index] - highest) * scale


@inlined
def _select_at_root(tree: Forest, sigma: Sigma, scores: np.ndarray, visits: int, scratch: np.ndarray) -> int:
    """The best gumbel + logit + sigma among the moves with this many visits.

    A proof may refute all of those; then it is the best of the moves with the nearest count.
    """
    edges = edges_of(tree, 0)
    _sigma_of_completed(tree, 0, sigma, scratch)
    best, best_gap, best_score = -1, np.inf, -np.inf
    for index in range(len(edges)):
        gap, score = abs(edges[index].visits - visits), scores[column_of(tree, index)] + scratch[index]
        if not edges[index].refuted and (gap < best_gap or (gap == best_gap and score > best_score)):
            best, best_gap, best_score = index, gap, score
    return best


@inlined
def _select_below(tree: Forest, node: int, sigma: Sigma, prove: bool, scratch: np.ndarray) -> int:
    """The move whose share of the visits lies furthest under the improved policy.

    A proving search skips certain moves: the sharp policy would return to one for ever.
    """
    open_node(tree, node)
    record, edges = tree.nodes[node], edges_of(tree, node)
    _sigma_of_completed(tree, node, sigma, scratch)
    total, exponent, power = 0.0, 0.0, 1.0
    for index in range(len(edges)):
        if scratch[index] != exponent:  # all untried moves share one
            exponent, power = scratch[index], math.exp(scratch[index])
        scratch[index] = edges[index].prior * power
        total += scratch[index]
    best, best_score = -1, -np.inf
    for index in range(len(edges)):
        score = scratch[index] * (1 + record.visits) - edges[index].visits * total
        if score > best_score and not (prove and edges[index].exact):
            best, best_score = index, score
    return record.first_edge + best


@kernel
def _gather(
    address: int,
    sigma: Sigma,
    budgets: np.ndarray,
    schedules: np.ndarray,  # (roots, simulations)
    scores: np.ndarray,  # (roots, columns) gumbel + logit
    scratch: np.ndarray,
) -> int:
    """Simulate in each tree until a leaf needs the network. Returns the rows to evaluate."""
    work = workspace_at(address)
    accept_answers(work)
    for root in range(len(budgets)):
        tree = tree_of(work.forest, root)
        deliver(work, tree, True)
        top = tree.nodes[0]
        while top.visits < budgets[root] and not top.proven:
            node, edge = 0, _select_at_root(tree, sigma, scores[root], schedules[root, top.visits], scratch)
            while not tree.edges[edge].exact:
                if tree.edges[edge].child < 0:
                    is_open = expand(tree, work.rules, work.scoring, node, edge, False)
                    if not (is_open and tree.nodes[tree.edges[edge].child].rolls):
                        break
                node = tree.edges[edge].child
                if tree.nodes[node].rolls:
                    edge = draw_outcome(tree, node)
                else:
                    edge = _select_below(tree, node, sigma, work.scoring.prove, scratch)
            if not tree.edges[edge].exact and look_up(work, tree, tree.edges[edge].child):
                break
            back_up(tree, work.rules, work.scoring, node, edge, 0)
    return work.leaves.rows[0]


@kernel
def _read_sigmas(address: int, sigma: Sigma, scratch: np.ndarray, out: np.ndarray) -> None:
    for root in range(len(out)):
        tree = tree_of(workspace_at(address).forest, root)
        _sigma_of_completed(tree, 0, sigma, scratch)
        edges = edges_of(tree, 0)
        for index in range(len(edges)):
            out[root, column_of(tree, index)] = scratch[index]


class Gumbel(GuidedSearch):
    """Improves the policy even with a few simulations. With `explore`, its move is already a sample."""

    def _search(self, request: Request) -> SearchResult:
        states, budgets, noisy, rng = request.states, request.budgets, request.noisy, request.rng
        settings = self.settings
        unit, from_q = self._scoring.scale.unit, self._from_q
        sigma = Sigma(settings.visit_offset, settings.value_scale, settings.rescale_values, unit, from_q)
        self._plant(states)
        roots = self._tempered_roots(request)
        logits = np.log(np.maximum(roots.priors, 1e-300))
        scores = logits + np.where(noisy[:, None], rng.gumbel(size=logits.shape), 0.0)
        schedules = _schedules(np.minimum(roots.playable.sum(axis=1), settings.considered_moves), budgets)

        address, scratch = self._work.address, np.empty(self.game.action_count)
        while self._evaluate(_gather(address, sigma, budgets, schedules, scores, scratch)):
            pass

        roots = self._roots(len(states))
        sigmas = np.zeros(logits.shape)
        _read_sigmas(address, sigma, scratch, sigmas)
        visits = np.where(roots.playable, roots.visits, -1)
        finalists = visits == visits.max(axis=1, keepdims=True)
        actions = np.where(finalists, scores + sigmas, -np.inf).argmax(axis=1)
        return self._result(roots, masked_softmax(logits + sigmas, roots.playable), actions)


def _schedules(considered: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    schedules = np.zeros((len(budgets), budgets.max()), np.int32)
    for count, budget in set(zip(considered.tolist(), budgets.tolist(), strict=True)):
        schedules[(considered == count) & (budgets == budget), :budget] = halving_schedule(count, budget)
    return schedules
