"""Score every policy on one task's held-out episodes."""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from agents.roster import baselines
from batt_env.task import Task
from dp_baseline import Benchmark, Score, Solution, plots
from dp_baseline.episodes import curve_episodes
from dp_baseline.scoring.policies import Policy
from dp_baseline.scoring.statistics import FEWEST_FOR_AN_INTERVAL
from dp_baseline.scoring.wrapped_env import Wrapper
from experiments.evaluation.evaluate import Entrant, Run, evaluate
from experiments.report import figures
from experiments.report.console import progress_bar
from experiments.report.failures import noting_failure
from experiments.report.results import UNDECLARED, Comparison, Row, track_notes
from experiments.study.jobs.training import Training, load_agent

_REFERENCE_ROWS = ("hindsight", *(each.name for each in baselines("floor")))
_PLANNER_ROWS = tuple(each.name for each in baselines("optimum", "planner"))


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

    def enter_wrapped(self, name: str, make: Callable[[], Run]) -> None:
        self._enter(Entrant(name, lambda _: [make()]))

    def _enter(self, entrant: Entrant, seconds: float = 0.0, curve: np.ndarray | None = None) -> None:
        """`seconds` were spent on it before. Its first policy is kept for the figures."""
        played: list[Run] = []

        def runs_at(benchmark: Benchmark) -> list[Run]:
            played.extend(entrant.runs_at(benchmark))
            return played

        entrants = [replace(entrant, runs_at=runs_at)]
        with progress_bar(entrant.name) as bar:
            (tally,) = evaluate(
                self.task, entrants, lambda _: self.benchmark, bar, failures=self.failures, diagnose=True
            )
        if tally.runs:
            self.policies[entrant.name], self.wrappers[entrant.name] = played[0]
            self.add_row(entrant.name, tally.runs, (seconds + bar.seconds) / len(played), curve)

    def enter_references(self, seed: int, solve_seconds: float) -> None:
        benchmark = self.benchmark
        seconds = defaultdict(float, {"optimum": solve_seconds, "model optimum": solve_seconds})
        with progress_bar("playing the reference") as bar:
            _ = benchmark.reference_bills  # without them no row has a score, so this may not fail
        seconds[benchmark.reference] += bar.seconds
        with noting_failure(self.failures, "hindsight"):
            with progress_bar("hindsight") as bar:
                result = benchmark.hindsight(bar)
            self.add_row("hindsight", [result], seconds["hindsight"] + bar.seconds)
        for baseline in baselines("optimum", "floor", "planner"):
            if baseline.fits(benchmark):
                self._enter(Entrant.of_baseline(baseline, seed), seconds[baseline.name])

    def enter_trained(self, jobs: list[Training], folder: Path) -> None:
        """One row for these seeds of one algorithm, from their saved models."""
        name = jobs[0].agent
        with noting_failure(self.failures, name):
            agents = [load_agent(folder / run.job.file_name) for run in jobs]
            curves = self._regret_curves(name, [agent.curve for agent in agents])
            entrant = Entrant.of_runs(name, [(agent, ()) for agent in agents])
            self._enter(entrant, sum(agent.seconds for agent in agents), curves)

    def _regret_curves(self, name: str, bill_curves: list[list[tuple[int, float]]]) -> np.ndarray | None:
        with noting_failure(self.failures, f"the learning curve of {name}"):
            return np.array(bill_curves) - [0, self._curve_reference_bill]
        return None

    @property
    def _curve_optimum(self) -> Solution | None:
        """Curves are measured where the agents train. Recorded days have no optimum, and months a slow one."""
        is_quick = self.benchmark.against.units.shares_a_solution
        return self.benchmark.optimum if is_quick and not self.task.without_held_out().options.recorded else None

    @functools.cached_property
    def _curve_reference_bill(self) -> float:
        optimum = self._curve_optimum
        episodes = curve_episodes(self.task.without_held_out())
        return float((episodes.play(optimum) if optimum else episodes.play_hindsight()).bills.mean())

    def finish(self) -> Comparison:
        benchmark = self.benchmark
        rows = sorted(self.rows, key=lambda row: (-np.nan_to_num(row.score), row.mean("bill")))
        references = [row for row in rows if row.name in ("hindsight", "optimum")]
        shared = list(dict.fromkeys(note for row in references for note in row.runs[0].notes))
        notes = list(shared)
        if any(row.is_bound for row in rows):
            notes.append("Hindsight knows each episode's weather in advance: a bound that no policy can reach.")
        if (units := benchmark.against.units).count < FEWEST_FOR_AN_INTERVAL:
            notes.append(f"There are no intervals, since they take at least {FEWEST_FOR_AN_INTERVAL} {units.name}.")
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
            self.task,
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
