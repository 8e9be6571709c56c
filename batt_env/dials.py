"""Dials: each changes one thing about a scenario, so that a learner's score can be followed along it.

They are turned after every other change. Recorded later days can be shortened, but not lengthened.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from batt_env.common.frozen import Frozen
from batt_env.market import Market
from batt_env.processes.chain.noise import chain_with_noise
from batt_env.processes.gaussian.weather import Profile
from batt_env.resample import with_series
from batt_env.scenario import MAX_STEPS, Scenario

MAX_NOISE_SCALE = 10


class Dials(Frozen):
    """Keyword arguments of every environment; `BatteryEnv` describes them."""

    days: int | None = Field(default=None, ge=1)
    noise_scale: float = Field(default=1.0, ge=0, le=MAX_NOISE_SCALE)
    demand_scale: float = Field(default=1.0, ge=0)

    @field_validator("*", mode="before")
    @classmethod
    def _is_no_flag(cls, value: Any) -> Any:
        if isinstance(value, bool):  # on a command line, +days alone
            raise ValueError("needs a number")
        return value

    def turned(self, scenario: Scenario) -> Scenario:
        """By `noise_scale` and `days`. At neutral values it is the scenario itself."""
        if self.noise_scale != 1:
            scenario = _with_noise(scenario, self.noise_scale)
        if self.days is not None:
            scenario = _with_days(scenario, self.days)
        return scenario

    def priced(self, scenario: Scenario) -> Scenario:
        """By `demand_scale`, once any billing rule is in place."""
        if scenario.billing and self.demand_scale != 1:
            return scenario.replace(billing=scenario.billing.scaled(self.demand_scale))
        return _with_demand_prices(scenario, self.demand_scale)


def _with_demand_prices(scenario: Scenario, factor: float) -> Scenario:
    if factor == 1:
        return scenario
    charges = [
        charge.replace(tiers=[tier.scaled(factor) for tier in charge.tiers])
        for charge in scenario.tariff.demand_charges
    ]
    return scenario.changed(tariff={"demand_charges": charges})


def _with_noise(scenario: Scenario, scale: float) -> Scenario:
    """Its real days go, since the model is no longer of them."""
    load = _noisier(scenario.load, scale)
    if load and load.max_kw and scale > 1:  # only solar has a rating that it cannot pass
        load = load.replace(max_kw=load.max_kw + (scale - 1) * max(load.max_kw - max(load.mean_kw), 0))
    return scenario.replace(
        load=load,
        solar=_noisier(scenario.solar, scale),
        chain=scenario.chain and chain_with_noise(scenario.chain, scale),
        market=scenario.market and _noisier_market(scenario, scenario.market, scale),
        recording=None,
        earlier=None,
    )


def _noisier(profile: Profile | None, scale: float) -> Profile | None:
    return profile.replace(std_kw=[scale * kw for kw in profile.std_kw]) if profile and profile.std_kw else profile


def _noisier_market(scenario: Scenario, market: Market, scale: float) -> Market:
    if model := market.day_ahead:
        market = market.replace(day_ahead=model.replace(noise_scale=scale * model.noise_scale))
    if market.real_time and (prices := scenario.process.prices):
        mean_per_kwh = prices.mean_deviations.mean()
        deviations = mean_per_kwh + scale * (np.array(market.real_time.deviations_per_kwh) - mean_per_kwh)
        market = market.replace(real_time=market.real_time.replace(deviations_per_kwh=deviations.tolist()))
    return market


def _with_days(scenario: Scenario, days: int) -> Scenario:
    """Its first days. A longer episode goes round its whole weeks again, or round all its days if it has no week."""
    own_days = scenario.days
    if (
        not (own_days and math.isclose(scenario.steps * scenario.step_hours, 24 * own_days))
        or scenario.steps % own_days
    ):
        raise ValueError(
            f"days= needs an episode of whole days in whole steps, and this has {scenario.steps} steps of "
            f"{scenario.step_hours:g} hours"
        )
    if days == own_days:
        return scenario
    steps_per_day = scenario.steps // own_days
    if days * steps_per_day > MAX_STEPS:
        raise ValueError(f"an episode has at most {MAX_STEPS} steps, so days= takes up to {MAX_STEPS // steps_per_day}")
    wanted = np.arange(days)
    sources = np.where(wanted < own_days, wanted, wanted % (own_days - own_days % 7 or own_days))

    def series(values: Sequence) -> list:
        return np.reshape(values, (own_days, -1))[sources].ravel().tolist()

    is_shorter = days < own_days
    market = scenario.market
    if market and market.replayed:
        if not is_shorter:
            raise ValueError(f"its real prices come in runs of {own_days} days, so days= can only shorten them")
        shorter = [series(row) for row in market.replayed.price_per_kwh]
        market = market.replace(replayed=market.replayed.replace(price_per_kwh=shorter))
    recording = scenario.recording.first_of(days, own_days) if scenario.recording and is_shorter else None
    scenario = with_series(scenario, series, market, recording=recording)
    if scenario.billing:
        return scenario.replace(billing=scenario.billing.for_longer(days / own_days))
    return _with_demand_prices(scenario, days / own_days)
