"""The protocol behind the leaderboard. `dp_baseline.seeds` keeps training, tuning and scoring episodes apart."""

from typing import Any, NamedTuple

from batt_env import FAMILIES, Scenario

SEED = 0
TRAINING_SEEDS = 5
DAY_EPISODES = 2000
FEWEST_EPISODES = 200
QUICK_DAYS = 100
QUICK_TRAIN_STEPS = 12_000

# The leaderboard's columns. A family's agents train on its training sites, and are scored on its test sites.
TASKS = {
    "day": "BatteryDemandCharge-v0",
    "month": "BatteryDemandChargeMonth-v0",
    "store": "BatteryDemandChargeCommercial-v0",
    "two-peaks": "BatteryDemandChargeTwoPeaks-v0",
    "homes": "BatteryDemandChargeHome-v0",
    "plants": "BatteryDemandChargePlant-v0",
    "day-ahead": "BatteryDemandChargeDayAhead-v0",
    "spot": "BatteryDemandChargeSpot-v0",
}
FAMILY_TASKS = tuple(name for name, env_id in TASKS.items() if env_id in FAMILIES)
# What an entry may change of the environment. None of these changes an episode or its bill.
OPEN_OPTIONS = ("discrete_actions", "hide_peak", "hide_weather", "demand_at_end", "forecast_steps", "history")
MARKET_TASKS = ("day-ahead", "spot")

# Our own rows. Their budgets are in `agents.recipes`. An aided learner is left off where it ended below its action aid
# alone: SAC on the month, the store and both families, and both PPOs on the plants.
_PLAIN = ("jax_ppo_plain", "jax_es")
_COMPILED = ("jax_ppo", "jax_gradient")
AGENTS_BY_TASK = {
    "day": ("ppo_plain", "sac_plain", "jax_es", "ppo", "sac", *_COMPILED),
    "month": ("sac_plain", *_PLAIN, "ppo", *_COMPILED),
    "store": (*_PLAIN, "ppo", *_COMPILED),
    "two-peaks": (*_PLAIN, "ppo", "sac", *_COMPILED),
    "homes": (*_PLAIN, "ppo", *_COMPILED),
    "plants": (*_PLAIN, "jax_gradient"),
    "day-ahead": ("jax_es", *_COMPILED),
    "spot": ("jax_es", *_COMPILED),
}
AGENTS = tuple(dict.fromkeys(agent for agents in AGENTS_BY_TASK.values() for agent in agents))
RECORDED_AGENT = "jax_recorded"  # only on the families' replayed columns

# The task on which aids are left out, and budgets are cut.
STUDIED_TASK = "month"
BUDGET_STEPS = (800_000, 2_400_000, 8_000_000, 80_000_000)

Changes = dict[str, Any]  # to a recipe


class Ablation(NamedTuple):
    """What aids are worth to an agent. `without` has, for each aid, the changes that take only that one out."""

    agent: str
    without: dict[str, Changes]
    changes: Changes = {}


ABLATIONS = {
    "jax_ppo": Ablation(
        "jax_ppo",
        {
            "steer_rule": {"action": "power"},
            "shape_reward": {"shaping": False},
            "refund_idle_cost": {"idle_cost": False},
            "scale_reward": {"scaling": "generic_rewards"},
            "finer_clock": {"finer_clock": False},
            "stagger": {"stagger": False},
            "shared_weather": {"shared_weather": 1},
        },
    ),
    "jax_ppo, aiming": Ablation("jax_ppo", {"aim_at_draw": {"action": "power"}}, {"action": "draw"}),
    "ppo": Ablation("ppo", {"daily_restarts": {"daily_restarts": False, "stagger": True}}),
}

# For `sweep --protocol`: each single site's agents, and how many training seeds each gets.
PLAN = {
    TASKS[name]: dict.fromkeys(agents, TRAINING_SEEDS)
    for name, agents in AGENTS_BY_TASK.items()
    if name not in (*FAMILY_TASKS, *MARKET_TASKS)
}


def scoring_episodes(scenario: Scenario, quick: bool) -> int:
    days = max(scenario.steps * scenario.step_hours / 24, 1)
    return max(round(QUICK_DAYS / days), 2) if quick else max(round(DAY_EPISODES / days), FEWEST_EPISODES)
