"""Solve, train, and score every policy on the same held-out episodes."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parents[1])  # the packages, not this folder
    from experiments.cli import main

    sys.exit(main(["compare", *sys.argv[1:]]))

from dataclasses import dataclass

from experiments.study.run import StudySettings, run_study
from experiments.study.tasks import Task


@dataclass(frozen=True)
class Settings(StudySettings):
    """Solve, train, and score every policy on the same held-out episodes."""

    env: str = "BatteryDemandCharge-v0"
    """A registered id, with any options after it: BatteryDemandCharge-v0+hide_peak+forecast_steps=6."""
    scenario: str | None = None
    """A scenario file, in place of the id. It takes options in the same way."""
    replay: bool = False
    """Score on the scenario's held-out recorded days. Tuning and training stay on the fitted model."""


def run(settings: Settings) -> int:
    if settings.scenario and settings.env != Settings.env:
        raise ValueError("give either --env or --scenario")
    task = Task.parse(settings.scenario or settings.env, **({"replay": True} if settings.replay else {}))
    return run_study([(task, dict.fromkeys(settings.agents, settings.train_seeds))], settings, subfolders=False)
