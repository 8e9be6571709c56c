"""Many sites against one, and a generated site's solution against the day's."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from agents.extras import has_jax_extra
from batt_env import FAMILIES, functional
from batt_env.functional.params import converted
from dp_baseline import solve
from experiments.study.speed.environments import CHAIN, V0, VECTOR_ENVS, stepper
from experiments.study.speed.timing import Measure, best_seconds

GENERATED = "BatteryDemandChargeGenerated-v0"
_SOLVED_SITES = 20


def _episode(params: functional.Params, xp: Any, step: Callable[..., Any]) -> Callable[[], object]:
    generator = np.random.default_rng(0)
    actions = xp.asarray(generator.uniform(-1, 1, VECTOR_ENVS))
    noise = xp.asarray(generator.standard_normal((VECTOR_ENVS, params.noise_size)))

    def play() -> object:
        state, observations = functional.reset(params, (VECTOR_ENVS,))
        for _ in range(params.steps):
            state, observations, *_ = step(params, state, actions, noise)
        return np.asarray(observations)

    return play


def _libraries() -> Iterator[tuple[str, Any, Callable[..., Any]]]:
    yield "numpy", np, functional.step
    if has_jax_extra():
        import jax

        yield "jax", jax.numpy, jax.jit(functional.step)


def many_sites(repeats: int) -> Iterator[Measure]:
    for key, env_id in (("generated", GENERATED), ("homes", CHAIN)):
        one, mixed = best_seconds(repeats, *(stepper(env_id, VECTOR_ENVS, 490, site=site) for site in (0, "training")))
        yield Measure(f"vector_{key}_mix_ratio", f"{key}, mixed: share of one site's speed", one / mixed, ">= 0.5")
    both = [functional.make_params(GENERATED, site=site) for site in (0, range(VECTOR_ENVS))]
    for name, xp, step in _libraries():
        one, mixed = best_seconds(repeats, *(_episode(converted(params, xp), xp, step) for params in both))
        yield Measure(f"{name}_mix_ratio", f"pure functions in {name}, mixed: the same", one / mixed, ">= 0.5")


def generated_site(repeats: int) -> Iterator[Measure]:
    sites = FAMILIES[GENERATED].test_sites

    def bounds(env_id: str, site: int | None = None) -> tuple[float, float]:
        return solve(env_id, site=site, cache=False).bill_bounds

    for key, job in (("policy", functools.partial(solve, cache=False)), ("bounds", bounds)):
        jobs = (functools.partial(job, GENERATED, site=site) for site in sites[:_SOLVED_SITES])
        day, *by_site = best_seconds(min(repeats, 3), functools.partial(job, V0), *jobs)
        share = float(np.mean(by_site)) / day
        yield Measure(f"generated_{key}_ratio", f"a generated site's {key}: share of the day's time", share, "<= 0.1")
    gaps = [solve(GENERATED, site=site).relative_gap for site in sites]
    yield Measure("generated_median_gap", "generated test sites: median gap", float(np.median(gaps)), "< 0.01")
    yield Measure("generated_widest_gap", "generated test sites: widest gap", max(gaps))
