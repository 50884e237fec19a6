"""TD(lambda) over a shallow search: self-play by alpha-beta, and a value that learns its lambda-returns.

The returns are Sutton's (1988, https://doi.org/10.1007/BF00115009). As in Baxter et al.'s TDLeaf
(https://arxiv.org/abs/cs/9901001), they are made of the search's values, not the bare network's.
With `td.afterstates` it learns the positions just before a roll, as TD-Gammon does (Tesauro, 1995,
https://doi.org/10.1145/203330.203343).
"""

from typing import TYPE_CHECKING

import numpy as np

from sparring.games import random_actions, scale_of, step_rewards
from sparring.methods._losses import Forward, log_policy, played, value_cross_entropy
from sparring.methods._method import Columns, Method, Turn
from sparring.networks import QReading
from sparring.search import AlphaBeta, Request, values_of

if TYPE_CHECKING:
    from torch import Tensor


class TemporalDifference(Method):
    heads: tuple[str, ...] = ("value",)
    search: AlphaBeta
    search_kind = AlphaBeta
    reads_legal: bool = False
    sections = ("td",)
    recipe = {
        "int8": True,
        "reward": "blended",
        "search.simulations": 1,
        "learning": {"discount": 0.995, "replay_window": 0.25},
        # Rolls do not explore a move that is never chosen. A long game gets only a few random moves so.
        "when": {"chance, alone": {"td": {"epsilon": 0.0, "early_epsilon": 0.25}}},
    }

    @property
    def reading(self) -> QReading:
        return QReading(afterstates=self.settings.td.afterstates)

    def act(self, turn: Turn) -> Columns:
        full = self.settings.search.simulations
        fast = max(1, round(self.settings.selfplay.fast_search_fraction * full))
        choices = self.search.choose(
            Request(turn.states, np.where(turn.full, full, fast), turn.full, turn.rng)
        )

        actions = choices.actions.copy()
        td = self.settings.td
        explores = turn.rng.random(len(actions)) < np.maximum(td.epsilon, td.early_epsilon / (1 + turn.ages))
        actions[explores] = random_actions(self.game.legal_masks(turn.states[explores]), turn.rng)
        return {
            "action": actions,
            "estimate": values_of(choices.scores),
            "explored": actions != choices.actions,
            "proven": choices.proven,
        }

    def targets(self, steps: Columns) -> Columns:
        """What follows a random move says nothing of the best one, so a return ends there."""
        learning = self.settings.learning
        steps = steps | {"reward": steps["reward"] + self.settings.td.move_reward}
        lambdas = np.where(steps["explored"] | steps["proven"], 0.0, learning.value_lambda)
        values = self.returns(steps, steps["estimate"], lambdas, learning.discount)
        return self._of_afterstates(steps, values) if self.settings.td.afterstates else {"value": values}

    def _of_afterstates(self, steps: Columns, values: np.ndarray) -> Columns:
        """The position after a move is worth what the move has led to, less what it gained itself."""
        game, before = self.game, steps["state"]
        after = game.step(before, steps["action"])
        onward = np.where(steps["last"], 0, np.roll(values, -1))
        returns = steps["reward"] + np.where(steps["same_mover"], onward, -onward)
        returns -= step_rewards(game, before, after, scale_of(game, self.settings.reward))
        values = np.where(game.to_move(after) == game.to_move(before), returns, -returns)
        return {"value": values, "_state": after, "_is_sample": game.is_chance(after)}

    def loss(self, network: Forward, batch: dict[str, "Tensor"]) -> dict[str, "Tensor"]:
        return {"loss": self._value_loss(network(batch["planes"])["value"], batch["value"])}

    def _value_loss(self, values: "Tensor", returns: "Tensor") -> "Tensor":
        if self.settings.td.cross_entropy:
            return value_cross_entropy(values, returns)
        return (values - returns).square().mean()


class TemporalDifferenceWithPolicy(TemporalDifference):
    """It also learns which move its search chooses, and the search spends its depth on the likely ones."""

    heads = ("policy", "value")
    reads_legal = True
    recipe = {"search.by_policy": True}

    def targets(self, steps: Columns) -> Columns:
        return super().targets(steps) | {"is_choice": ~steps["explored"]}

    def loss(self, network: Forward, batch: dict[str, "Tensor"]) -> dict[str, "Tensor"]:
        outputs = network(batch["planes"])
        value = self._value_loss(outputs["value"], batch["value"])
        chosen = played(log_policy(outputs["policy"], batch["legal"]), batch["action"])
        policy = -(chosen * batch["is_choice"]).mean()
        loss = value + self.settings.td.policy_weight * policy
        return {"loss": loss, "value_loss": value, "policy_loss": policy}
