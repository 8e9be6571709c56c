"""Score a policy against the optimum on the same episodes."""

import copy
import math
import warnings
from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import ArrayLike

from batt_env.common.frozen import Floats
from batt_env.common.seed_ranges import Purpose
from batt_env.common.wording import figure
from batt_env.simulation.keywords import check_keywords
from batt_env.simulation.resuming import refuse_unresumable
from batt_env.task import TaskLike
from dp_baseline.episodes import Episodes, Rollout
from dp_baseline.estimates import PolicyValue
from dp_baseline.progress import Progress, shown
from dp_baseline.scoring.critics.check import STATES, TRUTHS, Check, Truth, states_to_measure
from dp_baseline.scoring.critics.critic import Critic
from dp_baseline.scoring.critics.error import CriticError
from dp_baseline.scoring.player import player_for
from dp_baseline.scoring.players.base import Player
from dp_baseline.scoring.policies import Policy, as_policy, is_reference
from dp_baseline.scoring.references import reference_for
from dp_baseline.scoring.result import Score
from dp_baseline.scoring.statistics import Estimate, aggregate_savings, share_of_wins
from dp_baseline.scoring.tracks import Track
from dp_baseline.scoring.values import Valuer
from dp_baseline.scoring.wrapped_env import Wrapper, checked_wrappers
from dp_baseline.setting import Setting
from dp_baseline.solver.solution import Solution


