"""Score every policy on one task's held-out episodes."""

import functools
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from agents import MPC, DayAheadDP, Idle, Random, SelfConsumption, ThresholdRule
from dp_baseline import Benchmark, Score, Solution, plots
from dp_baseline.episodes import curve_episodes
from dp_baseline.scoring.policies import Policy
from dp_baseline.scoring.statistics import FEWEST_FOR_AN_INTERVAL
from dp_baseline.scoring.wrapped_env import Wrapper
from dp_baseline.threads import one_torch_thread
from experiments.report import figures
from experiments.report.console import progress_bar
from experiments.report.failures import noting_failure
from experiments.report.results import UNDECLARED, Comparison, Row, track_notes
from experiments.study.jobs.training import Job
from experiments.study.tasks import Task

_REFERENCE_ROWS = ("hindsight", "idle", "random", "self-consumption")
_PLANNER_ROWS = ("optimum", "model optimum", "day-ahead dp", "mpc", "rule")


@dataclass
class Contest:
    """Collects one task's rows. A policy that fails is noted, and stops no other."""

    task: Task
    benchmark: Benchmark
    bill_bounds: tuple[float, float] | None
    rows: list[Row] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    policies: dict[str, Policy] = field(default_factory=dict)
    wrappers: dict[str, Sequence[Wrapper]] = field(default_factory=dict)

    def add_row(self, name: str, runs: list[Score], seconds: float, curve: np.ndarray | None = None) -> None:
        score, interval = self.benchmark.aggregate(runs) if len(runs) > 1 else (runs[0].score, runs[0].score_interval)
        track = "" if name in _REFERENCE_ROWS + _PLANNER_ROWS else runs[0].track or UNDECLARED
        self.rows.append(Row(name, runs, score, interval, seconds, curve, track))

    def enter(self, name: str, make: Callable[[], Policy]) -> None:
        self.enter_wrapped(name, lambda: (make(), ()))

    def enter_wrapped(self, name: str, make: Callable[[], tuple[Policy, Sequence[Wrapper]]]) -> None:
        with noting_failure(self.failures, name):
            with progress_bar(name) as bar:
                policy, wrappers = make()
                result = self.benchmark.with_wrappers(wrappers).score(policy, bar)
            self.policies[name] = policy
            self.wrappers[name] = wrappers
            self.add_row(name, [result], bar.seconds)

    def enter_references(self, seed: int, solve_seconds: float) -> None:
        benchmark = self.benchmark
        scenario = self.task.scenario
        if benchmark.optimum:
            name = "optimum" if benchmark.reference == "optimum" else "model optimum"
            with self._may_fail(name):
                began = time.perf_counter()
                result = benchmark.score(benchmark.optimum)
                self.add_row(name, [result], solve_seconds + time.perf_counter() - began)
        with self._may_fail("hindsight"):
            with progress_bar("hindsight") as bar:
                result = benchmark.hindsight(bar)
            self.add_row("hindsight", [result], bar.seconds)
        self.enter("idle", lambda: Idle(scenario))
        self.enter("random", lambda: Random(scenario, seed))
        self.enter("rule", lambda: ThresholdRule.tuned(scenario, seed))
        wastes_surplus = scenario.connection or not scenario.at_usual_prices().tariff.net_metered
        if wastes_surplus and scenario.process.solar_ceiling_kw:  # else it has nothing to gain
            self.enter("self-consumption", lambda: SelfConsumption(scenario))
        self.enter("mpc", lambda: MPC(scenario))
        if scenario.has_months and benchmark.optimum:
            self.enter("day-ahead dp", lambda: DayAheadDP(scenario))

    def _may_fail(self, name: str) -> AbstractContextManager[None]:
        """Any row but the reference's, without which no other has a score."""
        return nullcontext() if name == self.benchmark.reference else noting_failure(self.failures, name)

    def enter_trained(self, jobs: list[Job], folder: Path) -> None:
        """One row for these seeds of one algorithm, from their saved models."""
        from agents.rl import TrainedAgent

        name = jobs[0].agent
        with noting_failure(self.failures, name):
            agents = [TrainedAgent.load(folder / job.file_name) for job in jobs]
            with progress_bar(f"scoring {name}") as bar, one_torch_thread():
                runs = [self.benchmark.score(agent, bar) for agent in agents]
            self.policies[name] = agents[0]
            seconds = (sum(agent.seconds for agent in agents) + bar.seconds) / len(agents)
            self.add_row(name, runs, seconds, self._regret_curves(name, [agent.curve for agent in agents]))

    def _regret_curves(self, name: str, bill_curves: list[list[tuple[int, float]]]) -> np.ndarray | None:
        with noting_failure(self.failures, f"the learning curve of {name}"):
            return np.array(bill_curves) - [0, self._curve_reference_bill]
        return None

    @property
    def _curve_optimum(self) -> Solution | None:
        """Curves are measured where the agents train. Recorded days have no optimum, and months a slow one."""
        return (
            None
            if self.task.without_recording().options.recorded or self.task.scenario.has_months
            else self.benchmark.optimum
        )

    @functools.cached_property
    def _curve_reference_bill(self) -> float:
        scenario = self.task.scenario.without_held_out()
        optimum = self._curve_optimum
        episodes = curve_episodes(scenario, **dict(self.task.without_recording().options.fully_informed()))
        return float((episodes.play(optimum) if optimum else episodes.play_hindsight()).bills.mean())

    def finish(self) -> Comparison:
        benchmark = self.benchmark
        rows = sorted(self.rows, key=lambda row: (-np.nan_to_num(row.score), row.mean("bill")))
        references = [row for row in rows if row.name in ("hindsight", "optimum")]
        shared = list(dict.fromkeys(note for row in references for note in row.runs[0].notes))
        notes = list(shared)
        if any(row.is_bound for row in rows):
            notes.append("Hindsight knows each episode's weather in advance: a bound that no policy can reach.")
        if len(benchmark.by_unit(benchmark.idle_bills)) < FEWEST_FOR_AN_INTERVAL:
            units = "months of prices" if benchmark.scenario.has_months else "episodes"
            notes.append(f"There are no intervals, since they take at least {FEWEST_FOR_AN_INTERVAL} {units}.")
        notes += track_notes([row.track for row in rows])
        for row in rows:
            own = dict.fromkeys(note for run in row.runs for note in run.notes)
            notes += [f"{row.name}: {note}" for note in own if note not in (*shared, benchmark.handicap)]
        if benchmark.handicap:
            notes.append(f"{benchmark.handicap} Nor do the rule and MPC.")
        rivals = [row for row in rows if row.name not in _REFERENCE_ROWS]
        wins = {
            a.name: {b.name: benchmark.probability_of_beating(a.runs, b.runs) for b in rivals if b is not a}
            for a in rivals
        }
        drawn = self._figures(rows, rivals)
        return Comparison(
            self.task.name,
            self.task.scenario,
            self.task.options,
            len(benchmark.idle_bills),
            benchmark.reference,
            self.bill_bounds,
            rows,
            wins,
            notes,
            self.failures,
            drawn,
        )

    def _figures(self, rows: list[Row], rivals: list[Row]) -> dict[str, Figure]:
        benchmark = self.benchmark
        scenario = self.task.scenario
        best_learner = next((row for row in rivals if row.name not in _PLANNER_ROWS), None)
        shown = [row for row in rivals if row is best_learner or row.name in _PLANNER_ROWS]
        drawn = {
            "scores": figures.scores_figure(
                {row.label_with_track: (row.score, *row.interval) for row in rows}, benchmark.reference
            ),
            "dispatch": figures.dispatch_figure(scenario, {row.name: row.runs[0].first_episode for row in shown}),
        }
        if curves := {row.name: row.curves for row in rows if row.curves is not None}:
            drawn["learning"] = figures.learning_figure(
                curves, "optimum" if self._curve_optimum else "hindsight", scenario.currency
            )
        if benchmark.reference != "optimum":
            return drawn
        regrets = {row.name: row.mean("regret_by_step") for row in rivals if row.name != "optimum"}
        drawn["regret"] = plots.regret_by_time_of_day(scenario, regrets)
        name = best_learner.name if best_learner else "rule"
        if name in self.policies:
            with noting_failure(self.failures, f"the policy map of {name}"):  # it may fail in states it never reaches
                wrapped = benchmark.with_wrappers(self.wrappers.get(name))
                drawn["policy_map"] = plots.action_map(self.policies[name], wrapped, name=name)
        with noting_failure(self.failures, "the plot of PPO's critic"):
            drawn |= self._critic_figure()
        return drawn

    def _critic_figure(self) -> dict[str, Figure]:
        if "ppo" not in self.policies:
            return {}
        from agents.rl import TrainedAgent, critic_in_dollars

        agent = self.policies["ppo"]
        if not isinstance(agent, TrainedAgent) or not agent.estimates_value(self.task.scenario):
            return {}
        return {
            "critic": plots.critic_against_optimum(critic_in_dollars(agent, self.task.scenario), agent, self.benchmark)
        }
