"""The functional environment inside a recipe's aids, which run the same arithmetic as their wrappers."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.aids.actions import AIMS, DrawParams, SteeringParams
from agents.aids.clock import with_clock
from agents.aids.rewards import IdleCost, Potential, reward_unit
from agents.recipes import Recipe
from agents.rl.interface import CLIP_DEVIATIONS, Interface
from agents.rule import sample_count
from batt_env import Scenario, functional
from batt_env.functional.dynamics import prices_at
from batt_env.functional.params import converted
from batt_env.functional.sites import Array
from batt_env.simulation.options import Options

_MONTHS_STREAM = 2**31 - 1


class _Site(NamedTuple):
    env: functional.Params
    aim: DrawParams | SteeringParams | None
    idle_cost: IdleCost | None
    potential: Potential | None
    reward_factor: Array


def _site(scenario: Scenario, options: Options, recipe: Recipe) -> _Site:
    potential_settings = (recipe.peak_shaping, recipe.caution, recipe.tuned_floor)
    site = _Site(
        env=functional.make_params(scenario, **dict(options)),
        aim=AIMS[recipe.action].of(scenario).params if recipe.action in AIMS else None,
        idle_cost=IdleCost.of(scenario) if recipe.idle_cost else None,
        potential=Potential.of(scenario, *potential_settings) if recipe.shaping else None,
        reward_factor=recipe.reward_scale / reward_unit(scenario) if recipe.scaling == "model" else 1.0,
    )
    return converted(site, jnp)


class Arena:
    """Arrays have the leading axes (site, environment). `interface` has the normalisation in use."""

    def __init__(self, scenarios: Sequence[Scenario], options: Options, recipe: Recipe, interface: Interface) -> None:
        by_shares = options.replace(discrete_actions=0)  # a discrete learner gives its level's share
        sites = [_site(scenario, by_shares, recipe) for scenario in scenarios]
        self._sites = jax.tree.map(lambda *leaves: jnp.stack(leaves), *sites)
        self._recipe = recipe
        self.interface = interface
        self.site_count = len(sites)
        self.steps = sites[0].env.steps
        self._month_count = sites[0].env.episode_count
        self._noise_size = sites[0].env.noise_size
        self.first_outputs = jnp.array(interface.aim.first_outputs if interface.aim else [0.0])

    def learn_scales(self, key: Array) -> None:
        """Generic normalisation, from episodes of random actions: of the rewards, and perhaps of the observations."""
        count = sample_count(self.steps)
        noise_key, action_key = jax.random.split(key)
        shape = (self.steps, self.site_count, count, len(self.first_outputs))

        def advance(state: functional.State, draws: tuple[Array, Array]) -> tuple[functional.State, tuple[Array, ...]]:
            after, rewards, _ = self.step(state, *draws)
            return after, (self._seen(state), rewards)

        draws = (jax.random.uniform(action_key, shape, minval=-1), self.noise(noise_key, self.steps, count))
        seen, rewards = map(np.array, jax.lax.scan(advance, self.reset(key, count), draws)[1])
        if self._recipe.scaling == "generic":
            self.interface = self.interface.standardising(seen.reshape(-1, seen.shape[-1]))
        self._sites = self._sites._replace(reward_factor=self._sites.reward_factor / (rewards.std() or 1.0))

    @property
    def reward_unit(self) -> Array:
        """What a training reward of 1 stands for, at the first site."""
        return 1 / self._sites.reward_factor[0]

    def noise(self, key: Array, steps: int, count: int) -> Array:
        return jax.random.normal(key, (steps, self.site_count, count, self._noise_size))

    def reset(self, key: Array, count: int, group: int = 1) -> functional.State:
        """Under a market, each `group` of neighbours draws a month of prices. `key` may also serve for the weather."""
        months = None
        if self._month_count:
            own_key = jax.random.fold_in(key, _MONTHS_STREAM)
            months = jax.random.randint(own_key, (count // group,), 0, self._month_count).repeat(group)
        return jax.vmap(lambda site: functional.reset(site.env, (count,), months)[0])(self._sites)

    def _seen(self, state: functional.State) -> Array:
        observations = jax.vmap(functional.observe)(self._sites.env, state)
        return with_clock(observations, self.interface.observation_names) if self._recipe.finer_clock else observations

    def inputs(self, state: functional.State) -> Array:
        scores = (self._seen(state) - jnp.array(self.interface.mean)) / jnp.array(self.interface.deviation)
        return scores.clip(-CLIP_DEVIATIONS, CLIP_DEVIATIONS)

    def step(self, state: functional.State, outputs: Array, noise: Array) -> tuple[functional.State, Array, Array]:
        """The next state, the training reward, and whether the episode has ended. `outputs` lie in [-1, 1]."""
        return jax.vmap(self._step_site)(self._sites, state, outputs, noise)

    def _step_site(
        self, site: _Site, state: functional.State, outputs: Array, noise: Array
    ) -> tuple[functional.State, Array, Array]:
        action = outputs
        if site.aim:
            observations = functional.observe(site.env, state)
            action = site.aim.shares(outputs, observations, self.interface.observation_names)
        after, _, reward, terminated, _ = functional.step(site.env, state, action, noise)
        if site.idle_cost:
            reward += site.idle_cost.term(state, after, *prices_at(site.env, state))
        if site.potential:
            reward += site.potential.term(state, after)
        return after, site.reward_factor * reward, terminated
