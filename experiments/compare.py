"""Solve, train, and score every policy on the same held-out episodes."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parents[1])  # the packages, not this folder
    from experiments.cli import main

    sys.exit(main(["compare", *sys.argv[1:]]))

from dataclasses import dataclass

from batt_env.task import Task
from experiments.evaluation.comparing import StudySettings, run_study
from experiments.study.flags.prices import PriceFlags


@dataclass(frozen=True)
class Settings(PriceFlags, StudySettings):
    """Score several policies on one task, all on the same episodes, and write a report.

    A score is 0 for an idle battery and 1 for the optimal policy.
    """

    env: str = "BatteryDemandCharge-v0"
    """The task's id, with any options after it: BatteryDemandCharge-v0+hide_peak+forecast_steps=6."""
    scenario: str | None = None
    """A task of your own, from battbench fit, in place of the id. It takes options in the same way."""
    replay: bool = False
    """Score on the real days that battbench fit kept back. Tuning and training stay on simulated ones."""
    timezone: str | None = None
    """The site's clock, such as Europe/Berlin, for --prices. Those score; tuning and training use generated ones."""


def run(settings: Settings) -> int:
    if settings.scenario and settings.env != Settings.env:
        raise ValueError("give either --env or --scenario")
    (prices,) = settings.read_prices(settings.timezone)
    task = Task.parse(settings.scenario or settings.env, replay=settings.replay or None, prices=prices)
    return run_study([(task, dict.fromkeys(settings.agents, settings.train_seeds))], settings, subfolders=False)
