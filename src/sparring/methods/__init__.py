"""Learning methods, and their targets as pure functions."""

from sparring.methods._alphazero import AlphaZero, RolloutTeacher
from sparring.methods._klent import improved_policy
from sparring.methods._method import METHODS, Columns, Method, Stage, TargetRule, Turn, register_method
from sparring.methods._qzero import QZero, soft_values
from sparring.methods._returns import action_returns, lambda_returns

__all__ = [
    "Columns",
    "Method",
    "Stage",
    "TargetRule",
    "Turn",
    "action_returns",
    "improved_policy",
    "lambda_returns",
    "register_method",
    "soft_values",
]
