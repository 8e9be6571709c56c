"""A summary of the meter's recent past, since real load is not Markov. No entry uses a later reading."""

from collections.abc import Iterator

import numpy as np

from batt_env.battery import Battery
from batt_env.common.frozen import Floats
from batt_env.common.intervals import fading_mean
from batt_env.scenario import Scenario

_PAST_DAYS = 28
_LAST_STEPS = (1, 2, 3)
_HALF_LIVES_HOURS = (1, 6)
_AHEAD_HOURS = (1, 3, 8)
_HIGH_DAYS = 3
_HALVINGS = 12

NAMES = tuple(
    f"history_{name}"
    for name in (
        *(f"net_{steps}" for steps in _LAST_STEPS),
        *(f"excess_{hours}h" for hours in _HALF_LIVES_HOURS),
        "usual_now",
        *(f"{profile}_{hours}h" for profile in ("usual", "high") for hours in _AHEAD_HOURS),
        "peak_month",
        *(f"cap_{span}" for span in ("day", "week", "month", "high", "usual")),
    )
)


def history_kw(scenario: Scenario, net_kw: Floats, weekdays: np.ndarray) -> np.ndarray:
    """The entries of `NAMES` along a new last axis, for days of net load (days, steps of a day). Monday is 0.

    Where there is no past to summarise yet, an entry is the present reading.
    """
    per_hour = net_kw.shape[1] / 24
    usual_kw, high_kw = _profiles_kw(net_kw, weekdays >= 5)
    flat_kw = net_kw.ravel()
    excess_kw = np.nan_to_num(net_kw - usual_kw).ravel()
    entries = [
        *(np.append(np.full(steps, np.nan), flat_kw[:-steps]).reshape(net_kw.shape) for steps in _LAST_STEPS),
        *(fading_mean(excess_kw, hours * per_hour).reshape(net_kw.shape) for hours in _HALF_LIVES_HOURS),
        usual_kw,
        *(_mean_ahead(each, hours * per_hour) for each in (usual_kw, high_kw) for hours in _AHEAD_HOURS),
        *(each[:, None] for each in _peaks_and_caps_kw(scenario, net_kw, weekdays)),
    ]
    return np.stack([np.where(np.isnan(each), net_kw, each) for each in entries], axis=-1, dtype=np.float32)


def _days_before(values: np.ndarray, filler: float) -> Iterator[np.ndarray]:
    """For each day, its row of one day before, then of two, and so on."""
    padded = np.concatenate([np.full((_PAST_DAYS, *values.shape[1:]), filler), values])
    return (padded[_PAST_DAYS - back : -back] for back in range(1, _PAST_DAYS + 1))


def _profiles_kw(net_kw: Floats, is_weekend: np.ndarray) -> tuple[Floats, Floats]:
    """The mean and the highest at each time of day, over the past days of the same kind."""
    total_kw = np.zeros(net_kw.shape)
    count = np.zeros((len(net_kw), 1))
    high_kw = np.full(net_kw.shape, np.nan)
    for past_kw, was_weekend in zip(_days_before(net_kw, 0), _days_before(is_weekend, np.nan), strict=True):
        is_alike = was_weekend == is_weekend
        total_kw[is_alike] += past_kw[is_alike]
        count[is_alike] += 1
        high_kw[is_alike] = np.fmax(high_kw[is_alike], past_kw[is_alike])
    return total_kw / np.where(count, count, np.nan), high_kw


def _mean_ahead(profile_kw: Floats, steps: float) -> Floats:
    """Past midnight it goes round to the same day's morning."""
    return np.mean([np.roll(profile_kw, -ahead, axis=1) for ahead in range(1, max(round(steps), 1) + 1)], axis=0)


def _peaks_and_caps_kw(scenario: Scenario, net_kw: Floats, weekdays: np.ndarray) -> list[Floats]:
    on_peak = scenario.on_peak().any(axis=1).reshape(-1, net_kw.shape[1])
    on_peak = (on_peak | ~on_peak.any())[weekdays % len(on_peak)]
    peaks_kw = np.where(on_peak.any(axis=1), (net_kw * on_peak).max(axis=1).clip(0), np.nan)
    caps_kw = lowest_caps_kw(scenario.battery, scenario.step_hours, net_kw, on_peak, peaks_kw)
    past_peaks_kw, past_caps_kw, weekday_caps_kw = (
        np.array(list(_days_before(each, np.nan)))
        for each in (peaks_kw, caps_kw, np.where(weekdays < 5, caps_kw, np.nan))
    )
    days = np.arange(len(net_kw))
    highest_kw = -np.sort(-past_caps_kw, axis=0)[:_HIGH_DAYS]  # NaN sorts last
    known = (~np.isnan(highest_kw)).sum(axis=0)
    return [
        np.fmax.reduce(past_peaks_kw),
        weekday_caps_kw[np.isnan(weekday_caps_kw).argmin(axis=0), days],
        np.fmax.reduce(past_caps_kw[:7]),
        highest_kw[0],
        np.nansum(highest_kw, axis=0) / np.where(known, known, np.nan),
        np.sort(weekday_caps_kw, axis=0)[(~np.isnan(weekday_caps_kw)).sum(axis=0) // 2, days],
    ]


def lowest_caps_kw(battery: Battery, hours: float, net_kw: Floats, on_peak: np.ndarray, peaks_kw: Floats) -> Floats:
    """The lowest on-peak draw to which a battery that began each day full could have held it, by bisection."""
    low_kw = np.maximum(peaks_kw - battery.max_discharge_kw, 0)
    high_kw = peaks_kw
    by_step = list(zip(net_kw.T.copy(), on_peak.T.copy(), strict=True))
    for _ in range(_HALVINGS):
        cap_kw = (low_kw + high_kw) / 2
        energy_kwh = np.full(len(net_kw), battery.capacity_kwh)
        ran_out = np.zeros(len(net_kw), bool)
        for step_kw, counts in by_step:
            power_kw = np.minimum(np.where(counts, cap_kw - step_kw, np.inf), battery.max_charge_kw)
            gain_kw = power_kw * np.where(power_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
            energy_kwh = np.minimum(energy_kwh + gain_kw * hours, battery.capacity_kwh)
            ran_out |= energy_kwh < 0
        low_kw, high_kw = np.where(ran_out, cap_kw, low_kw), np.where(ran_out, high_kw, cap_kw)
    return high_kw
