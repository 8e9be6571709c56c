"""One trial of a search, as a job: train, and score on the tuning episodes."""

from batt_env.task import Task
from experiments.evaluation.scored_runs import Scoring
from experiments.study.jobs.runner import Job
from experiments.tune.record import Trial


def trial_job(task: Task, episodes: int, learner: str, source: str | None, trial: Trial, seed: int) -> Job:
    name = f"trial{trial.number}-seed{seed}"
    return Scoring(task, episodes, "tuning", "tuning").of_learner(name, learner, source, trial.settings, seed)
