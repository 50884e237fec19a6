"""A network and a method of your own: a small perceptron, trained by REINFORCE. Run: python own_method.py"""

import numpy as np
from torch import nn

import sparring
from sparring.methods import Method
from sparring.search import masked_softmax, sample_actions


class Perceptron(nn.Module):
    def __init__(self, game, heads, settings):
        super().__init__()
        width = 4 * settings.channels
        self.trunk = nn.Sequential(nn.Flatten(), nn.Linear(np.prod(game.planes_shape), width), nn.ReLU())
        self.policy = nn.Linear(width, game.action_count)
        self.value = nn.Linear(width, 1)

    def forward(self, planes):
        features = self.trunk(planes)
        return {"policy": self.policy(features), "value": self.value(features).tanh()[:, 0]}


class Reinforce(Method):
    heads = ("policy", "value")
    on_policy = True  # it learns only from the games of the present policy

    def act(self, turn):
        outputs = self.predict(self.game.observations(turn.states))
        policy = masked_softmax(outputs["policy"], self.game.legal_masks(turn.states))
        return {"action": sample_actions(policy, turn.rng), "estimate": outputs["value"]}

    def targets(self, steps):
        return {"value": self.returns(steps, steps["estimate"], 1.0)}

    def loss(self, network, batch):
        outputs = network(batch["planes"])
        log_policy = outputs["policy"].masked_fill(~batch["legal"], -1e9).log_softmax(1)
        advantage = batch["value"] - outputs["value"]
        played = log_policy.gather(1, batch["action"][:, None])[:, 0]
        entropy = -(log_policy.exp() * log_policy).sum(1)  # its bonus keeps the games varied
        return {"loss": (advantage.square() - advantage.detach() * played - 0.02 * entropy).mean()}


sparring.register_network("perceptron", Perceptron)
sparring.register_method("reinforce", Reinforce)

if __name__ == "__main__":
    settings = {"network.kind": "perceptron", "starts.kind": "initial"}
    run = sparring.train("othello:size=6", method="reinforce", settings=settings, iterations=40)
    result = sparring.match("othello:size=6", f"{run.agent}:simulations=0", "random", games=400)
    print(f"It scores {result.score:.0%} against random moves.")
