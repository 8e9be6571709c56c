"""Score policies on one or several sites' held-out episodes, every site weighing the same."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agents import MPC, ThresholdRule
from agents.recipes import TRAINING_VERSION, Recipe
from batt_env import Scenario
from batt_env.frozen import Floats
from dp_baseline import Benchmark
from dp_baseline.episodes import Episodes
from dp_baseline.scoring.player import player_for
from dp_baseline.scoring.policies import Policy
from dp_baseline.scoring.statistics import aggregate_savings
from experiments.report.standings import Entry
from experiments.study.jobs import Job

BASELINES: dict[str, Callable[[Scenario], Policy]] = {"tuned rule": ThresholdRule.tuned, "mpc": MPC}
MODEL_OPTIMUM = "dp on the chain"
_DIGITS = 5


def recipe_hash(recipe: Recipe) -> str:
    settings = json.dumps([TRAINING_VERSION, asdict(recipe)], sort_keys=True)
    return hashlib.sha256(settings.encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Site:
    """What is kept of a benchmark: an optimum's tables take a gigabyte."""

    episodes: Episodes
    idle_bills: Floats
    reference_savings: Floats
    optimum_savings: Floats | None  # on recorded days alone, where the reference is hindsight

    def savings(self, policy: Policy) -> Floats:
        return self.idle_bills - player_for(policy, self.episodes).play().bills


def site_of(scenario: Scenario, episodes: int, seed: int, replay: bool = False) -> Site:
    benchmark = Benchmark(scenario, episodes, seed, replay=replay)
    if not benchmark.saves_anything:
        raise ValueError(f"at {scenario.name} the {benchmark.reference} saves nothing, so there is no score")
    idle_bills = benchmark.idle_bills
    optimum_savings = idle_bills - benchmark.episodes.play(benchmark.require_optimum()).bills if replay else None
    return Site(benchmark.episodes, idle_bills, idle_bills - benchmark.reference_bills, optimum_savings)


@dataclass(frozen=True)
class Panel:
    column: str
    sites: Sequence[Site]

    def baselines(self) -> list[Entry]:
        """Each is made anew from every site's own model, without its recorded days."""
        models = [site.episodes.scenario.replace(recording=None) for site in self.sites]
        entries = [self._entry(name, [self._play(map(make, models))]) for name, make in BASELINES.items()]
        replayed = [site.optimum_savings for site in self.sites if site.optimum_savings is not None]
        return [*entries, self._entry(MODEL_OPTIMUM, [self._pooled(replayed)])] if replayed else entries

    def trained(self, jobs: Sequence[Job], folder: Path) -> Entry:
        """The seeds of one agent, from their saved models."""
        from agents.rl import TrainedAgent
        from agents.rl.training import one_torch_thread

        agents = [TrainedAgent.load(folder / job.file_name) for job in jobs]
        first = agents[0]
        with one_torch_thread():
            return self._entry(
                first.algorithm,
                [self._play([agent] * len(self.sites)) for agent in agents],
                track=first.track,
                steps=first.recipe.steps,
                seconds=round(float(np.median([agent.seconds for agent in agents]))),
                recipe_hash=recipe_hash(first.recipe),
            )

    def _play(self, policies: Iterable[Policy]) -> Floats:
        """There is a policy for each site."""
        return self._pooled([site.savings(policy) for site, policy in zip(self.sites, policies, strict=True)])

    def _entry(self, name: str, runs: list[Floats], **details: Any) -> Entry:
        reference = self._pooled([site.reference_savings for site in self.sites])
        savings = np.array(runs)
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
