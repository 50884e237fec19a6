"""What the searches that an evaluator guides have in common: memory, batches and the result."""

import contextlib
import functools
from collections.abc import Callable, Iterator

import numpy as np

from sparring._support.errors import NOT_A_NUMBER, EvaluatorError
from sparring._support.machine import require_memory
from sparring._support.wasm.parts import Call, Part
from sparring.games import OUTCOME, Game, movers_own, scale_of
from sparring.search._sampling import dirichlet, normalised, tempered
from sparring.search._search import Request, Search, SearchResult, joined
from sparring.search._trees import forest, workspace
from sparring.search._trees.leaves import deliver_to_roots, plant_all
from sparring.search._trees.roots import (
    Roots,
    by_action,
    exported_roots,
    read_others_values,
    read_roots,
    write_priors,
)
from sparring.search._trees.symmetries import exported_symmetries, under_symmetries
from sparring.search._values import NetworkEvaluator, best_values, lacks_policy, one_move_ahead, policy_logits
from sparring.settings import RewardScale, SearchSettings, completed

Evaluator = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]
"""(planes (batch, *planes_shape), legal (batch, actions)) -> (logits (batch, actions), values (batch,)).

Values are for the player to move, in -1..1. In a game with a `value_shape` they are (batch, players),
from the mover on. Action values (batch, actions) may follow, for the setting
`unvisited="network"`. The arguments are reused after the call returns.
"""

TREE_BYTES = 512 << 20  # more roots than fit in this are searched in parts


