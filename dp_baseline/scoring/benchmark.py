"""Score a policy against the optimum on the same episodes."""

import copy
import functools
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.seed_ranges import Purpose
from batt_env.common.wording import counted, figure, money
from batt_env.scenario import ScenarioLike
from batt_env.simulation.keywords import check_keywords
from dp_baseline.convexity import full_battery_cost, require_solvable_prices, unclaimed_rebate
from dp_baseline.episodes import Episodes, Rollout
from dp_baseline.progress import Progress
from dp_baseline.scoring.checks.impossible import above_optimum, level_with_hindsight
from dp_baseline.scoring.player import player_for
from dp_baseline.scoring.players.base import Player
from dp_baseline.scoring.policies import Policy, as_policy, is_reference
from dp_baseline.scoring.regret import regret_by_step, regret_error
from dp_baseline.scoring.result import Score
from dp_baseline.scoring.statistics import Estimate, aggregate_savings, share_of_wins
from dp_baseline.scoring.tracks import Track
from dp_baseline.scoring.wrapped_env import Wrapper, checked_wrappers
from dp_baseline.solver.market.solution import MarketSolution
from dp_baseline.solver.peaks.charges import OutOfScopeError
from dp_baseline.solver.solution import Solution
from dp_baseline.solver.solve import solve_for_scoring

_WIDE_GAP = 0.01  # of the savings


