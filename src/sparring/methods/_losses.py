"""Pieces that several methods' losses share."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from torch import Tensor

Forward = Callable[["Tensor"], dict[str, "Tensor"]]
"""Planes -> each head's output, with gradients."""

ILLEGAL = -1e9  # finite, so that a probability of 0 times its logarithm is 0
_ALMOST_HALF = 0.5 - 1e-6  # so that a value of -1 or 1 has a finite loss


def log_policy(logits: "Tensor", legal: "Tensor") -> "Tensor":
    return logits.masked_fill(~legal, ILLEGAL).log_softmax(1)


def played(by_action: "Tensor", actions: "Tensor") -> "Tensor":
    """(batch,) out of (batch, actions)."""
    return by_action.gather(1, actions[:, None])[:, 0]


def value_cross_entropy(values: "Tensor", returns: "Tensor") -> "Tensor":
    """-1..1 is read as a probability. The squared error's gradient fades near either end; this does not."""
    chances, wanted = 0.5 + _ALMOST_HALF * values, 0.5 + 0.5 * returns.clamp(-1, 1)
    return -(wanted * chances.log() + (1 - wanted) * (1 - chances).log()).mean()


def mean_entropy(log_probabilities: "Tensor") -> "Tensor":
    """It is only logged, and has no gradient."""
    logs = log_probabilities.detach()
    return -(logs.exp() * logs).sum(1).mean()
