"""The protocol behind the leaderboard. `dp_baseline.seeds` keeps training, tuning and scoring episodes apart."""

from typing import Any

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
}
FAMILY_TASKS = tuple(name for name, env_id in TASKS.items() if env_id in FAMILIES)
# What an entry may change of the environment. None of these changes an episode or its bill.
OPEN_OPTIONS = ("discrete_actions", "hide_peak", "hide_weather", "demand_at_end", "forecast_steps", "history")
# Our own rows. Their budgets are in `agents.recipes`.
AGENTS = ("ppo_plain", "sac_plain", "ppo", "sac", "jax_ppo", "jax_gradient")
RECORDED_AGENT = "jax_recorded"  # only on the families' replayed columns

# What an aid is worth: an agent that uses it on this task, and the changes that take it out of its recipe.
ABLATED_TASK = "month"
ABLATIONS: dict[str, dict[str, dict[str, Any]]] = {
    "jax_ppo": {
        "steer_rule": {"action": "power"},
        "shape_reward": {"shaping": False},
        "refund_idle_cost": {"idle_cost": False},
        "scale_reward": {"scaling": "generic"},
        "finer_clock": {"finer_clock": False},
        "stagger": {"stagger": False},
        "shared_weather": {"shared_weather": 1},
    },
    "ppo": {"daily_restarts": {"daily_restarts": False, "stagger": True}},
    "sac": {"aim_at_draw": {"action": "power"}},
}

# For `sweep --protocol`: each single site's agents, and how many training seeds each gets.
PLAN = {env_id: dict.fromkeys(AGENTS, TRAINING_SEEDS) for env_id in TASKS.values() if env_id not in FAMILIES}


def scoring_episodes(scenario: Scenario, quick: bool) -> int:
    days = max(scenario.steps * scenario.step_hours / 24, 1)
    return max(round(QUICK_DAYS / days), 2) if quick else max(round(DAY_EPISODES / days), FEWEST_EPISODES)
