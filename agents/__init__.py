"""The competitors. Trained agents are in `agents.rl`, which needs the rl extra."""

from agents.baselines import Idle, Random
from agents.mpc import MPC
from agents.rule import SelfConsumption, ThresholdRule

__all__ = ["MPC", "Idle", "Random", "SelfConsumption", "ThresholdRule"]
