"""Networks, the back ends that run them, and the agent file."""

from sparring.networks._evaluator import Predictor, QReading
from sparring.networks._export import export
from sparring.networks._kinds import NetworkBuilder, register_network

__all__ = ["NetworkBuilder", "Predictor", "QReading", "export", "register_network"]
