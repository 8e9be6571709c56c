"""What a policy is measured against."""

import functools

from dp_baseline.convexity import require_solvable_prices
from dp_baseline.episodes import Episodes
from dp_baseline.scoring.references.base import Reference
from dp_baseline.scoring.references.hindsight import Hindsight, RecordedHindsight
from dp_baseline.scoring.references.optimum import Optimum, OptimumLessLuck
from dp_baseline.scoring.references.units import EpisodeUnits, PathUnits
from dp_baseline.solver.peaks.charges import OutOfScopeError
from dp_baseline.solver.solution import Solution
from dp_baseline.solver.solve import solver_for_scoring


def reference_for(episodes: Episodes, optimum: Solution | None) -> Reference:
    """Nothing is solved yet."""
    scenario = episodes.scenario
    if optimum is not None and optimum.scenario.fingerprint() != scenario.fingerprint():
        raise ValueError("the optimum was solved for another scenario than the one being scored")
    require_solvable_prices(scenario)
    kind: type[Reference] = OptimumLessLuck if scenario.process.prices else Optimum
    solver, why_unsolved = None, ""
    try:
        solver = functools.partial(optimum.on, episodes) if optimum else solver_for_scoring(scenario)
    except OutOfScopeError as error:
        kind, why_unsolved = Hindsight, str(error)
    if episodes.options.is_recorded:
        kind = RecordedHindsight
    units = PathUnits if scenario.process.months else EpisodeUnits
    return kind(episodes, units(episodes), solver, why_unsolved)