class GuidedSearch(Search):
    """`reward` is the scale of the evaluator's values.

    Finished games are scored on it, and the exploration constant is fitted to it.
    """

    def __init__(
        self,
        game: Game,
        evaluator: Evaluator,
        settings: SearchSettings | None = None,
        reward: RewardScale = "outcome",
    ) -> None:
        self.settings = completed(settings or SearchSettings(), type(self), "search")
        super().__init__(game, self.settings.simulations)
        scale, prove = scale_of(game, reward), self.settings.prove
        lookahead = self.settings.lookahead if prove else 0
        lookahead = lookahead if scale == OUTCOME and game.is_duel else min(1, lookahead)
        losers = 1 if game.rules.has_payoffs else max(1, game.player_count - 1)
        self._scoring = forest.Scoring(scale, prove, lookahead, -1 / losers + 1e-6 * (losers > 1))
        self._exploration = self.settings.exploration * scale.unit
        self._from_q = self.settings.unvisited == "network"
        self.evaluator = evaluator
        self._answer = functools.partial(_evaluation, evaluator, game, with_q=self._from_q)
        self._turns = self.settings.symmetries and len(game.symmetry_tables.planes) > 1
        if self._turns:
            self._answer = functools.partial(under_symmetries, game.symmetry_tables, self._answer)
        self._width = 2 * game.action_count if self._from_q else game.action_count
        self._cache = workspace.allocate_cache(self._width, game.value_count, self.settings.cache)
        self._allocate(0, 0)
        self._recording: tuple[np.ndarray, list[np.ndarray]] | None = None

    def forget(self) -> None:
        self._cache.keys.fill(0)
        self._leaves.rows.fill(0)
        self._forest.used.fill(0)

    def _search(self, request: Request) -> SearchResult:
        raise NotImplementedError

    def line(self, action: int) -> list[int]:
        line, node = list[int](), 0
        while node >= 0 and not self._forest.nodes[0, node]["rolls"]:
            record = self._forest.nodes[0, node]
            edges = self._forest.edges[0, record["first_edge"] :][: record["edge_count"]]
            is_proof = record["proven"] & edges["exact"] & (edges["value"] == record["value"])
            merits = np.where(edges["refuted"], 0, edges["visits"]) + np.where(is_proof, 2.0**31, 0)
            merits = merits if line else edges["action"] == action
            if not merits.any():
                break
            line.append(int(edges["action"][merits.argmax()]))
            node = int(edges["child"][merits.argmax()])
        return line

    def priors(self, result: SearchResult) -> np.ndarray:
        roots = self._roots(1)
        return by_action(roots, roots.priors, self.game.action_count)[0]

    def exported(self, most_bytes: int) -> Part:
        """For one root at a time. The caller evaluates the leaves."""
        most = max(self.simulations, most_bytes * 1024 // self._root_bytes(1024))
        self._allocate(1, most)
        state, address = np.zeros((1, self.game.state_size), np.uint8), self._work.address
        return {
            "state": state,
            "seed": self._forest.seed,
            "leaves": self._leaves._asdict(),
            "symmetries": self._turns and exported_symmetries(self.game.symmetry_tables, self._leaves.planes),
            "mostSimulations": most,
            "policyTemperature": self.settings.policy_temperature,
            "plant": Call(plant_all, (address, state)),
            "deliver": Call(deliver_to_roots, (address, 1)),
            "root": exported_roots(address, self.game.action_count),
            "_memory": self._work,
        }

    def _leaves_per_root(self, simulations: int) -> int:
        """The most rows that one root adds to a batch."""
        return 1

    def _capacity(self, simulations: int) -> int:
        """The most nodes in a tree."""
        return 1 + simulations * (1 + forest.MOST_ROLLS if self.game.outcome_count else 1)

    def _root_bytes(self, simulations: int) -> int:
        game = self.game
        nodes = self._capacity(simulations) * forest.node_bytes(game)
        leaf = workspace.leaf_bytes(game.planes_shape, game.action_count)
        return nodes + self._leaves_per_root(simulations) * leaf

    def _most_simulations(self, roots: int) -> int:
        return max(1, TREE_BYTES * 1024 // (roots * self._root_bytes(1024)) - 1)

    def answer(self, request: Request) -> SearchResult:
        roots, largest = len(request.states), int(request.budgets.max())
        size = min(roots, max(1, TREE_BYTES // self._root_bytes(largest)))
        if size > len(self._forest.nodes) or self._capacity(largest) > self._forest.nodes.shape[1]:
            require_memory(self._root_bytes(largest), f"a tree of {largest:,} simulations", "use fewer")
            self._allocate(size, largest)
        if self.game.outcome_count:
            self._forest.seed[:] = request.seeds()[0]
        results = []
        for start in range(0, roots, size):
            part = slice(start, start + size)
            results.append(self._search(request.part(part)))
            self.simulator_steps += int(self._forest.used[:, forest.STEPS].sum())
            self._forest.used[:, forest.STEPS] = 0
            if self._recording:
                wanted, record = self._recording
                record.append(self.game.pack(self._tree_states(np.flatnonzero(wanted[part]))))
        return joined(results)

    @contextlib.contextmanager
    def recording_states(self, wanted: np.ndarray, record: list[np.ndarray]) -> Iterator[None]:
        """While it lasts, the states in the trees of the `wanted` roots are packed and added to `record`."""
        self._recording = wanted, record
        try:
            yield
        finally:
            self._recording = None

    def _tree_states(self, roots: np.ndarray) -> np.ndarray:
        """The nodes of these trees, each position once for each tree. A finished game never has a node."""
        in_use = np.arange(self._forest.nodes.shape[1]) < self._forest.used[roots, forest.NODES, None]
        trees, nodes = np.nonzero(in_use & (self._forest.nodes["rolls"][roots] == 0))
        states = self._forest.states[roots[trees], nodes]
        _, first = np.unique(self.game.position_keys(states) + trees.astype(np.uint64), return_index=True)
        return states[np.sort(first)]

    def _allocate(self, roots: int, simulations: int) -> None:
        game = self.game
        self._forest = forest.allocate_forest(
            roots,
            self._capacity(simulations),
            game.action_count,
            game.state_size,
            game.outcome_count,
            game.value_count,
        )
        rows = roots * self._leaves_per_root(simulations)
        self._leaves = workspace.allocate_leaves(
            rows, game.planes_shape, game.action_count, self._width, game.value_count
        )
        self._work = workspace.pin(self._forest, self._leaves, self._cache, game.table, self._scoring)

    def _plant(self, states: np.ndarray) -> None:
        self._evaluate(plant_all(self._work.address, states))
        deliver_to_roots(self._work.address, len(states))

    def _tempered_roots(self, request: Request) -> Roots:
        """The roots, with the priors of those that explore flattened by `prior_temperature`."""
        roots = self._roots(len(request.states))
        temperature = self.settings.prior_temperature
        if temperature != 1:
            roots.priors[request.noisy] = tempered(roots.priors[request.noisy], temperature)
            write_priors(self._work.address, roots.priors)
        return roots

    def _add_noise(self, roots: Roots, request: Request) -> None:
        if self.settings.noise_weight > 0 and request.noisy.any():
            weight = np.where(request.noisy[:, None], self.settings.noise_weight, 0.0)
            noise = dirichlet(roots.priors > 0, self.settings.noise_alpha, request.rng)
            mixed = np.maximum((1 - weight) * roots.priors + weight * noise, 1e-30)
            write_priors(self._work.address, mixed)

    def _evaluate(self, rows: int) -> bool:
        """Send the gathered leaves to the evaluator. False if there were none."""
        if rows:
            leaves = self._leaves
            if lacks_policy(self.evaluator):
                answers = self._answer_by_children(self.evaluator, rows)
            else:
                answers = self._answer(leaves.planes[:rows], leaves.legal[:rows])
            leaves.logits[:rows], leaves.values[:rows] = answers[0], answers[1].reshape(rows, -1)
            if self.settings.policy_temperature != 1:
                leaves.logits[:rows, : self.game.action_count] /= self.settings.policy_temperature
            self.evaluations += rows
        return rows > 0

    def _answer_by_children(self, evaluator: NetworkEvaluator, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Without a policy, the children's values give a leaf's prior, and the best of them its value."""
        states = self._forest.states.reshape(-1, self.game.state_size)
        places = (self._leaves.states[:rows] - states.ctypes.data) // self.game.state_size
        values = one_move_ahead(self.game, evaluator, self._scoring.scale, states[places])
        return policy_logits(movers_own(self.game, values), self._scoring.scale), best_values(
            self.game, values
        )

    def _roots(self, count: int) -> Roots:
        return read_roots(self._work.address, self._forest, count)

    def _result(self, roots: Roots, weights: np.ndarray, actions: np.ndarray | None = None) -> SearchResult:
        """The result for a search's weights over the moves. Proofs overrule them."""
        weights = np.where(roots.proven[:, None], 1.0, weights) * roots.playable
        untried = weights.sum(axis=1, keepdims=True) == 0  # all that it tried was refuted
        policy = normalised(np.where(untried, roots.priors * roots.playable, weights))
        tie_break = np.nan_to_num(roots.action_values, nan=-2.0) + 1e-6 * roots.priors
        best = np.where(policy == policy.max(axis=1, keepdims=True), tie_break, -np.inf).argmax(axis=1)
        values = roots.values
        if self.game.value_shape:
            values = values[:, None].repeat(self.game.value_count, axis=1)
            read_others_values(self._work.address, best, values)
        if actions is not None:
            best = np.where(roots.playable[np.arange(len(best)), actions], actions, best)
        count = self.game.action_count
        return SearchResult(
            roots.actions[np.arange(len(best)), best],
            by_action(roots, policy.astype(np.float32), count),
            values,
            by_action(roots, roots.action_values.astype(np.float32), count, np.nan),
            by_action(roots, roots.visits, count),
            roots.certain,
        )


def checked_evaluation(
    evaluator: Evaluator, game: Game, planes: np.ndarray, legal: np.ndarray
) -> tuple[np.ndarray, ...]:
    logits, values, *more = (part.astype(np.float32) for part in _answers(evaluator, game, planes, legal))
    if not (logits.max() < np.inf and np.isfinite(values.sum())):  # a logit of -inf is a probability of 0
        raise EvaluatorError(NOT_A_NUMBER)
    return logits, values, *more


def _answers(evaluator: Evaluator, game: Game, planes: np.ndarray, legal: np.ndarray) -> list[np.ndarray]:
    answers, shape = list(map(np.asarray, evaluator(planes, legal))), (len(legal), *game.value_shape)
    if answers[0].shape != legal.shape or answers[1].shape != shape:
        raise EvaluatorError(
            f"the evaluator must return logits {legal.shape} and values {shape}, "
            f"not {answers[0].shape} and {answers[1].shape}"
        )
    return answers


def _evaluation(
    evaluator: Evaluator, game: Game, planes: np.ndarray, legal: np.ndarray, with_q: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The logits, `with_q` followed in each row by the action values, and the values."""
    logits, values, *more = _answers(evaluator, game, planes, legal)
    if with_q and (not more or more[0].shape != legal.shape):
        raise EvaluatorError(
            f"unvisited=network needs action values {legal.shape} as the evaluator's third answer"
        )
    return np.hstack([logits, more[0]]) if with_q else logits, values
