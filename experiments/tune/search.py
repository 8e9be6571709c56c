"""The search itself. It is the same for every learner, and for any number of workers."""

import json
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import optuna

from experiments.report.failures import refusing_failure
from experiments.tune.record import FURTHER_SEEDS, Trial
from experiments.tune.spaces import Space

RANDOM_TRIALS = 8
FINALISTS = 3
FIRST_SEED = 1000  # far from those that the leaderboard trains with

Run = tuple[Trial, int]  # with a training seed
Scorer = Callable[[Sequence[Run]], list[float | None]]  # None for a run that failed


def explore(space: Space, count: int, scores_of: Scorer, together: int) -> list[Trial]:
    """Optuna's tree-structured Parzen estimator proposes `together` trials at a time. Each has a seed of its own.

    The same scores always lead to the same proposals, so a search resumes by starting again on its stored runs.
    """
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, seed=0, multivariate=True, constant_liar=True)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    if space.first:
        study.enqueue_trial(space.first)
    trials: list[Trial] = []
    while len(trials) < count:
        asked = [study.ask() for _ in range(min(together, count - len(trials)))]
        proposed = [Trial(number=each.number, settings=_settings(space, each), scores=()) for each in asked]
        scores = scores_of([(each, FIRST_SEED + each.number) for each in proposed])
        for trial, score in zip(proposed, scores, strict=True):
            study.tell(trial.number, score, optuna.trial.TrialState.FAIL if score is None else None)
            trials.append(trial if score is None else trial.replace(scores=[score]))
    return trials


def confirm(trials: Sequence[Trial], scores_of: Scorer) -> tuple[list[Trial], int | None]:
    """Run the best trials with further seeds, since one seed may have been lucky. Also returns the winner's number."""
    finalists = sorted((each for each in trials if each.scores), key=lambda each: -each.mean_score)[:FINALISTS]
    seeds = range(FIRST_SEED - FURTHER_SEEDS, FIRST_SEED)
    scores = iter(scores_of([(each, seed) for each in finalists for seed in seeds]))
    confirmed = {}
    for trial in finalists:
        further = [score for score in islice(scores, FURTHER_SEEDS) if score is not None]
        confirmed[trial.number] = trial.replace(scores=[*trial.scores, *further])
    best = max(confirmed, key=lambda number: confirmed[number].merit, default=None)
    return [confirmed.get(each.number, each) for each in trials], best


def _settings(space: Space, trial: Any) -> dict[str, Any]:
    """As a worker will get them."""
    with refusing_failure("--space must return a dict of JSON values"):
        settings = json.loads(json.dumps(space.suggest(trial), allow_nan=False))
    if not isinstance(settings, dict):
        raise ValueError(f"--space must return a dict of JSON values, got {settings!r:.80}")
    return settings
