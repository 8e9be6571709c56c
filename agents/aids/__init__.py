"""Wrappers that make the problem easier to learn. They need no learning library.

Each takes an environment of `gym.make` or `gym.make_vec` and returns one, so it also goes into
`SB3VecEnv(wrappers=...)` and `score(wrappers=...)`. An agent trained with any of them is on the aided track.
"""

from agents.aids.wrappers import (
    aim_at_draw,
    daily_restarts,
    finer_clock,
    refund_idle_cost,
    scale_reward,
    shape_reward,
    stagger,
    steer_rule,
    wrappers_of,
)

__all__ = [
    "aim_at_draw",
    "daily_restarts",
    "finer_clock",
    "refund_idle_cost",
    "scale_reward",
    "shape_reward",
    "stagger",
    "steer_rule",
    "wrappers_of",
]