class Benchmark:
    """Held-out episodes with the idle and optimal bills on them, for scoring many policies.

    `env` is a registered id or a scenario; further keywords go to the environment. While choosing
    settings, pass `purpose="tuning"` for episodes apart from all that score.

    `wrappers` are those that a policy was trained under, innermost first: each a function that takes an
    environment and returns one, or a trained VecNormalize or NormalizeObservation. Their statistics stay
    frozen, and the bill comes from beneath them. The optimum, the rule and MPC do not pass through them.
    """

    def __init__(
        self,
        env: ScenarioLike = "BatteryDemandCharge-v0",
        episodes: int = 2000,
        seed: int = 0,
        *,
        optimum: Solution | None = None,
        purpose: Purpose = "scoring",
        wrappers: Sequence[Wrapper] | None = None,
        **env_kwargs: Any,
    ) -> None:
        check_keywords(env_kwargs, Benchmark)
        self.wrappers = checked_wrappers(wrappers)
        self.episodes = Episodes(env, episodes, seed, purpose, **env_kwargs)
        self.scenario = self.episodes.scenario
        if optimum is not None and optimum.scenario.fingerprint() != self.scenario.fingerprint():
            raise ValueError("the optimum was solved for another scenario than the one being scored")
        require_solvable_prices(self.scenario)
        self.notes = list(self.scenario.notes)
        self.optimum = optimum
        self._why_no_optimum = ""
        try:
            self.optimum = optimum or solve_for_scoring(self.scenario)
        except OutOfScopeError as error:
            self._why_no_optimum = str(error)
            self.notes.append(f"Scores are against hindsight: {error}.")
            if rebate := unclaimed_rebate(self.scenario):
                missed = money(rebate, self.scenario.currency, ".2f")
                self.notes.append(
                    f"Hindsight never raises a peak to earn a negative price, so it may miss up to {missed}."
                )
        self.optimum = self.optimum and self.optimum.on(self.episodes)
        self.reference: Literal["optimum", "hindsight"] = (
            "optimum" if self.optimum and not self.episodes.options.is_recorded else "hindsight"
        )
        if self.episodes.options.is_recorded:
            self.notes.append(
                "Scores are against hindsight, the best plan with the days known: real days have no known optimum."
            )
        if self.episodes.options.recorded:
            self.notes.append(
                "These are the earlier days, for training and tuning. The model was fitted to them and their episodes "
                'overlap, so the interval is too narrow. Report recorded="later".'
            )
        if self.scenario.has_months and self.optimum:
            self.notes.append(
                f"The {'model ' * (self.reference != 'optimum')}optimum knows each month's day-ahead prices in "
                "advance, though not its load. A policy sees only those published."
            )
        self._takes_out_luck = self.reference == "optimum" and self.scenario.process.prices is not None
        if self._takes_out_luck:
            self.notes.append("The luck of the real-time prices is taken out of each score, but not out of the bills.")
        if self.scenario.has_months:
            paths = counted(self.episodes.month_count, "path")
            self.notes.append(f"The episodes share {paths} of day-ahead prices, which are the units of each interval.")
        self.idle_bills = self.episodes.play_idle().bills

    @functools.cached_property
    def _reference(self) -> Rollout:
        exact = self.reference == "optimum"
        return self.require_optimum().play(self.episodes) if exact else self.episodes.play_hindsight()

    @property
    def reference_bills(self) -> Floats:
        return self._reference.bills

    def reference_peaks_kw(self, step: int) -> Floats:
        """The reference's mean running peak at this step, for each demand charge."""
        return self._reference.at(step).peaks_kw.mean(axis=0)

    def score(
        self, policy: Policy, progress: Progress | None = None, *, diagnose: bool = True, track: Track | None = None
    ) -> Score:
        """`diagnose=False` leaves out the regret by step, and saves its time. `track` declares the policy's track."""
        policy = as_policy(policy)
        exact = self.reference == "optimum"
        if exact and isinstance(policy, Solution) and _same_solution(policy, self.require_optimum()):
            self.optimum = policy.on(self.episodes)  # its tables may be built already
            return self._summarise(self._reference, diagnose)
        if isinstance(policy, MarketSolution):  # it cannot play several months side by side
            if policy.scenario.fingerprint() != self.scenario.fingerprint():
                raise ValueError("that optimum was solved for another scenario than the one being scored")
            return self._summarise(policy.play(self.episodes), diagnose and exact)
        player = player_for(policy, self.episodes, self.wrappers, track)
        rollout = player.play(progress)
        if not is_reference(policy):
            player.check_repeats(rollout)
        result = self._summarise(rollout, diagnose and exact)
        flag = self._why_impossible(result)
        doubts = [*player.notes, flag] if flag else player.notes
        _warn_of(doubts)
        is_handicapped = self.handicap and not getattr(policy, "fully_informed", False)
        notes = (*result.notes, *doubts, *[self.handicap] * bool(is_handicapped))
        return replace(result, notes=notes, track=player.track, flagged=bool(flag))

    def _why_impossible(self, result: Score) -> str | None:
        if not self.saves_anything:
            return None
        best_savings = self.idle_bills - self.reference_bills
        if self.reference == "optimum":
            savings = self.idle_bills - result.episode_bills
            if self._takes_out_luck:  # where spikes were few by chance, the optimum's reserve for them was wasted
                idle_luck, reference_luck = self._own_luck.mean(axis=1)
                savings = savings - max(reference_luck - idle_luck, 0.0)
            own_bills = None if self.episodes.options.random_start else self.reference_bills
            return above_optimum(self.by_unit(savings), self.by_unit(best_savings), self.require_optimum(), own_bills)
        if self.episodes.options.is_recorded:
            return level_with_hindsight(result.score, best_savings, self.idle_bills, self.episodes, self.optimum)
        return None

    def player(self, policy: Policy) -> Player:
        """The policy inside this benchmark's wrappers, or a PolicyError that says why it does not fit."""
        player = player_for(policy, self.episodes, self.wrappers)
        _warn_of(player.notes)
        return player

    def with_wrappers(self, wrappers: Sequence[Wrapper] | None) -> Self:
        """The same episodes and optimum, for a policy that was trained under other wrappers."""
        twin = copy.copy(self)
        twin.wrappers = checked_wrappers(wrappers)
        twin._reference = self._reference
        if self._takes_out_luck:
            twin._own_luck = self._own_luck
        return twin

    @property
    def handicap(self) -> str:
        """A sentence on how the environment's options hold an agent back, if they do."""
        handicaps = " and ".join(self.episodes.options.handicaps())
        return handicaps and f"The agent {handicaps}; the {self.reference} it is scored against has no such limit."

    def aggregate(self, runs: Sequence[Score]) -> tuple[float, tuple[float, float]]:
        """The interquartile mean of several training seeds' scores, with a 95% interval over seeds and episodes."""
        return self._aggregate(self.savings_by_unit(runs))

    def savings_by_unit(self, runs: Sequence[Score]) -> Floats:
        """What scores are made of: a row for the reference and then each run, less any luck of real-time prices."""
        bills = np.array(self._bills_of(runs))
        return self._savings(bills, np.array([run.episode_luck for run in runs]) if self._takes_out_luck else None)

    def probability_of_beating(self, runs: Sequence[Score], other_runs: Sequence[Score]) -> float:
        """The chance that one of `runs` has a lower bill than one of `other_runs` on the same episode."""
        return share_of_wins(self._bills_of(runs), self._bills_of(other_runs))

    def _bills_of(self, runs: Sequence[Score]) -> list[Floats]:
        if not runs or any(run.idle_bill != self.idle_bills.mean() for run in runs):
            raise ValueError("give one or more results, all scored on this benchmark's episodes")
        return [run.episode_bills for run in runs]

    def _savings(self, bills: Floats, luck: Floats | None) -> Floats:
        """For bills (runs, episodes)."""
        idle_bills, reference_bills = self.idle_bills, self.reference_bills
        if luck is not None:
            idle_bills, reference_bills = np.array([idle_bills, reference_bills]) - self._own_luck
            bills = bills - luck
        return self.by_unit(idle_bills - np.vstack([reference_bills, bills]))

    def _aggregate(self, savings: Floats, is_bound: bool = False) -> Estimate:
        if not self.saves_anything:
            return math.nan, (math.nan, math.nan)
        return aggregate_savings(savings[1:], savings[0], is_bound)

    @functools.cached_property
    def _own_luck(self) -> Floats:
        """The idle battery's, and the reference's."""
        return self.require_optimum().luck(self.episodes, [self.episodes.play_idle(), self._reference])

    def _luck_of(self, rollout: Rollout) -> Floats:
        if rollout is self._reference:
            return self._own_luck[1]
        return self.require_optimum().luck(self.episodes, [rollout])[0]

    def by_unit(self, amounts: Floats) -> Floats:
        """Episodes' amounts, along the last axis, as totals for independent units: with day-ahead prices, months."""
        if not self.scenario.has_months:
            return amounts
        count = self.episodes.month_count
        return np.stack([amounts[..., first::count].sum(axis=-1) for first in range(count)], axis=-1)

    def require_optimum(self) -> Solution:
        if self.optimum is None:
            raise ValueError(f"this needs the exact optimum, and there is none: {self._why_no_optimum}")
        return self.optimum

    def hindsight(self, progress: Progress | None = None) -> Score:
        """The bound that knows each episode's weather in advance, which no policy can reach."""
        rollout = self._reference if self.reference == "hindsight" else self.episodes.play_hindsight(progress)
        return self._summarise(rollout, diagnose=False, is_bound=True)

    @functools.cached_property
    def saves_anything(self) -> bool:
        rounding = 1e-6 * max(np.abs(self.idle_bills).mean(), full_battery_cost(self.scenario))
        return bool((self.idle_bills - self.reference_bills).mean() > rounding)

    def _regret(self, rollout: Rollout) -> tuple[Floats, float]:
        if rollout is vars(self).get("_reference"):  # asking for it now would solve a market's months twice
            return np.zeros(self.scenario.steps), 0.0
        optimum = self.require_optimum()
        regrets, slack = regret_by_step(optimum, self.episodes, rollout)
        return regrets.mean(axis=1), regret_error(optimum, regrets, slack, rollout.bills - self.reference_bills)

    def _summarise(self, rollout: Rollout, diagnose: bool, is_bound: bool = False) -> Score:
        by_step, error = self._regret(rollout) if diagnose else (None, None)
        bills = rollout.bills
        demand_bills = rollout.demand_bills
        wear_bills = rollout.wear_bills
        # Hindsight acts on what is to come, so its luck would not average zero.
        luck = self._luck_of(rollout) if self._takes_out_luck and not is_bound else None
        score, interval = self._aggregate(self._savings(bills[None], luck), is_bound)
        notes = list(self.notes)
        if not self.saves_anything:
            notes.append(f"The score is undefined: the {self.reference} saves nothing over an idle battery.")
        elif diagnose and (gap := self.require_optimum().relative_gap) > _WIDE_GAP:
            notes.append(f"The optimum is known only to within {gap:.1%} of its savings, so a score can pass 1.")
        if over_limit_kwh := rollout.mean_kwh("over_limit_kw"):
            notes.append(f"{figure(over_limit_kwh)} kWh an episode passed the connection's limits, at no extra charge.")
        return Score(
            score=score,
            score_interval=interval,
            bill=float(bills.mean()),
            energy_bill=float((bills - demand_bills - wear_bills).mean()),
            demand_bill=float(demand_bills.mean()),
            wear_bill=float(wear_bills.mean()),
            peak_kw=float(rollout.states.peaks_kw[-1].max(axis=1, initial=0.0).mean()),
            regret=float((bills - self.reference_bills).mean()),
            idle_bill=float(self.idle_bills.mean()),
            reference_bill=float(self.reference_bills.mean()),
            reference=self.reference,
            notes=tuple(notes),
            regret_by_step=by_step,
            regret_error=error,
            episode_bills=bills,
            first_episode=rollout.trace(0),
            currency=self.scenario.currency,
            curtailed_kwh=rollout.mean_kwh("curtailed_kw"),
            over_limit_kwh=over_limit_kwh,
            episode_luck=luck,
        )


def _warn_of(doubts: list[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)


def _same_solution(policy: Solution, optimum: Solution) -> bool:
    return (type(policy), policy.scenario, policy.resolution) == (type(optimum), optimum.scenario, optimum.resolution)


def score(
    policy: Policy,
    env: ScenarioLike = "BatteryDemandCharge-v0",
    episodes: int = 2000,
    seed: int = 0,
    *,
    wrappers: Sequence[Wrapper] | None = None,
    track: Track | None = None,
    **benchmark_kwargs: Any,
) -> Score:
    """How close `policy` comes to the optimum. Further keywords are those of `Benchmark`.

    A policy has Stable-Baselines3's predict(), or is a torch module or a function of one observation. Its
    reset(), if it has one, is called before each episode. Set `policy.batched = True` on a function that
    takes a batch. `track` declares the policy's track, as its own attribute of that name does.

    It must meet the observations and actions that it was trained on, so pass its `wrappers`. A model's
    attached VecNormalize is applied unasked. **A function, a torch module and `model.policy` do not tell of
    their normalisation, and a loaded model may not**: without its statistics the score is wrong.
    """
    return Benchmark(env, episodes, seed, wrappers=wrappers, **benchmark_kwargs).score(policy, track=track)
