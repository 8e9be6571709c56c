"""The protocol behind the leaderboard. `dp_baseline.seeds` keeps training, tuning and scoring episodes apart."""

from batt_env import Scenario

SEED = 0
DAY_TRAINING_SEEDS = 5
OTHER_TRAINING_SEEDS = 3
DAY_EPISODES = 2000
FEWEST_EPISODES = 200
QUICK_DAYS = 100
QUICK_TRAIN_STEPS = 12_000

# Each task's agents, and how many training seeds each gets. Their budgets are in `agents.recipes`.
PLAN: dict[str, dict[str, int]] = {
    "BatteryDemandCharge-v0": dict.fromkeys(("ppo", "sac", "td3", "dqn", "bc"), DAY_TRAINING_SEEDS),
    "BatteryDemandCharge-v0+hide_peak": dict.fromkeys(("ppo", "recurrent_ppo"), OTHER_TRAINING_SEEDS),
    "BatteryDemandChargeMonth-v0": dict.fromkeys(("ppo", "sac"), OTHER_TRAINING_SEEDS),
    "BatteryDemandChargeCommercial-v0": dict.fromkeys(("ppo", "sac"), OTHER_TRAINING_SEEDS),
}


def scoring_episodes(scenario: Scenario, quick: bool) -> int:
    days = max(scenario.steps * scenario.step_hours / 24, 1)
    return max(round(QUICK_DAYS / days), 2) if quick else max(round(DAY_EPISODES / days), FEWEST_EPISODES)
