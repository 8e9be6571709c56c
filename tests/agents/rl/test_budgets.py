"""Every step that a learner plays is counted here, beneath it."""

from dataclasses import replace

import numpy as np
import pytest
from sites import random_scenario

from agents import budgets, rule
from agents.recipes import DAY, LONG, PLAIN_DAY
from agents.roster import JAX, LEARNERS
from batt_env.simulation.simulator import Simulator
from dp_baseline.episodes import Episodes

pytest.importorskip("stable_baselines3")
from agents.rl import train, training

SITE = random_scenario(41, steps=72).replace(step_hours=1.0)
BUDGET = 12_000
RECIPES = {
    "ppo": LONG["ppo"],
    "sac": replace(PLAIN_DAY["sac"], keywords=PLAIN_DAY["sac"].keywords | {"learning_starts": 11_900}),
    "linear_cma": LONG["linear_cma"],
    "jax_ppo": replace(LONG["jax_ppo"], tuned_floor=False),
    "jax_gradient": LONG["jax_gradient"],
    "jax_es": LONG["jax_es"],
    "pqn": LONG["pqn"],
}


@pytest.fixture
def played(monkeypatch):
    """But for the idle episodes from which the aids take their constants: those are the model's."""
    counts = []
    monkeypatch.setattr(rule, "_SAMPLE_STEPS", 1500)
    step = Simulator.step
    play_idle = Episodes.play_idle

    def counted_step(simulator, shares):
        counts.append(simulator.count)
        return step(simulator, shares)

    def uncounted_idle(episodes):
        before = len(counts)
        rollout = play_idle(episodes)
        del counts[before:]
        return rollout

    monkeypatch.setattr(Episodes, "play_idle", uncounted_idle)
    monkeypatch.setattr(Simulator, "step", counted_step)
    monkeypatch.setattr(training, "curve_episodes", lambda _: Unplayed())
    return counts


class Unplayed:
    """A learning curve's episodes, which teach nothing."""

    bills = np.zeros(1)

    def play(self, policy):
        return self


def count_compiled_steps(monkeypatch, counts):
    jax = pytest.importorskip("jax")
    pytest.importorskip("optax")
    from agents.rl.compiled.arena import Arena

    step = Arena.step

    def counted(arena, state, outputs, noise):
        jax.debug.callback(lambda first: counts.append(first.size), outputs[..., 0])
        return step(arena, state, outputs, noise)

    monkeypatch.setattr(Arena, "step", counted)


@pytest.mark.long
@pytest.mark.parametrize("name", RECIPES)
def test_a_run_spends_most_of_its_budget_and_no_more(name, played, monkeypatch):
    learner = LEARNERS[name]
    if learner.library is JAX:
        count_compiled_steps(monkeypatch, played)
    recipe = budgets.within(BUDGET, learner, RECIPES[name], SITE.steps)
    train(name, SITE, recipe=recipe)
    stated = recipe.steps + budgets.warm_up_steps(learner, recipe, SITE.steps)
    assert 0.8 * BUDGET < sum(played) <= stated <= BUDGET
    assert sum(played) == pytest.approx(stated, rel=0.02)


def test_a_hundredth_of_the_steps_goes_with_a_tenth_of_the_environments():
    recipe = replace(
        PLAIN_DAY["ppo"], steps=4_800_000, num_envs=100, keywords=DAY["ppo"].keywords | {"batch_size": 800}
    )
    short, long = (budgets.within(budget, LEARNERS["ppo"], recipe, 48) for budget in (48_000, 48_000_000))
    assert (short.steps, short.num_envs, short.keywords["batch_size"]) == (48_000, 10, 80)
    assert long == replace(recipe, steps=48_000_000)


def test_a_budget_that_holds_a_single_update_has_no_recipe():
    assert budgets.within(100_000, LEARNERS["jax_es"], LONG["jax_es"], 1344) is None
