"""The errors that Sparring raises on purpose. Each message is one line that names the cause."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """What the user gave is wrong. The command line exits with status 2."""


class IllegalMoveError(InputError):
    """A move is unknown to the game, or not legal in its position."""


class RulesError(InputError):
    """A game's rules break the contract."""


NOT_A_NUMBER = "the network's output is not a number"


class EvaluatorError(RuntimeError):
    """A network or an evaluator function gave a wrong shape, or something that is not a number."""


class EngineError(RuntimeError):
    """An outside engine hung, died or refused a command. Its process has been ended."""


class TrainingError(RuntimeError):
    """Training cannot go on. The last checkpoint is whole."""


class WorkerError(TrainingError):
    """Another process of the run failed in a way that the run cannot make good."""


def quote(text: object, limit: int = 60) -> str:
    """User's text for a message: quoted, on one line, control characters escaped, cut to length."""
    text = str(text)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name[:100].lower(), choices, n=1)
    if nearest:
        return InputError(f"unknown {what} {quote(name)}; did you mean {quote(nearest[0])}?")
    return InputError(f"unknown {what} {quote(name)}; choose from: {', '.join(choices) or 'none'}")
