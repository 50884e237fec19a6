"""Batched searches over any game and any evaluator function. None of this imports PyTorch."""

from sparring.search._alphabeta.scores import values_of
from sparring.search._alphabeta.search import AlphaBeta
from sparring.search._bare import BareEvaluator, RandomMoves
from sparring.search._gumbel import Gumbel
from sparring.search._kinds import SEARCHES, register_search
from sparring.search._minimax import Minimax
from sparring.search._posterior import optimised_posterior
from sparring.search._puct import PUCT
from sparring.search._rmcts import RMCTS
from sparring.search._rollouts import UCT, Solver
from sparring.search._sampling import masked_softmax, normalised, sample_actions, tempered
from sparring.search._search import Request, Search, SearchResult, joined
from sparring.search._trees.forest import node_bytes
from sparring.search._trees.guided import TREE_BYTES, Evaluator, GuidedSearch
from sparring.search._values import (
    POLICY_SIGNATURE,
    VALUE_SIGNATURE,
    NetworkEvaluator,
    ValueKernel,
    action_values,
    expected_values,
)

__all__ = [
    "PUCT",
    "RMCTS",
    "UCT",
    "AlphaBeta",
    "Evaluator",
    "GuidedSearch",
    "Gumbel",
    "Minimax",
    "Search",
    "SearchResult",
    "Solver",
    "masked_softmax",
    "optimised_posterior",
    "register_search",
    "sample_actions",
]