class Benchmark:
    """Held-out episodes with the idle and optimal bills on them, for scoring many policies.

    `env` is a registered id or a scenario; further keywords go to the environment. While choosing
    settings, pass `purpose="tuning"` for episodes apart from all that score.

    `wrappers` are those that a policy was trained under, innermost first: each a function that takes an
    environment and returns one, or a trained VecNormalize or NormalizeObservation. Their statistics stay
    frozen, and the bill comes from beneath them. The optimum, the rule and MPC do not pass through them.
    A blank normaliser takes the statistics of the model's attached environment. Any wrapper but our aids and one
    VecNormalize makes the episodes play one at a time, which is slower.

    `gamma` is the agent's discount. It changes the `key`, and so values, critic checks and plots, but never a score.
    """

    def __init__(
        self,
        env: TaskLike = "BatteryDemandCharge-v0",
        episodes: int = 2000,
        seed: int = 0,
        *,
        optimum: Solution | None = None,
        purpose: Purpose = "scoring",
        wrappers: Sequence[Wrapper] | None = None,
        gamma: float = 1.0,
        **env_kwargs: Any,
    ) -> None:
        check_keywords(env_kwargs, Benchmark)
        self.wrappers = checked_wrappers(wrappers)
        self.episodes = Episodes(env, episodes, seed, purpose, **env_kwargs)
        self.scenario = self.episodes.scenario
        self.setting = Setting.of(self.episodes.options, gamma)
        self.against = reference_for(self.episodes, optimum)
        self.reference = self.against.name
        self.notes = [*self.scenario.notes, *self.against.notes()]
        self.idle_bills = self.against.idle_bills

    @property
    def optimum(self) -> Solution | None:
        """What scores 1: it has continuous actions and no discount, whatever the options. Solved when first read."""
        return self.against.optimum

    @property
    def key(self) -> Solution:
        """The optimum for this benchmark's own `discrete_actions`, `demand_at_end` and `gamma`."""
        key = self.against.require_optimum(self.setting)
        return key.speaking(self.setting.demand_at_end, self.episodes.options)

    @property
    def ceiling(self) -> float | None:
        """As a `Score` has it, however long it takes to find. Later scores then have it too."""
        return self.against.ceiling(even_if_slow=True)

    @property
    def reference_bills(self) -> Floats:
        return self.against.bills

    def reference_peaks_kw(self, step: int) -> Floats:
        """The reference's mean running peak at this step, for each demand charge."""
        return self.against.rollout.at(step).peaks_kw.mean(axis=0)

    def score(
        self, policy: Policy, progress: Progress | None = None, *, diagnose: bool = True, track: Track | None = None
    ) -> Score:
        """`diagnose=False` leaves out the regret by step, the gap and any ceiling. `track` declares the track."""
        policy = as_policy(policy)
        if rollout := self.against.play_solution(policy):
            return self._summarise(rollout, diagnose)
        player = player_for(policy, self.episodes, self.wrappers, track)
        with shown("playing", progress) as report:
            rollout = player.play(report)
        if not is_reference(policy):
            player.check_repeats(rollout)
        result = self._summarise(rollout, diagnose, progress=progress)
        flag = self.against.why_impossible(result) if self.saves_anything else None
        doubts = [*player.notes, flag] if flag else player.notes
        _warn_of(doubts)
        is_handicapped = self.handicap and not getattr(policy, "fully_informed", False)
        notes = (*result.notes, *doubts, *[self.handicap] * bool(is_handicapped))
        return result.amended(notes=notes, track=player.track, flagged=bool(flag))

    def policy_value(
        self,
        policy: Policy,
        states: ArrayLike | None = None,
        actions: ArrayLike | None = None,
        *,
        deterministic: bool = True,
    ) -> PolicyValue:
        """As `dp_baseline.policy_value`, on this benchmark's episodes."""
        if states is None and actions is not None:
            raise ValueError("actions= needs states= to take them in")
        valuer = Valuer(policy, self.episodes, self.wrappers, self.setting, deterministic)
        result = valuer.from_the_start() if states is None else valuer.at_observations(states, actions)
        _warn_of(valuer.doubts)
        return result

    def critic_error(
        self, critic: Critic, policy: Policy, against: Truth = "optimum", *, deterministic: bool = True
    ) -> CriticError:
        """How far `critic` lies from the `key`'s V* or Q*, at states that `policy` visits.

        With `against="policy"` the truth is that policy's own value, as an on-policy learner's critic estimates it.
        `deterministic=False` lets its predict() sample.

        A critic takes a batch of observations as the agent gets them, and gives returns in money: one for each
        observation (V), or a row with one for each discrete action (Q). Or it takes a batch of actions too (Q).
        """
        if against not in TRUTHS:
            raise ValueError(f"against must be {' or '.join(map(repr, TRUTHS))}, got {against!r}")
        if self.episodes.options.is_recorded:
            raise ValueError("recorded days have no model, and so no true values to hold a critic to")
        if self.wrappers and is_reference(as_policy(policy)):
            raise ValueError("that policy stays out of the wrappers, so the critic would too; give the agent's own")
        valuer = None
        count = STATES
        if against == "policy":
            refuse_unresumable(self.scenario, self.episodes.options)
            valuer = Valuer(policy, self.episodes, self.wrappers, self.setting, deterministic)
            count = states_to_measure(self.scenario.steps)
        player = self.player(policy)
        player.actor.deterministic = deterministic
        sees_more = not self.wrappers and bool(self.episodes.options_lifted_for(policy))
        check = Check(critic, player, self.episodes, self.key, count, as_agents_see=sees_more)
        notes = [*player.notes, *self._doubts_about_values()]
        return check.against_policy(valuer, notes) if valuer else check.against_optimum(notes)

    def _doubts_about_values(self) -> list[str]:
        options = self.episodes.options
        doubts = self.against.units.notes("optimum")[:1]
        if options.hide_peak or options.hide_weather:
            doubts.append("The truth is that of the whole state, so a critic that sees less cannot reach it.")
        if options.discrete_actions and not self.scenario.billing:
            doubts.append("With few actions, the optimal values are the solver's estimates, and are not proved.")
        return doubts

    def player(self, policy: Policy) -> Player:
        """The policy inside this benchmark's wrappers, or a PolicyError that says why it does not fit."""
        player = player_for(policy, self.episodes, self.wrappers)
        _warn_of(player.notes)
        return player

    def with_wrappers(self, wrappers: Sequence[Wrapper] | None) -> Self:
        """The same episodes and optimum, for a policy that was trained under other wrappers."""
        twin = copy.copy(self)
        twin.wrappers = checked_wrappers(wrappers)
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
        return self.against.savings(self._bills_of(runs), [run.episode_luck for run in runs])

    def probability_of_beating(self, runs: Sequence[Score], other_runs: Sequence[Score]) -> float:
        """The chance that one of `runs` has a lower bill than one of `other_runs` on the same episode."""
        return share_of_wins(self._bills_of(runs), self._bills_of(other_runs))

    def _bills_of(self, runs: Sequence[Score]) -> list[Floats]:
        if not runs or any(run.idle_bill != self.idle_bills.mean() for run in runs):
            raise ValueError("give one or more results, all scored on this benchmark's episodes")
        return [run.episode_bills for run in runs]

    def _aggregate(self, savings: Floats, is_bound: bool = False) -> Estimate:
        if not self.saves_anything:
            return math.nan, (math.nan, math.nan)
        return aggregate_savings(savings[1:], savings[0], is_bound)

    def by_unit(self, amounts: Floats) -> Floats:
        """Episodes' amounts, along the last axis, as totals for independent units: with day-ahead prices, months."""
        return self.against.units.totals(amounts)

    def require_optimum(self) -> Solution:
        return self.against.require_optimum()

    def hindsight(self, progress: Progress | None = None) -> Score:
        """The bound that knows each episode's weather in advance, which no policy can reach."""
        return self._summarise(self.against.play_hindsight(progress), diagnose=False, is_bound=True)

    @property
    def saves_anything(self) -> bool:
        return self.against.saves_anything

    def _summarise(
        self, rollout: Rollout, diagnose: bool, is_bound: bool = False, progress: Progress | None = None
    ) -> Score:
        by_step, error, doubts = self.against.diagnosis(rollout, progress) if diagnose else (None, None, [])
        bills = self.against.bills.copy() if self.against.is_own(rollout) else rollout.bills
        demand_bills = rollout.demand_bills
        wear_bills = rollout.wear_bills
        # Hindsight acts on what is to come, so its luck would not average zero.
        luck = None if is_bound else self.against.luck(rollout)
        score, interval = self._aggregate(self.against.savings([bills], [luck]), is_bound)
        ceiling = self.against.ceiling(even_if_slow=False) if diagnose else None
        notes = [*self.notes, *doubts]
        if not self.saves_anything:
            notes.append(f"The score is undefined: the {self.reference} saves nothing over an idle battery.")
        if over_limit_kwh := rollout.mean_kwh("over_limit_kw"):
            notes.append(f"{figure(over_limit_kwh)} kWh an episode passed the connection's limits, at no extra charge.")
        return Score(
            score=score,
            score_interval=interval,
            bill=float(bills.mean()),
            energy_bill=float((bills - demand_bills - wear_bills).mean()),
            demand_bill=float(demand_bills.mean()),
            wear_bill=float(wear_bills.mean()),
            peak_kw=float(rollout.running_peaks_kw[-1].max(axis=1, initial=0.0).mean()),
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
            ceiling=ceiling,
        )


def _warn_of(doubts: list[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)


def score(
    policy: Policy,
    env: TaskLike = "BatteryDemandCharge-v0",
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


def policy_value(
    policy: Policy,
    env: TaskLike = "BatteryDemandCharge-v0",
    episodes: int = 200,
    seed: int = 0,
    *,
    states: ArrayLike | None = None,
    actions: ArrayLike | None = None,
    deterministic: bool = True,
    **benchmark_kwargs: Any,
) -> PolicyValue:
    """The expected return of any policy that `score` takes. Further keywords are those of `Benchmark`, as `gamma`.

    The weather's luck is taken out of each episode's return, which narrows the interval and adds no bias. A function
    may sample its actions, and `deterministic=False` lets a model's predict() do so.

    `states` are observations of the environment, without wrappers. The result is then the policy's V at each, from so
    many `episodes` that go on from it. With `actions` to take first, it is its Q.

    On a finite task it is exact, if the policy has no memory and reaches few enough states. The notes say which.
    """
    benchmark = Benchmark(env, episodes, seed, **benchmark_kwargs)
    return benchmark.policy_value(policy, states, actions, deterministic=deterministic)
