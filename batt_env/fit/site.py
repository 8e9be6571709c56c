"""From readings and a rate schedule to a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from batt_env.battery import Battery
from batt_env.fit.gaussian_fit import fit_site_model
from batt_env.fit.site_days import site_days
from batt_env.frozen import Floats
from batt_env.io.meters.options import MeterOptions
from batt_env.io.tariffs.rates import RateSchedule
from batt_env.scenario import Recording, Scenario
from batt_env.tariff import Tariff

BILLING_DAYS = 30
FEWEST_DAYS = 7


@dataclass(frozen=True)
class SiteFit:
    """The scenario, the days it was fitted to as (days, steps of a day), and what a user should know."""

    scenario: Scenario
    load_kw: Floats
    solar_kw: Floats
    weekends: np.ndarray
    notes: list[str]


def fit_site(
    load: pd.DataFrame,
    rates: RateSchedule,
    battery: Battery,
    *,
    solar: pd.DataFrame | None = None,
    weather: pd.DataFrame | None = None,
    solar_kw: float | None = None,
    months: Sequence[int] = tuple(range(1, 13)),
    days: int = BILLING_DAYS,
    step_minutes: int | None = None,
    hold_out: float = 0.0,
    load_scale: float = 1.0,
    load_noise_kw: float = 0.0,
    timezone: str | None = None,
    name: str = "site",
    credit: str = "",
) -> SiteFit:
    """Fit a scenario to what `read_meter`, `read_weather` and `read_tariff` returned.

    An episode is `days` long and starts on a Monday; the monthly demand prices are scaled by
    days / 30. About the share `hold_out` of the days is kept from the fit, as whole episodes to replay.
    `load_noise_kw` fits the load as if each reading also had independent noise of that deviation.
    """
    if not months or not set(months) <= set(range(1, 13)):
        raise ValueError(f"--months must be numbers from 1 to 12, got {list(months)}")
    if not (1 <= days <= 31 and 0 <= hold_out < 1 and 0 < load_scale < np.inf):
        raise ValueError("--days must be from 1 to 31, --hold-out from 0 to below 1, and --load-scale positive")
    if not 0 <= load_noise_kw < np.inf:
        raise ValueError(f"--load-noise-kw cannot be negative, got {load_noise_kw}")
    notes: list[str] = []
    timezone = MeterOptions(timezone=timezone).timezone
    load_days, solar_days, same_days = site_days(load, solar, weather, solar_kw, timezone, notes)
    load_days = load_days._replace(power_kw=load_days.power_kw * load_scale)
    wanted = load_days.power_kw.index.month.isin(months)
    usable = wanted & solar_days.power_kw.notna().all(axis=1).to_numpy() & load_days.power_kw.any(axis=1).to_numpy()
    if unusable := wanted.sum() - usable.sum():
        notes.append(f"{unusable} days with no solar readings or no load at all were dropped")
    load_days = load_days.select(usable)
    solar_days = solar_days.select(usable)
    step_minutes = _choose_step(step_minutes, load_days.step_minutes, rates.demand_window_minutes, notes)
    weekends = np.arange(days) % 7 >= 5
    dates = load_days.power_kw.index
    replayed = _held_out_episodes(dates, weekends, hold_out)
    fitted = ~np.isin(np.arange(len(dates)), replayed)
    if fitted.sum() < FEWEST_DAYS:
        raise ValueError(
            f"only {fitted.sum()} whole days of months {list(months)} are left to fit; it takes {FEWEST_DAYS}"
        )
    load_profile, solar_profile, model = fit_site_model(
        load_days.select(fitted), solar_days.select(fitted), same_days, weekends, step_minutes, load_noise_kw
    )
    recorded_load_kw, recorded_solar_kw = (each.at_step(step_minutes) for each in (load_days, solar_days))
    recording = None
    if len(replayed):
        load_kw, sun_kw = (
            kw[replayed].reshape(len(replayed), -1).round(6).tolist() for kw in (recorded_load_kw, recorded_solar_kw)
        )
        recording = Recording(
            first_days=tuple(dates[replayed[:, 0]].strftime("%Y-%m-%d")), load_kw=load_kw, solar_kw=sun_kw
        )
    scenario = Scenario(
        name=name,
        credit=credit,
        step_hours=step_minutes / 60,
        battery=battery,
        tariff=_season_tariff(rates, sorted(set(dates.month)), weekends.tolist(), step_minutes),
        load=load_profile,
        solar=solar_profile,
        weather=model,
        recording=recording,
    )
    notes.insert(
        0, f"fitted to {fitted.sum()} days; {replayed.size} more are held out, as {len(replayed)} episodes to replay"
    )
    notes.insert(
        1,
        f"an episode has {days} days from a Monday, in {step_minutes}-minute steps, and "
        f"{days}/{BILLING_DAYS} of the demand prices",
    )
    return SiteFit(scenario, recorded_load_kw[fitted], recorded_solar_kw[fitted], dates.day_of_week[fitted] >= 5, notes)


def _choose_step(asked: int | None, data_minutes: int, window_minutes: float | None, notes: list[str]) -> int:
    if asked is None and window_minutes and data_minutes > window_minutes:
        raise ValueError(
            f"{data_minutes}-minute load is too coarse for a demand charge on {window_minutes:g} minutes, and would "
            "understate the peak; give --step-minutes to accept that"
        )
    step = asked if asked is not None else round(window_minutes or max(data_minutes, 30))
    if not 5 <= step <= 60 or 60 % step:
        raise ValueError(f"--step-minutes must be from 5 to 60 and divide an hour, got {step}")
    if window_minutes and step < window_minutes:
        raise ValueError(
            f"a demand window of {window_minutes:g} minutes, longer than the step, is not modelled; give "
            f"--step-minutes {window_minutes:g}"
        )
    notes.append(
        f"demand is billed on {step}-minute means; the tariff "
        + (f"says {window_minutes:g}" if window_minutes else "does not say")
    )
    return step


def _season_tariff(rates: RateSchedule, months: list[int], weekends: list[bool], step_minutes: int) -> Tariff:
    tariffs = [rates.tariff(month, weekends, step_minutes, len(weekends) / BILLING_DAYS) for month in months]
    for month, tariff in zip(months, tariffs, strict=True):
        if tariff != tariffs[0]:
            raise ValueError(
                f"the tariff differs between months {months[0]} and {month}; choose --months within one season"
            )
    return tariffs[0]


def _held_out_episodes(dates: pd.DatetimeIndex, weekends: np.ndarray, share: float) -> np.ndarray:
    """Rows of indices into `dates`: runs of consecutive days laid out like an episode, evenly spread and disjoint."""
    days = len(weekends)
    runs = []
    first = 0
    while share and first + days <= len(dates):
        run = dates[first : first + days]
        fits = (run[-1] - run[0]).days == days - 1 and ((run.day_of_week >= 5) == weekends).all()
        runs += [np.arange(first, first + days)] * bool(fits)
        first += days if fits else 1
    if share and not runs:
        raise ValueError(f"no {days} consecutive days from a Monday can be held out; lower --days or add --months")
    count = min(max(round(share * len(dates) / days), 1), len(runs))
    return np.array(runs, dtype=int).reshape(-1, days)[
        ((np.arange(count) + 0.5) * len(runs) / max(count, 1)).astype(int)
    ]
