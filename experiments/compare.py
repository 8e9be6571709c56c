"""Solve, train, and score every policy on the same held-out episodes."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parents[1])  # the packages, not this folder
    from experiments.cli import main

    sys.exit(main(["compare", *sys.argv[1:]]))

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass

from agents import MPC, Idle, Random, ThresholdRule
from batt_env.files import write_text
from dp_baseline import Benchmark
from dp_baseline.plots import regret_by_time_of_day
from dp_baseline.policies import Policy
from dp_baseline.seeds import first_seed
from experiments.console import console, prepare_folder, save_figure, task, versions, write_json
from experiments.figures import dispatch_figure, scores_figure
from experiments.results import HEADERS, RESULTS_FORMAT_VERSION, Row, as_csv, as_terminal_table, csv_record

RL_HINT = 'PPO was left out. To add it, install the rl extra from the checkout: pip install ".[rl]"'


@dataclass(frozen=True)
class Settings:
    """Solve, train, and score every policy on the same held-out episodes."""

    env: str = "BatteryDemandCharge-v0"
    """A registered id."""
    scenario: Path | None = None
    """A scenario file, in place of the id's own."""
    replay: bool = False
    """Score on the scenario's held-out recorded days. Tuning and training stay on the fitted model."""
    out: Path = Path("results")
    """The folder for results.json, results.csv and the figures."""
    seed: int = 0
    """Fixes the scoring, tuning and training episodes, and the networks."""
    episodes: int | None = None
    """Episodes that score each policy. By default 2000 days' worth, and at least 50."""
    train_steps: int | None = None
    """Training steps for PPO. By default a million."""
    quick: bool = False
    """A short run that shows everything works. PPO is far from trained."""


def run(settings: Settings) -> int:
    prepare_folder(settings.out)
    episodes = settings.episodes if settings.episodes is not None else (100 if settings.quick else 2000)
    train_steps = settings.train_steps if settings.train_steps is not None else (30_000 if settings.quick else 10**6)
    if train_steps < 1:
        raise ValueError(f"--train-steps must be positive, got {train_steps}")
    with task("solving") as solving:
        benchmark = Benchmark(settings.scenario or settings.env, episodes, settings.seed, replay=settings.replay)
    scenario = benchmark.scenario
    name = "optimum" if benchmark.reference == "optimum" else "model optimum"
    rows = [Row(name, benchmark.score(benchmark.optimum), solving.seconds)] if benchmark.optimum else []
    makers: dict[str, Callable[[], Policy]] = {
        "idle": lambda: Idle(scenario),
        "random": lambda: Random(scenario, settings.seed),
        "rule": lambda: ThresholdRule.tuned(scenario, settings.seed),
        "mpc": lambda: MPC(scenario),
    }
    for name, make in makers.items():
        with task(name) as playing:
            result = benchmark.score(make(), playing)
        rows.append(Row(name, result, playing.seconds))
    with task("hindsight") as planning:
        result = benchmark.hindsight(planning)
    rows.append(Row("hindsight", result, planning.seconds, is_bound=True))
    notes = [*result.notes, "Hindsight knows each episode's weather in advance: a bound that no policy can reach."]
    if importlib.util.find_spec("stable_baselines3"):
        with task("training ppo") as training:
            from agents.rl import train

            result = benchmark.score(train("ppo", scenario, train_steps, settings.seed, training))
        rows.append(Row("ppo", result, training.seconds))
    else:
        notes.append(RL_HINT)
    rows.sort(key=lambda row: row.result.bill)
    terminal = console()
    terminal.print(f"{settings.env}: means over {episodes} held-out episodes")
    terminal.print(as_terminal_table(HEADERS, [row.cells() for row in rows]))
    terminal.print("\n".join(notes))
    write_json(
        settings.out / "results.json",
        {
            "format_version": RESULTS_FORMAT_VERSION,
            "env": settings.env,
            "episodes": episodes,
            "train_steps": train_steps,
            "versions": versions(),
            "seeds": {"seed": settings.seed}
            | {purpose: first_seed(purpose, settings.seed) for purpose in ("scoring", "tuning", "training")},
            "policies": {row.name: row.as_json() for row in rows},
            "notes": notes,
            "scenario": scenario.model_dump(),
        },
    )
    write_text(settings.out / "results.csv", as_csv([csv_record(row) for row in rows]))
    scores = {row.label: (row.result.score, *row.result.score_interval) for row in rows}
    save_figure(scores_figure(scores), settings.out / "scores.png")
    traces = {row.name: row.result.first_episode for row in rows if row.name not in ("idle", "random", "hindsight")}
    save_figure(dispatch_figure(scenario, traces), settings.out / "dispatch.png")
    diagnosed = {row.name: row.result for row in rows if row.name in ("ppo", "mpc", "rule")}
    if benchmark.reference == "optimum":
        save_figure(regret_by_time_of_day(scenario, diagnosed), settings.out / "regret.png")
    terminal.print(f"Results are in {settings.out}")
    return 0
