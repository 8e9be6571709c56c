"""Measure speed, as ratios to peers in the same run."""

import importlib.util
from dataclasses import dataclass
from pathlib import Path

from agents.extras import JAX_HINT, has_jax_extra, has_rl_extra
from batt_env.common.wording import figure
from dp_baseline.threads import core_count
from experiments.report.console import console, prepare_folder, progress_bar, versions, write_json
from experiments.report.table_formats import as_terminal_table
from experiments.study.speed.environments import billing_rule, environments, markets, options
from experiments.study.speed.learning import learning
from experiments.study.speed.planning import mpc
from experiments.study.speed.releases import Releases
from experiments.study.speed.sites import generated_site, many_sites
from experiments.study.speed.solver import against_quantecon, cold_start, month, solver


@dataclass(frozen=True)
class Settings:
    """Measure speed, as ratios to peers in the same run. Keep the machine otherwise idle."""

    out: Path = Path("results")
    """The folder for speed.json."""
    repeats: int = 7
    """Each timing is the best of this many, taken in turn with its peer's."""
    against: Path | None = None
    """A checkout of an earlier release. The slowest work is then timed under that too, for ratios to it."""


def run(settings: Settings) -> int:
    if settings.repeats < 1:
        raise ValueError(f"--repeats must be at least 1, got {settings.repeats}")
    releases = Releases(settings.against)
    prepare_folder(settings.out)
    has_peer = importlib.util.find_spec("quantecon") is not None
    has_learners = has_rl_extra() and has_jax_extra()
    parts = [
        environments,
        markets,
        billing_rule,
        options,
        many_sites,
        generated_site,
        *[against_quantecon] * has_peer,
        solver,
        month,
        mpc,
        cold_start,
        releases.compiling,
        releases.first_scores,
        releases.long_tasks,
        releases.aids,
        releases.market_steps,
        releases.forecasts,
        releases.negative_prices,
    ]
    measures = []
    for part in (*parts, *[learning] * has_learners):
        with progress_bar(part.__name__.replace("_", " ")):
            measures += list(part(settings.repeats))
    cells = [[each.label, figure(each.value), each.target] for each in measures]
    console().print(as_terminal_table(("measure", "value", "target"), cells))
    if not has_peer:
        console().print("The ratio to QuantEcon was left out. To add it: pip install quantecon")
    if not has_learners:
        console().print(f"PPO's speed was left out: {JAX_HINT}")
    figures = {each.key: each.value for each in measures}
    write_json(
        settings.out / "speed.json", {"format_version": 1, "versions": versions(), "cores": core_count(), **figures}
    )
    return 0
