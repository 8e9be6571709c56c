"""Score a policy for a caller that passes on the scorer's doubts as notes, and so needs no warnings."""

import warnings
from collections.abc import Sequence

from dp_baseline import Benchmark, Score
from dp_baseline.scoring.policies import Policy
from dp_baseline.scoring.wrapped_env import Wrapper
from dp_baseline.threads import one_torch_thread


def score_quietly(benchmark: Benchmark, policy: Policy, wrappers: Sequence[Wrapper]) -> Score:
    with warnings.catch_warnings(), one_torch_thread():
        warnings.filterwarnings("ignore", module=__name__)
        return benchmark.with_wrappers(wrappers).score(policy, diagnose=False)


def notes_on_policy(benchmark: Benchmark, result: Score) -> tuple[str, ...]:
    """Without those on the task, which every result repeats."""
    return tuple(note for note in result.notes if note not in benchmark.notes)
