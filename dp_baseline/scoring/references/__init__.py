"""What a policy is measured against."""

import functools

from dp_baseline.convexity import require_solvable_prices
from dp_baseline.episodes import Episodes
from dp_baseline.scoring.references.base import Reference
from dp_baseline.scoring.references.hindsight import Hindsight, RecordedHindsight
from dp_baseline.scoring.references.known import Known, known_of
from dp_baseline.scoring.references.optimum import Optimum, OptimumLessLuck
from dp_baseline.scoring.references.units import units_of
from dp_baseline.setting import DEFAULT_SETTING, Setting
from dp_baseline.solver.peaks.charges import OutOfScopeError
from dp_baseline.solver.solution import Solution
from dp_baseline.solver.solve import solve, solver_for_scoring


def reference_for(episodes: Episodes, optimum: Solution | None) -> Reference:
    """Nothing is solved yet."""
    scenario = episodes.scenario
    if optimum is not None and optimum.scenario.fingerprint() != scenario.fingerprint():
        raise ValueError("the optimum was solved for another scenario than the one being scored")
    if optimum is not None and optimum.setting.as_solved() != DEFAULT_SETTING:
        raise ValueError(
            "a score of 1 is the optimum with continuous actions, no discount and no aversion to risk, so optimum= "
            "takes no other. Pass discrete_actions= and gamma= here, and the benchmark solves for them"
        )
    require_solvable_prices(scenario)
    kind: type[Reference] = OptimumLessLuck if scenario.process.prices else Optimum
    solver, why_unsolved = None, ""
    try:
        solver = functools.partial(_solved_like, optimum) if optimum else solver_for_scoring(scenario)
    except OutOfScopeError as error:
        kind, why_unsolved = Hindsight, str(error)
    if episodes.options.is_recorded:
        kind = RecordedHindsight
    known = known_of(episodes) if issubclass(kind, Optimum) and optimum is None else Known()
    return kind(episodes, units_of(episodes), solver, why_unsolved, known)


def _solved_like(optimum: Solution, setting: Setting) -> Solution:
    if setting == DEFAULT_SETTING:
        return optimum.speaking(demand_at_end=False)
    return solve(optimum.scenario, optimum.resolution, **dict(setting))
