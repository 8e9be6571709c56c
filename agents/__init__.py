"""The competitors. Trained agents are in `agents.rl`, which needs the rl extra."""

from agents.baselines import Idle, Random
from agents.day_ahead_dp import DayAheadDP
from agents.mpc import MPC
from agents.price_rule import PriceRule
from agents.rule import SelfConsumption, ThresholdRule

__all__ = ["MPC", "DayAheadDP", "Idle", "PriceRule", "Random", "SelfConsumption", "ThresholdRule"]
