"""Compare on several environments, agents and seeds."""

from dataclasses import dataclass

from agents.roster import agents_on_board
from batt_env.catalogue import TABLES
from batt_env.task import Task
from experiments import protocol
from experiments.evaluation.comparing import Plan, StudySettings, run_study
from experiments.study.jobs.training import without_missing


@dataclass(frozen=True)
class Settings(StudySettings):
    """Train every agent with every seed on every task, then compare. The same command resumes."""

    envs: tuple[str, ...] = ("BatteryDemandCharge-v0",)
    """Ids or files from battbench fit, each with any options after it: BatteryDemandCharge-v0+hide_peak."""
    protocol: bool = False
    """Run the leaderboard's own agents and seeds on its single sites, with a full report of each."""


def run(settings: Settings) -> int:
    chosen = (settings.envs, settings.agents, settings.train_seeds)
    if settings.protocol and chosen != (Settings.envs, Settings.agents, Settings.train_seeds):
        raise ValueError("--protocol chooses --envs, --agents and --train-seeds itself")
    agents = dict.fromkeys(settings.agents, settings.train_seeds)
    wanted = _protocol_plan() if settings.protocol else dict.fromkeys(settings.envs, agents)
    plan: Plan = [(Task.parse(text), each) for text, each in wanted.items()]
    if not plan or len({task.folder_name.casefold() for task, _ in plan}) < len(plan):
        raise ValueError("--envs needs one or more environments, and scenario files with different names")
    return run_study(plan, settings, subfolders=True)


def _protocol_plan() -> dict[str, dict[str, int]]:
    installed = without_missing(agents_on_board(*TABLES["single sites"]))
    return {
        env_id: {name: seeds for name, seeds in agents.items() if name in installed}
        for env_id, agents in protocol.PLAN.items()
    }
