"""Why untuned PPO's seeds differ so widely on the month, from each one's regret by step."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from agents.recipes import UNTUNED_LONG
from batt_env.simulation.render import BLUE, ORANGE, shade_on_peak
from batt_env.task import Task
from dp_baseline import Benchmark
from dp_baseline.episodes import Rollout
from dp_baseline.threads import core_count, one_torch_thread
from experiments import protocol
from experiments.report.console import console
from experiments.report.table_formats import as_markdown
from experiments.study.jobs.runner import run_missing
from experiments.study.jobs.training import Training, load_agent

RUNS = Path("leaderboard/runs")  # they take ten minutes of one core, so they are kept
# Changes to the recipe, and a line. Seeds that never charge have the very same regret, so one line is wider.
_RECIPES = {
    "untuned": (asdict(UNTUNED_LONG["jax_ppo"]), {"color": ORANGE, "linewidth": 2.8}),
    "tuned": ({}, {"color": BLUE, "linewidth": 1.0}),
}
_HEADERS = ["recipe", "seed", "score", "regret", "on the first day", "on-peak", "kWh stored at 14:00"]


def regret_by_seed() -> Figure:
    """Also prints the figures behind it."""
    task = Task.parse(protocol.TASKS["month"])
    runs = {
        name: [Training(task, "jax_ppo_plain", seed, changes=changes) for seed in range(protocol.TRAINING_SEEDS)]
        for name, (changes, _) in _RECIPES.items()
    }
    if failures := run_missing([run.job for each in runs.values() for run in each], RUNS, core_count(), None):
        raise ValueError("; ".join(failures.values()))
    benchmark = Benchmark(task, protocol.FEWEST_EPISODES, protocol.SEED, purpose="tuning")
    scenario = benchmark.scenario
    per_day = round(24 / scenario.step_hours)
    figure = Figure(figsize=(9.5, 3.6), layout="constrained")
    hour_axes, month_axes = figure.subplots(1, 2)
    cells = []
    for name, (_, line) in _RECIPES.items():
        for run in runs[name]:
            agent = load_agent(RUNS / run.job.file_name)
            with one_torch_thread():
                rollout = benchmark.episodes.play(agent)
            regret = benchmark.against.diagnosis(rollout)[0].compute()
            cells.append([name, f"{run.seed}", *_figures(benchmark, rollout, regret)])
            by_time = regret.reshape(-1, per_day).sum(axis=0)
            hour_axes.stairs(by_time, np.linspace(0, 24, per_day + 1), baseline=None, **line)
            days = np.arange(1, scenario.steps + 1) / per_day
            label = f"{name}, five seeds" if run.seed == 0 else None
            month_axes.plot(days, regret.cumsum(), label=label, **line)
    console().print(as_markdown(_HEADERS, cells))
    shade_on_peak(hour_axes, scenario, per_day)
    hour_axes.set(xlim=(10, 22), xlabel="hour of day (on-peak in grey)", ylabel="regret at this time of day ($)")
    month_axes.set(xlim=(0, days[-1]), xlabel="day of the month", ylabel="regret so far ($)")
    month_axes.legend(frameon=False, loc="center right")
    return figure


def _figures(benchmark: Benchmark, rollout: Rollout, regret: np.ndarray) -> list[str]:
    scenario = benchmark.scenario
    best, own = benchmark.against.savings([rollout.bills], [None]).sum(axis=1)
    energy_kwh = rollout.states.energy_kwh
    on_peak = scenario.tariff.on_peak()[:, 0]
    window_starts = np.flatnonzero(on_peak & ~np.roll(on_peak, 1))
    first_day = round(24 / scenario.step_hours)
    amounts = (regret.sum(), regret[:first_day].sum(), regret[on_peak].sum(), energy_kwh[window_starts].mean())
    return [f"{own / best:.3f}", *(f"{each:.1f}" for each in amounts)]
