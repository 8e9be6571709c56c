"""Score policies on one or several sites' held-out episodes, every site weighing the same."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agents import MPC, ThresholdRule
from agents.recipes import TRAINING_VERSION, Recipe
from batt_env import Scenario
from batt_env.frozen import Floats
from dp_baseline import Benchmark
from dp_baseline.scoring.policies import Policy
from dp_baseline.scoring.statistics import aggregate_savings
from experiments.report.standings import Entry
from experiments.study.jobs import Job

BASELINES: dict[str, Callable[[Scenario], Policy]] = {"tuned rule": ThresholdRule.tuned, "mpc": MPC}
_DIGITS = 5


def recipe_hash(recipe: Recipe) -> str:
    settings = json.dumps([TRAINING_VERSION, asdict(recipe)], sort_keys=True)
    return hashlib.sha256(settings.encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Site:
    """Only the reference's bills are kept: an optimum's tables take a gigabyte."""

    benchmark: Benchmark
    reference_savings: Floats

    def savings(self, policy: Policy) -> Floats:
        return self.benchmark.idle_bills - self.benchmark.player(policy).play().bills


def site_of(scenario: Scenario, episodes: int, seed: int, replay: bool = False) -> Site:
    benchmark = Benchmark(scenario, episodes, seed, replay=replay)
    if not benchmark.saves_anything:
        raise ValueError(f"at {scenario.name} the {benchmark.reference} saves nothing, so there is no score")
    site = Site(benchmark, benchmark.idle_bills - benchmark.reference_bills)
    benchmark.optimum = None
    return site


@dataclass(frozen=True)
class Panel:
    column: str
    sites: Sequence[Site]

    def baselines(self) -> list[Entry]:
        """Each is made anew from every site's own model, without its recorded days."""
        models = [site.benchmark.scenario.replace(recording=None) for site in self.sites]
        return [self._entry(name, [[make(model) for model in models]]) for name, make in BASELINES.items()]

    def trained(self, jobs: Sequence[Job], folder: Path) -> Entry:
        """The seeds of one agent, from their saved models."""
        from agents.rl import TrainedAgent
        from agents.rl.training import one_torch_thread

        agents = [TrainedAgent.load(folder / job.file_name) for job in jobs]
        first = agents[0]
        with one_torch_thread():
            return self._entry(
                first.algorithm,
                [[agent] * len(self.sites) for agent in agents],
                track=first.track,
                steps=first.recipe.steps,
                seconds=round(float(np.median([agent.seconds for agent in agents]))),
                recipe_hash=recipe_hash(first.recipe),
            )

    def _entry(self, name: str, runs: list[list[Policy]], **details: Any) -> Entry:
        """Each run has a policy for each site."""
        reference = self._pooled([site.reference_savings for site in self.sites])
        savings = np.array([self._pooled(list(map(Site.savings, self.sites, policies))) for policies in runs])
        score, (low, high) = aggregate_savings(savings, reference)
        by_seed = (savings.sum(axis=1) / reference.sum()).round(_DIGITS) if details else ()
        interval = (round(low, _DIGITS), round(high, _DIGITS))
        return Entry(
            column=self.column,
            policy=name,
            score=round(score, _DIGITS),
            interval=interval,
            by_seed=tuple(by_seed),
            **details,
        )

    def _pooled(self, by_site: list[Floats]) -> Floats:
        """All episodes' savings, as shares of the reference's total at their site."""
        pairs = zip(by_site, self.sites, strict=True)
        return np.concatenate([savings / site.reference_savings.sum() for savings, site in pairs])
