"""Agents trained with Stable-Baselines3. Needs the rl extra."""

from agents.rl.training import TrainedAgent, train
from agents.rl.vec_env import SB3VecEnv

__all__ = ["SB3VecEnv", "TrainedAgent", "train"]
