"""Learning methods, and their targets as pure functions."""

from sparring.methods._alphazero import AlphaZero, GumbelAlphaZero, RMCTSAlphaZero, RolloutTeacher
from sparring.methods._dqn import Dqn
from sparring.methods._klent import Klent, improved_policy
from sparring.methods._method import METHODS, Columns, Method, Stage, TargetRule, Turn, register_method
from sparring.methods._ppo import Ppo
from sparring.methods._qzero import QZero, soft_values
from sparring.methods._returns import action_returns, lambda_returns
from sparring.methods._td import TemporalDifference, TemporalDifferenceWithPolicy

__all__ = [
    "AlphaZero",
    "Columns",
    "Dqn",
    "GumbelAlphaZero",
    "Klent",
    "Method",
    "Ppo",
    "QZero",
    "RMCTSAlphaZero",
    "Stage",
    "TargetRule",
    "TemporalDifference",
    "TemporalDifferenceWithPolicy",
    "Turn",
    "action_returns",
    "improved_policy",
    "lambda_returns",
    "register_method",
    "soft_values",
]
