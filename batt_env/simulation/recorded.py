"""Episodes of real readings: the earlier days that a site was fitted to, or the later ones that score."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.processes.process import SitePower
from batt_env.recordings import RecordedDays, Recording
from batt_env.scenario import Scenario
from batt_env.simulation.episode_prices import recorded_months, recorded_price_weather
from batt_env.simulation.history import history_kw
from batt_env.simulation.observation import Observer
from batt_env.simulation.options import Options

_LEAST_HISTORY_BOUND = 10.0  # power units; so wide that a family's sites share it


def history_bound(observer: Observer) -> float:
    return max(float(observer.space.high[: len(observer.units)].max()), _LEAST_HISTORY_BOUND)


def history_entries(observer: Observer, net_kw: Floats, weekdays: np.ndarray) -> np.ndarray:
    """As they are observed, with a row for each step of these days."""
    entries = history_kw(observer.scenario, net_kw, weekdays) / np.float32(observer.power_unit_kw)
    bound = history_bound(observer)
    return entries.reshape(net_kw.size, -1).clip(-bound, bound)


class _Days(NamedTuple):
    dates: np.ndarray
    power_kw: Floats  # (load or solar, day, step of the day)


class RecordedEpisodes:
    """`readings` is (episode, step, entry): load, solar, and then the weather that is read from them.

    With that option, row `first_rows[episode] + step` of `history` belongs to the same moment.
    Under a market, `months` has each episode's published prices.
    """

    def __init__(self, observer: Observer, options: Options) -> None:
        scenario = observer.scenario
        episodes = _later(scenario) if options.replay else _earlier(scenario)
        self.first_days = episodes["first_days"]
        power = SitePower(episodes["load_kw"], episodes["solar_kw"])
        self.readings = np.dstack([*power, observer.process.read(power)])
        count = len(self.first_days)
        self.months = recorded_months(observer, count, options.replay, episodes.get("price_per_kwh"))
        if self.months and observer.process.prices:
            real_time = episodes.get("real_time_per_kwh")
            price_weather = recorded_price_weather(observer, self.months, count, options.replay, real_time)
            self.readings = np.dstack([self.readings, price_weather])
        self.history = None
        self.first_rows = np.zeros(len(self.first_days), int)
        if options.history:
            days = _all_days(scenario)
            self.history = history_entries(observer, days.power_kw[0] - days.power_kw[1], weekdays_of(days.dates))
            self.first_rows = np.searchsorted(days.dates, self.first_days.astype("M8[D]")) * days.power_kw.shape[2]


def joined_history(sites: Sequence[RecordedEpisodes]) -> tuple[np.ndarray, np.ndarray] | None:
    """`history` and `first_rows`, if any, for the episodes of several sites in a row."""
    if not (histories := [each.history for each in sites if each.history is not None]):
        return None
    offsets = np.cumsum([0, *map(len, histories[:-1])])
    first_rows = [each.first_rows + offset for each, offset in zip(sites, offsets, strict=True)]
    return np.concatenate(histories), np.concatenate(first_rows)


def weekdays_of(dates: np.ndarray) -> np.ndarray:
    return (dates - np.datetime64("2018-01-01")).astype(int) % 7  # a Monday


def _later(scenario: Scenario) -> dict[str, np.ndarray]:
    return {name: np.array(rows) for name, rows in scenario.recording or () if rows and name != "between"}


def _earlier(scenario: Scenario) -> dict[str, np.ndarray]:
    assert scenario.earlier
    episodes = scenario.earlier.in_runs(days := scenario.days)
    if not len(episodes["first_days"]):
        raise ValueError(f"its fitted days hold no {days} in a row from a Monday; fit more days, or fewer --days")
    return episodes


def _as_arrays(days: RecordedDays) -> _Days:
    return _Days(np.array(days.dates, "M8[D]"), np.array([days.load_kw, days.solar_kw]))


def _days_of_episodes(recording: Recording, step_hours: float) -> _Days:
    power_kw = np.array([recording.load_kw, recording.solar_kw])
    days = power_kw.shape[2] * step_hours / 24
    if not np.isclose(days, round(days)):
        raise ValueError("history needs episodes of whole days")
    dates = np.array(recording.first_days, "M8[D]")[:, None] + np.arange(round(days))
    return _Days(dates.ravel(), power_kw.reshape(2, dates.size, -1))


def _all_days(scenario: Scenario) -> _Days:
    """All that the scenario holds, in the order of their dates."""
    recording = scenario.recording
    parts = [_as_arrays(each) for each in (scenario.earlier, recording and recording.between) if each]
    parts += [_days_of_episodes(recording, scenario.step_hours)] if recording else []
    dates = np.concatenate([each.dates for each in parts])
    distinct, order = np.unique(dates, return_index=True)
    if len(distinct) < len(dates):
        raise ValueError("history needs each recorded day once, and the scenario holds some twice")
    return _Days(distinct, np.concatenate([each.power_kw for each in parts], axis=1)[:, order])
