"""The protocol behind the leaderboard. `dp_baseline.seeds` keeps training, tuning and scoring episodes apart."""

from typing import Any, NamedTuple

from agents.roster import agents_on_board
from batt_env.catalogue import BOARD, TABLES
from batt_env.task import Task

SEED = 0
TRAINING_SEEDS = 5
DAY_EPISODES = 2000
FEWEST_EPISODES = 200
QUICK_DAYS = 100
SAMPLED_SITES = 200  # of a generated family's training sites, these first ones score while settings are chosen
QUICK_TRAIN_STEPS = 12_000

# The leaderboard's columns. A family's agents train on its training sites, and are scored on its test sites.
TASKS = BOARD
# What an entry may change of the environment. None of these changes an episode or its bill.
OPEN_OPTIONS = (
    "discrete_actions",
    "hide_peak",
    "hide_weather",
    "hide_site",
    "demand_at_end",
    "forecast_steps",
    "history",
)

STUDIED_TASK = "month"  # where aids are left out

BUDGET_TASKS = ("day", "month")
BUDGETS = {"100k": 100_000, "1M": 1_000_000, "10M": 10_000_000}
BUDGET_PARTS = {f"{task}-{name}": (task, steps) for task in BUDGET_TASKS for name, steps in BUDGETS.items()}
# A seed would take more than ten minutes.
TOO_SLOW = {"day-10M": ("sac_plain", "tqc", "crossq", "sac")}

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
PLAN = {TASKS[name]: dict.fromkeys(agents_on_board(name), TRAINING_SEEDS) for name in TABLES["single sites"]}


def budget_for(task_name: str, steps: float | None) -> int | None:
    """The least budget of the task that holds a learner's steps, if there is one."""
    budgets = BUDGETS.values() if steps and task_name in BUDGET_TASKS else ()
    return min((each for each in budgets if (steps or 0) <= each), default=None)


def scoring_episodes(task: Task, quick: bool = False) -> int:
    days = max(task.scenario.steps * task.scenario.step_hours / 24, 1)
    if quick:
        return max(round(QUICK_DAYS / days), 2)
    usual = max(round(DAY_EPISODES / days), FEWEST_EPISODES)
    return task.listing.episodes if task.listing and "days" not in task.changes else usual
