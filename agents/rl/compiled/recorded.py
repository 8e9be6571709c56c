"""Descend the bill's own gradient through recorded months. The network knows a site only by its meter's history."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from agents.aids import from_history
from agents.recipes import Recipe
from agents.rl.compiled.gradient import guarded, update_count
from agents.rl.compiled.network import beyond_bounds, forward, new_layers
from agents.rl.compiled.varied_days import Variety, varied_days
from agents.rl.interface import CLIP_DEVIATIONS, Interface
from agents.rl.layers import Layers
from batt_env import Scenario, functional
from batt_env.functional.dynamics import rise_cost
from batt_env.functional.params import converted
from batt_env.functional.sites import Array
from batt_env.simulation.options import Options

_WARM_UP_SHARE = 0.03


@dataclass(frozen=True)
class Settings:
    """A recipe's `keywords`. Bills are in units of the demand charge on the battery's power.

    One step sets a month's peak, so its gradient says little. Training bills a soft maximum instead, whose width, in
    the battery's power, falls from the first of `peak_widths` to the last. Where a battery only just lasts, the bill's
    slope is steep over a tiny range, so its slope in any one output is cut to `steepest_slope`.
    """

    peak_widths: tuple[float, float]
    steepest_slope: float
    weight_decay: float
    max_grad_norm: float = 1.0
    variety: dict[str, Any] = field(default_factory=dict)


class Progress(NamedTuple):
    actor: Layers
    optimiser: Any
    updates_done: Array
    critic: None = None


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _with_slope_within(limit: float, values: Array) -> Array:
    return values


_with_slope_within.defvjp(lambda _, values: (values, None), lambda limit, _, slope: (slope.clip(-limit, limit),))


class RecordedGradient:
    """`env` is the first site's, with every site's varied days. It is too large to be compiled in as a constant."""

    def __init__(
        self, scenarios: Sequence[Scenario], options: Options, recipe: Recipe, interface: Interface, seed: int
    ) -> None:
        assert interface.aim
        first = scenarios[0]
        self._recipe = recipe
        self._settings = settings = Settings(**recipe.keywords)
        self._names = interface.observation_names
        self._steering = converted(interface.aim.params, jnp)
        self._first_outputs = jnp.array(interface.aim.first_outputs)
        self._power_kw = first.battery.max_discharge_kw
        self._bill_unit = float(first.tariff.demand_charges[0].cost(self._power_kw))
        if not self._bill_unit > 0:
            raise ValueError("jax_recorded needs a demand charge that bills a draw as high as the battery's power")
        self.updates = update_count(recipe, first.steps * recipe.num_envs)
        days = varied_days(scenarios, Variety(**settings.variety), recipe.steps, np.random.default_rng(seed))
        self.env = converted(functional.make_params(first, **dict(options))._replace(process=days), jnp)
        warm_up = int(_WARM_UP_SHARE * self.updates)
        rising = optax.linear_schedule(0, recipe.learning_rate, warm_up)
        falling = optax.linear_schedule(recipe.learning_rate, 0, self.updates - warm_up)
        descent = optax.adamw(optax.join_schedules([rising, falling], [warm_up]), weight_decay=settings.weight_decay)
        self._optimiser = guarded(descent, settings.max_grad_norm)

    def begin(self, key: Array) -> Progress:
        actor = new_layers(key, self._recipe, from_history.INPUT_COUNT, self._first_outputs)
        return Progress(actor, self._optimiser.init(actor), jnp.array(0))

    def update(self, progress: Progress, key: Array, env: functional.Params) -> Progress:
        episodes = jax.random.randint(key, (self._recipe.num_envs,), 0, len(env.process.first_rows))  # type: ignore[union-attr]
        first, last = self._settings.peak_widths
        width_kw = self._power_kw * (first + (last - first) * progress.updates_done / self.updates)
        gradients = jax.grad(self._loss)(progress.actor, env, episodes, width_kw)
        changes, optimiser = self._optimiser.update(gradients, progress.optimiser, progress.actor)
        return Progress(optax.apply_updates(progress.actor, changes), optimiser, progress.updates_done + 1)

    def play(self, actor: Layers, env: functional.Params, episodes: Array) -> tuple[Array, Array, Array]:
        """The rewards, the draws from the grid and the network's outputs, by step and episode."""
        steepest = self._settings.steepest_slope / len(episodes)  # the loss is their mean

        def advance(carry: tuple[functional.State, Array], _: None) -> tuple[Any, Any]:
            state, observations = carry
            inputs = from_history.inputs(self._steering, observations, self._names)
            outputs = forward(actor, self._recipe, inputs.clip(-CLIP_DEVIATIONS, CLIP_DEVIATIONS))
            outputs = _with_slope_within(steepest, outputs)
            action = self._steering.anchored_shares(outputs.clip(-1, 1), observations, self._names)
            state, observations, rewards, _, info = functional.step(env, state, action, jnp.zeros((len(episodes), 0)))
            return (state, observations), (rewards, info["grid_kw"], outputs)

        return jax.lax.scan(advance, functional.reset(env, episodes.shape, episodes), length=env.steps)[1]

    def _loss(self, actor: Layers, env: functional.Params, episodes: Array, width_kw: Array) -> Array:
        rewards, grid_kw, outputs = self.play(actor, env, episodes)
        billed_kw = jnp.where(env.tariff.on_peak, grid_kw, -jnp.inf)
        soft_peaks_kw = width_kw * jax.nn.logsumexp(billed_kw / width_kw, axis=0)
        softening = rise_cost(env.tariff, billed_kw.max(axis=0)[:, None], soft_peaks_kw[:, None])
        return (softening - rewards.sum(axis=0)).mean() / self._bill_unit + beyond_bounds(outputs)
