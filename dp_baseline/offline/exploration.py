"""Noise on a policy's action, and the chance of each action under it."""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field, field_validator

from batt_env.common.frozen import Floats, Frozen
from batt_env.simulation.options import actions_for, levels_of

_LEAST_NOISE = 1e-4  # with less, rounding an action to float32 would change its density


class Draws(NamedTuple):
    """The random numbers behind some actions."""

    normals: Floats
    explores: np.ndarray
    uniforms: Floats

    def take(self, index: tuple) -> "Draws":
        return Draws(*(each[index] for each in self))


class Exploration(Frozen):
    """With the chance `epsilon`, any action alike. Else the policy's share of the rated power, plus Gaussian `noise`.

    The sum is clipped to ±1, and with `discrete_actions` goes to the nearest of those.
    """

    noise: float = Field(default=0.0, ge=0)
    epsilon: float = Field(default=0.0, ge=0, le=1)
    discrete_actions: int = 0

    @field_validator("noise")
    @classmethod
    def _outweighs_rounding(cls, noise: float) -> float:
        if 0 < noise < _LEAST_NOISE:
            raise ValueError(f"must be 0, or at least {_LEAST_NOISE:g}")
        return noise

    def draw(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Draws:
        return Draws(generator.standard_normal(shape), generator.random(shape) < self.epsilon, generator.random(shape))

    def shares(self, intended: Floats, draws: Draws) -> Floats:
        """Those that are taken, exactly as the environment's action gives them."""
        noisy = np.clip(_as_action(intended) + self.noise * draws.normals, -1, 1)
        if count := self.discrete_actions:
            indices = np.where(draws.explores, (draws.uniforms * count).astype(int), actions_for(noisy, count))
            return levels_of(count)[indices]
        return _as_action(np.where(draws.explores, 2 * draws.uniforms - 1, noisy))

    def likelihoods(self, intended: Floats, shares: Floats) -> tuple[Floats, np.ndarray]:
        """Each taken share's probability, or else its density; and whether it is a probability."""
        centres = _as_action(intended)
        if count := self.discrete_actions:
            return self._chance_of(actions_for(shares, count), centres), np.ones(shares.shape, bool)
        if self.noise:
            is_mass = np.abs(shares) == 1
            mass = self._chance_below(-1 + shares * centres)
            density = np.exp(-(((shares - centres) / self.noise) ** 2) / 2) / (self.noise * math.sqrt(2 * math.pi))
        else:
            is_mass, mass, density = shares == centres, np.ones(shares.shape), np.zeros(shares.shape)
        is_mass &= self.epsilon < 1
        return np.where(is_mass, (1 - self.epsilon) * mass, (1 - self.epsilon) * density + self.epsilon / 2), is_mass

    def probabilities(self, intended: Floats) -> Floats:
        """Of every discrete action, on a new last axis."""
        return self._chance_of(np.arange(self.discrete_actions), _as_action(intended)[..., None])

    def _chance_of(self, indices: np.ndarray, centres: Floats) -> Floats:
        count = self.discrete_actions
        if self.noise:
            levels = levels_of(count)
            edges = np.array([-np.inf, *(levels[:-1] + levels[1:]) / 2, np.inf])
            low, high = edges[indices] - centres, edges[indices + 1] - centres
            # From the nearer tail, where small chances keep their digits.
            low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
            chances = self._chance_below(high) - self._chance_below(low)
        else:
            chances = (indices == actions_for(centres, count)).astype(float)
        return (1 - self.epsilon) * chances + self.epsilon / count

    def _chance_below(self, distances: Floats) -> Floats:
        from scipy.special import ndtr  # slow to import

        return ndtr(distances / self.noise)


def _as_action(shares: Floats) -> Floats:
    return shares.clip(-1, 1).astype(np.float32).astype(float)
