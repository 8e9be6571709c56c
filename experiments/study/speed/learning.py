"""PPO under JAX against Stable-Baselines3's, with the same network, aids, rollouts and batches, and a thread each."""

import time
from collections.abc import Iterator
from dataclasses import replace

from agents.recipes import DAY, Recipe
from experiments.study.jobs.workers import let_jax_share_the_machine
from experiments.study.speed.timing import Measure

_STEPS = 600_000


def _steps_per_second(algorithm: str, recipe: Recipe) -> tuple[float, float]:
    """And the seconds before training is under way. Both are processor time."""
    from agents.rl import train

    marks: list[tuple[int, float]] = []
    began = time.process_time()
    train(algorithm, recipe=recipe, progress=lambda done, _: marks.append((done, time.process_time())))
    first_steps, first_seconds = next(mark for mark in marks if mark[0] > recipe.steps / 10)
    last_steps, last_seconds = marks[-1]
    rate = (last_steps - first_steps) / (last_seconds - first_seconds)
    return rate, first_seconds - began - first_steps / rate


def learning(repeats: int) -> Iterator[Measure]:
    """Each trains once, since that is long enough to time."""
    let_jax_share_the_machine()
    theirs = replace(DAY["ppo"], steps=_STEPS)
    ours = replace(theirs, keywords=theirs.keywords | {"deviations": DAY["jax_ppo"].keywords["deviations"]})
    peer_rate, _ = _steps_per_second("ppo", theirs)
    rate, compiling_seconds = _steps_per_second("jax_ppo", ours)
    yield Measure("jax_ppo_steps_per_s", "jax_ppo: steps a second", rate)
    yield Measure("jax_ppo_ratio", "jax_ppo: times Stable-Baselines3", rate / peer_rate, ">= 4")
    yield Measure("jax_ppo_compile_s", "jax_ppo: s to import and compile", compiling_seconds)
