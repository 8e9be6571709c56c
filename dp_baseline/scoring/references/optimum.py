"""The optimal policy, on the same episodes."""

import functools
import math
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.seed_ranges import Purpose
from dp_baseline.episodes import Rollout
from dp_baseline.progress import Progress
from dp_baseline.scoring.policies import Policy
from dp_baseline.scoring.references.base import READS_AHEAD, Reference
from dp_baseline.scoring.references.regret import Regret
from dp_baseline.scoring.result import Later, Score
from dp_baseline.setting import Setting
from dp_baseline.solver.luck import luck_on_nodes
from dp_baseline.solver.resolution import Resolution
from dp_baseline.solver.solution import Solution
from dp_baseline.solver.solve import scoring_memory_gb, solve, work_to_score

_WIDE_GAP = 0.01  # of the savings
_MOST_WORK_FOR_A_CEILING = 5e10  # steps x states x actions: about half a minute
_FALSE_ALARM_CHANCE = 0.001
_WEATHER_GRID_ERROR = 0.001  # of the savings; the bounds leave it out


class Optimum(Reference):
    name = "optimum"
    _ceiling: float | None = None

    def _play(self) -> Rollout:
        return self.require_optimum().play(self.episodes)

    def play_solution(self, policy: Policy) -> Rollout | None:
        if not (isinstance(policy, Solution) and _identity(policy) == _identity(self.require_optimum())):
            return super().play_solution(policy)
        self.optimum = policy.speaking(demand_at_end=False).on(self.episodes)  # its tables may be built already
        return self.rollout

    @property
    def gap(self) -> float:
        """Between the bounds, as a share of the savings. The lower one is found only if this is not known."""
        return self.require_optimum().relative_gap if self._known.gap is None else self._known.gap

    def diagnosis(self, rollout: Rollout, progress: Progress | None = None) -> tuple[Any, Any, list[str]]:
        gap = self.gap if self.saves_anything else 0.0
        doubts = [f"The optimum is known only to within {gap:.1%} of its savings, so a score can pass 1."]
        doubts *= gap > _WIDE_GAP
        if self.is_own(rollout):
            return np.zeros(len(rollout.battery_kw)), 0.0, doubts
        regret = Regret(
            self._optimum_on_call(), self.episodes, rollout.battery_kw, rollout.bills - self.bills, progress
        )
        return Later(regret.by_step), Later(regret.error), doubts

    def _optimum_on_call(self) -> Callable[[], Solution]:
        """A score must not keep gigabytes of tables alive, so once this reference is gone, it solves again."""
        reference, episodes = weakref.ref(self), self.episodes
        scenario = episodes.scenario
        at_hand = vars(self).get("optimum")
        resolution = at_hand.resolution if at_hand else Resolution.preset(scenario)
        memory_gb = max(scoring_memory_gb(scenario), resolution.least_memory_gb(scenario))

        def optimum() -> Solution:
            alive = reference()
            return alive.require_optimum() if alive else solve(scenario, resolution, memory_gb=memory_gb).on(episodes)

        return optimum

    def ceiling(self, even_if_slow: bool) -> float | None:
        count = self.episodes.options.discrete_actions
        if self._ceiling is None and count and self.saves_anything:
            work = count * work_to_score(self.episodes.scenario, self.require_optimum().resolution)
            if even_if_slow or work <= _MOST_WORK_FOR_A_CEILING:
                rollout = self.require_optimum(Setting(discrete_actions=count)).play(self.episodes)
                optimal_savings, savings = self.savings([rollout.bills], [self.luck(rollout)]).mean(axis=1)
                self._ceiling = float(savings / optimal_savings)
        return self._ceiling

    def why_impossible(self, result: Score, lucky_savings: float = 0.0) -> str | None:
        """The paired lead must be more than the episodes' noise and the solver's error allow."""
        if self.units.count < 2:
            return None
        savings = self.units.totals(self.idle_bills - result.episode_bills - lucky_savings)
        optimal_savings = self.units.totals(self.idle_bills - self.bills)
        sure_lead = _sure_mean((savings - optimal_savings) / optimal_savings.mean()) - _WEATHER_GRID_ERROR
        if sure_lead <= 0 or sure_lead <= self._solver_error():  # in this order, since the bounds take time to find
            return None
        return f"FLAGGED: the score is above the optimum by more than its noise. {READS_AHEAD}"

    def _solver_error(self) -> float:
        """As a share of the savings. It includes what the optimal policy is seen to pay above its upper bound."""
        bounds = self.bill_bounds()
        excess = max(_sure_mean(self.bills) - bounds[1], 0.0) if bounds else 0.0
        return self.gap + excess / (self.idle_bills - self.bills).mean()


class OptimumLessLuck(Optimum):
    """Under real-time prices a few spikes decide a bill, so their luck is taken out of each score."""

    def notes(self) -> list[str]:
        luck = "The luck of the real-time prices is taken out of each score, but not out of the bills."
        return [*super().notes(), luck]

    @functools.cached_property
    def _own_luck(self) -> Floats:
        """The idle battery's, and the optimum's."""
        known = self._known.luck
        return self._luck_of([self.episodes.play_idle(), self.rollout]) if known is None else known

    def luck(self, rollout: Rollout) -> Floats:
        return self._own_luck[1] if self.is_own(rollout) else self._luck_of([rollout])[0]

    def _luck_of(self, rollouts: Sequence[Rollout]) -> Floats:
        if (nodes_kw := self._known.peak_nodes_kw) is None:
            return self.require_optimum().luck(self.episodes, rollouts)
        return luck_on_nodes(self.episodes.scenario, nodes_kw, rollouts)

    def to_carry(self, purpose: Purpose) -> dict[str, Floats]:
        (nodes_kw,) = self.require_optimum().peak_nodes_kw
        return super().to_carry(purpose) | {f"{purpose}_luck": self._own_luck, "peak_nodes_kw": nodes_kw}

    def savings(self, bills: Sequence[Floats], luck: Sequence[Floats | None]) -> Floats:
        if any(each is None for each in luck):
            return super().savings(bills, luck)
        idle_bills, optimal_bills = np.array([self.idle_bills, self.bills]) - self._own_luck
        return self.units.totals(idle_bills - np.vstack([optimal_bills, np.array(bills) - np.array(luck)]))

    def why_impossible(self, result: Score, lucky_savings: float = 0.0) -> str | None:
        """Where spikes were few by chance, the optimum's reserve for them was wasted."""
        idle_luck, optimal_luck = self._own_luck.mean(axis=1)
        return super().why_impossible(result, max(optimal_luck - idle_luck, 0.0))


def _sure_mean(samples: Floats) -> float:
    """The least that their expectation can be, but for a false alarm."""
    from scipy import stats  # slow to import

    count = len(samples)
    return samples.mean() - stats.t.isf(_FALSE_ALARM_CHANCE, count - 1) * samples.std(ddof=1) / math.sqrt(count)


def _identity(solution: Solution) -> tuple[object, ...]:
    return type(solution), solution.scenario.fingerprint(), solution.resolution, solution.setting.as_solved()
