"""Trained agents. Needs the rl extra; to train those under JAX, the jax extra too."""

from agents.extras import has_rl_extra

if not has_rl_extra():
    raise ImportError('trained agents need the rl extra; from the checkout: pip install ".[rl]"')

from agents.rl.agent import TrainedAgent
from agents.rl.callback import RegretCallback
from agents.rl.critic import critic_in_dollars
from agents.rl.training import train
from agents.rl.vec_env import SB3VecEnv

__all__ = ["RegretCallback", "SB3VecEnv", "TrainedAgent", "critic_in_dollars", "train"]
