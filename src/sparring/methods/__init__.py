"""Learning methods, and their targets as pure functions."""

from sparring.methods._method import Columns, Method, Turn, register_method
from sparring.methods._returns import lambda_returns

__all__ = ["Columns", "Method", "Turn", "lambda_returns", "register_method"]
