"""What QZero and DQN share: one Q network, fitted to a one-step backup from a target network."""

from typing import TYPE_CHECKING

import numpy as np

from sparring.games import movers_own, turned
from sparring.methods._losses import Forward, log_policy, mean_entropy, played
from sparring.methods._method import Columns, Method

if TYPE_CHECKING:
    from torch import Tensor

_COLLAPSED = 1e-3  # of a win
_GRACE_UPDATES = 200  # a new network gives one value everywhere


class QLearning(Method):
    heads = ("action_values",)

    def targets(self, steps: Columns) -> Columns:
        signs = np.where(steps["last"], 0, np.where(steps["same_mover"], 1, -1))
        targets = {"reward": steps["reward"], "next_sign": signs.astype(np.int8)}
        if self.game.value_shape:  # where the next position's values have each of this one's players
            movers, places = (
                self.game.to_move(steps["state"]),
                np.arange(self.game.player_count, dtype=np.int8),
            )
            targets["next_places"] = turned(np.tile(places, (len(movers), 1)), movers - np.roll(movers, -1))
        return targets

    def next_values(self, action_values: "Tensor", legal: "Tensor") -> "Tensor":
        """What the next states (batch,) are worth to the player who moves in them."""
        raise NotImplementedError

    def wanted(self, batch: dict[str, "Tensor"]) -> "Tensor":
        """(batch, *value_shape), on the scale of the action values."""
        onward, scale = self.next_values(batch["next_action_values"], batch["next_legal"]), self.reading.scale
        if not self.game.value_shape:
            return scale * batch["reward"] + batch["next_sign"] * onward
        by_player = scale * batch["next_value"]
        by_player[:, 0] = onward
        goes_on = batch["next_sign"].abs()[:, None]
        return scale * batch["reward"] + goes_on * by_player.gather(1, batch["next_places"].long())

    def loss(self, network: Forward, batch: dict[str, "Tensor"]) -> dict[str, "Tensor"]:
        outputs, wanted = network(batch["planes"]), self.wanted(batch)
        by_action = outputs["action_values"]
        values = played(by_action, batch["action"])
        entropy = mean_entropy(log_policy(by_action / self.reading.temperature, batch["legal"]))
        spread = values.detach().std(correction=0) / (self.reading.scale * self.value_unit)
        loss = (values - movers_own(self.game, wanted)).square().mean()
        if self.game.value_shape:
            loss = loss + (self.reading.scale * outputs["value"] - wanted).square().mean()
        return {"loss": loss, "q_spread": spread, "entropy": entropy}

    def concern(self, losses: dict[str, float]) -> str | None:
        if self.stage.updates > _GRACE_UPDATES and losses["q_spread"] < _COLLAPSED:
            return (
                "The network's outputs have collapsed to one value, and seldom recover. "
                "Start again with a lower learning.rate, or in QZero, more qzero.ignition_updates."
            )
        return None
