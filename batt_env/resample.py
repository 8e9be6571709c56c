"""The same scenario on steps of another length."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from batt_env.common.intervals import regroup
from batt_env.market import Market
from batt_env.processes.gaussian.weather import Profile
from batt_env.scenario import Scenario


def with_step(scenario: Scenario, minutes: int) -> Scenario:
    """Profiles and prices are held or averaged, and the weather keeps its spread and its persistence in time.

    A step is on-peak if any part of it was. Limits and self-discharge are rates, and need no change.
    Nor does a chain, which keeps its own clock.
    """
    old = scenario.step_minutes
    if (
        minutes not in range(5, 61)
        or 1440 % minutes
        or (old * scenario.steps) % minutes
        or not math.isclose(old, scenario.step_hours * 60)
    ):
        raise ValueError(f"step_minutes must be from 5 to 60 and divide both a day and the episode, got {minutes}")
    if minutes == old:
        return scenario

    def series(values: Sequence) -> list:
        return regroup(np.array(values, dtype=float), old, int(minutes)).tolist()

    def recorded(each: Any, **more: Any) -> Any:
        names = [name for name in ("load_kw", "solar_kw", "real_time_per_kwh") if getattr(each, name, None)]
        return each and each.replace(**{name: series(getattr(each, name)) for name in names}, **more)

    recording = scenario.recording
    return with_series(
        scenario,
        series,
        scenario.market,
        step_hours=minutes / 60,
        weather=scenario.weather and scenario.weather.for_step_ratio(minutes / old),
        recording=recording and recorded(recording, between=recorded(recording.between)),
        earlier=recorded(scenario.earlier),
    )


def with_series(
    scenario: Scenario, series: Callable[[Sequence], list], market: Market | None, **changes: Any
) -> Scenario:
    """Under this market, with `series` applied to all that the model has for each step, and with further changes."""

    def profile(each: Profile | None) -> Profile | None:
        return each and each.replace(mean_kw=series(each.mean_kw), std_kw=each.std_kw and series(each.std_kw))

    def with_hours(charge: Any) -> Any:
        active = getattr(charge, "active", None)
        return charge.replace(active=[share > 0 for share in series(active)]) if active else charge

    tariff = scenario.tariff
    return scenario.replace(
        tariff=tariff.replace(
            import_price_per_kwh=series(tariff.import_price_per_kwh),
            export_price_per_kwh=series(tariff.export_price_per_kwh),
            demand_charges=[with_hours(each) for each in tariff.demand_charges],
        ),
        billing=with_hours(scenario.billing),
        load=profile(scenario.load),
        solar=profile(scenario.solar),
        market=market and market.replace(path_per_kwh=market.path_per_kwh and series(market.path_per_kwh)),
        **changes,
    )
