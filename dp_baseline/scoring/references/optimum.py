"""The optimal policy, on the same episodes."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from batt_env.common.frozen import Floats
from dp_baseline.episodes import Rollout
from dp_baseline.scoring.policies import Policy
from dp_baseline.scoring.references.base import READS_AHEAD, Reference
from dp_baseline.scoring.result import Score
from dp_baseline.setting import Setting
from dp_baseline.solver.solution import Solution
from dp_baseline.solver.solve import work_to_score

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

    def diagnosis(self, rollout: Rollout) -> tuple[Floats, float, list[str]]:
        is_own = rollout is vars(self).get("rollout")  # asking for it now would solve a market's months twice
        by_step, error = (np.zeros(len(rollout.battery_kw)), 0.0) if is_own else self._regret(rollout)
        gap = self.require_optimum().relative_gap if self.saves_anything else 0.0
        doubt = f"The optimum is known only to within {gap:.1%} of its savings, so a score can pass 1."
        return by_step, error, [doubt] if gap > _WIDE_GAP else []

    def _regret(self, rollout: Rollout) -> tuple[Floats, float]:
        """The mean of V* - Q* at each step, and how far its sum may lie from the paired difference of the bills."""
        optimum = self.require_optimum()
        regrets = np.empty(rollout.battery_kw.shape)
        slack = np.zeros(len(self.episodes.seeds))  # what could be interpolation between peaks
        for solution, chosen in optimum.by_month(self.episodes):
            for step, battery_kw in enumerate(rollout.battery_kw[:, chosen]):
                regrets[step, chosen], own_slack = solution.step_regret(rollout.states.take((step, chosen)), battery_kw)
                slack[chosen] += own_slack
            del solution  # frees a month's tables before the next are built
        residuals = regrets.sum(axis=0) - (rollout.bills - self.rollout.bills)
        lower, upper = optimum.bill_bounds
        grid_error = 2 * (upper - lower) + slack.mean()  # the gap once for V*, once for Q*
        return regrets.mean(axis=1), float(3 * residuals.std() / math.sqrt(max(len(residuals) - 1, 1)) + grid_error)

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
        optimal_savings = self.units.totals(self.idle_bills - self.rollout.bills)
        sure_lead = _sure_mean((savings - optimal_savings) / optimal_savings.mean()) - _WEATHER_GRID_ERROR
        if sure_lead <= 0 or sure_lead <= self._solver_error():  # in this order, since the bounds take time to find
            return None
        return f"FLAGGED: the score is above the optimum by more than its noise. {READS_AHEAD}"

    def _solver_error(self) -> float:
        """As a share of the savings. It includes what the optimal policy is seen to pay above its upper bound."""
        bounds = self.bill_bounds()
        excess = max(_sure_mean(self.rollout.bills) - bounds[1], 0.0) if bounds else 0.0
        return self.require_optimum().relative_gap + excess / (self.idle_bills - self.rollout.bills).mean()


class OptimumLessLuck(Optimum):
    """Under real-time prices a few spikes decide a bill, so their luck is taken out of each score."""

    def notes(self) -> list[str]:
        luck = "The luck of the real-time prices is taken out of each score, but not out of the bills."
        return [*super().notes(), luck]

    @functools.cached_property
    def _own_luck(self) -> Floats:
        """The idle battery's, and the optimum's."""
        return self.require_optimum().luck(self.episodes, [self.episodes.play_idle(), self.rollout])

    def luck(self, rollout: Rollout) -> Floats:
        if rollout is self.rollout:
            return self._own_luck[1]
        return self.require_optimum().luck(self.episodes, [rollout])[0]

    def savings(self, bills: Sequence[Floats], luck: Sequence[Floats | None]) -> Floats:
        if any(each is None for each in luck):
            return super().savings(bills, luck)
        idle_bills, optimal_bills = np.array([self.idle_bills, self.rollout.bills]) - self._own_luck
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
