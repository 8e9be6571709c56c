"""Every setting of every trained agent. They were chosen on tuning episodes, which never score."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from batt_env import Scenario

# Raise this when a change to the code alters what a recipe trains, so that sweeps do not reuse old runs.
TRAINING_VERSION = 1
LONGEST_DAY_HOURS = 48


@dataclass(frozen=True)
class Recipe:
    """`network` and `keywords` go to Stable-Baselines3. The learning rate falls linearly to zero.

    `action` is "power" for the environment's own action, or "draw" for a grid draw to aim at.
    `peak_shaping` puts the likely peak into the shaping potential, reckoned on a day `caution`
    deviations worse than the mean. `daily_restarts` trains on single days of a long episode.
    """

    steps: int
    num_envs: int
    learning_rate: float
    gamma: float = 1.0
    reward_scale: float = 1.0
    action: Literal["power", "draw"] = "power"
    discrete_actions: int = 0
    peak_shaping: bool = True
    caution: float = 0.0
    daily_restarts: bool = False
    network: dict[str, Any] = field(default_factory=dict)
    keywords: dict[str, Any] = field(default_factory=dict)


_LAYERS = {"net_arch": [64, 64]}
_ON_POLICY = {"n_steps": 48, "batch_size": 512, "gae_lambda": 0.9, "n_epochs": 6}
_OFF_POLICY = {"batch_size": 256, "learning_starts": 6144, "train_freq": 1, "gradient_steps": 3, "tau": 0.02}

# The off-policy agents look only a few steps ahead and lean on the shaping: undiscounted, they never
# got past buying low and selling high.
DAY = {
    "ppo": Recipe(
        1_200_000, 128, 3e-3, network=_LAYERS | {"log_std_init": -1.0}, keywords=_ON_POLICY | {"batch_size": 1024}
    ),
    "sac": Recipe(
        128_000,
        32,
        3e-3,
        gamma=0.6,
        network=_LAYERS,
        keywords=_OFF_POLICY | {"ent_coef": "auto_0.1", "target_entropy": -2.5},
    ),
    "td3": Recipe(
        128_000,
        32,
        3e-3,
        gamma=0.6,
        network=_LAYERS,
        keywords=_OFF_POLICY | {"action_noise": 0.1, "target_policy_noise": 0.01},
    ),
    "dqn": Recipe(
        400_000,
        32,
        2e-3,
        gamma=0.7,
        discrete_actions=21,
        network={"net_arch": [128, 128]},
        keywords=_OFF_POLICY
        | {
            "gradient_steps": 1,
            "tau": 1.0,
            "target_update_interval": 3200,
            "exploration_fraction": 0.4,
            "exploration_final_eps": 0.01,
        },
    ),
    "recurrent_ppo": Recipe(
        300_000,
        64,
        3e-3,
        network={"net_arch": [64], "log_std_init": -1.0, "lstm_hidden_size": 32},
        keywords=_ON_POLICY | {"batch_size": 768},
    ),
    "bc": Recipe(200_000, 1, 5e-3, network=_LAYERS, keywords={"batch_size": 512, "rounds": 5, "updates": 20_000}),
}

# Episodes longer than two days. Only PPO and SAC were tuned on these.
LONG = {
    name: replace(recipe, action="draw", caution=2.0, daily_restarts=True, reward_scale=0.1)
    for name, recipe in DAY.items()
}
LONG["ppo"] = replace(
    LONG["ppo"],
    steps=2_400_000,
    learning_rate=2e-3,
    gamma=0.8,
    network=_LAYERS | {"log_std_init": -1.6},
    # Normalising and clipping would drown the rare, large loss that sets the peak.
    keywords=_ON_POLICY
    | {"n_epochs": 3, "batch_size": 1024, "gae_lambda": 0.6, "normalize_advantage": False, "max_grad_norm": 100},
)
LONG["sac"] = replace(
    LONG["sac"],
    learning_rate=2e-3,
    gamma=0.3,
    keywords=_OFF_POLICY
    | {"ent_coef": "auto_0.003", "target_entropy": -3.0, "gradient_steps": 2, "learning_starts": 0, "batch_size": 512},
)

ALGORITHMS = tuple(DAY)


def recipe_for(algorithm: str, scenario: Scenario) -> Recipe:
    if algorithm not in ALGORITHMS:
        raise ValueError(f"unknown agent {algorithm!r}; the agents are {', '.join(ALGORITHMS)}")
    return (DAY if scenario.steps * scenario.step_hours <= LONGEST_DAY_HOURS else LONG)[algorithm]
