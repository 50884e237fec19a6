"""Networks, the back ends that run them, and the agent file."""

from sparring.networks._evaluator import Predictor
from sparring.networks._kinds import NetworkBuilder, register_network

__all__ = ["NetworkBuilder", "Predictor", "register_network"]
