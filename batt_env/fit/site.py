"""From readings and a rate schedule to a scenario."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from batt_env.battery import Battery
from batt_env.common.frozen import Floats
from batt_env.common.wording import counted
from batt_env.connection import Connection
from batt_env.fit.chain_fit import fit_chain
from batt_env.fit.days import FEWEST_DAYS
from batt_env.fit.gaussian_fit import fit_gaussian
from batt_env.fit.hold_out import Split, kept_days, split_by_date, split_by_share
from batt_env.fit.lattice import on_lattice
from batt_env.fit.prices.site_market import Prices, checked_prices, days_without_load, with_market
from batt_env.fit.season import fit_season, weekends_of
from batt_env.fit.site_days import site_days, usable_days
from batt_env.io.meters.options import MeterOptions
from batt_env.io.tariffs.energy_tiers import BILLING_DAYS
from batt_env.io.tariffs.rates import RateSchedule
from batt_env.processes.chain.tables import NO_LOAD
from batt_env.scenario import Scenario, Start
from batt_env.tariff import Tariff

MOST_LEVEL_SPREAD = 0.5
_SHORTEST_STEP_MINUTES = 5
Model = Literal["gaussian", "chain"]


@dataclass(frozen=True)
class SiteFit:
    """The scenario, the days it was fitted to as (days, steps of a day), and what a user should know."""

    scenario: Scenario
    load_kw: Floats
    solar_kw: Floats
    weekends: np.ndarray
    notes: list[str]
    dates: pd.DatetimeIndex | None = None
    prices: Prices | None = None  # the market's fitted days


def fit_site(
    load: pd.DataFrame | None,
    rates: RateSchedule,
    battery: Battery,
    *,
    model: Model = "gaussian",
    solar: pd.DataFrame | None = None,
    weather: pd.DataFrame | None = None,
    solar_kw: float | None = None,
    months: Sequence[int] = tuple(range(1, 13)),
    days: int = BILLING_DAYS,
    step_minutes: int | None = None,
    hold_out: float = 0.0,
    hold_out_from: str | datetime.date | None = None,
    level_spread: float | None = None,
    load_scale: float = 1.0,
    load_noise_kw: float = 0.0,
    timezone: str | None = None,
    name: str = "site",
    credit: str = "",
    keep_days: bool = False,
    prices: pd.Series | None = None,
    real_time_prices: pd.Series | None = None,
    connection: Connection | None = None,
    lattice_kw: float | None = None,
) -> SiteFit:
    """Fit a scenario to what `read_meter`, `read_weather` and `read_tariff` returned.

    `model="chain"` counts a Markov chain from the days, and suits measured load. Its `level_spread` is how far
    a coming month's load may lie from the record, as a share: by default 0.07 to 0.15. 0 takes the record as it is.

    An episode is `days` long and starts on a Monday; the monthly demand prices are scaled by
    days / 30. About the share `hold_out` of the days is kept from the fit, as whole episodes to replay;
    or all days from the date `hold_out_from` on. With either, or with `keep_days`, the scenario also holds the
    readings of the fitted days, for `recorded="earlier"`.
    `load_noise_kw` fits the load as if each reading also had independent noise of that deviation.
    Energy tiers get the marginal prices of the site's mean month, and the notes say how well those hold.

    A tariff that follows a market needs its day-ahead `prices`, its `real_time_prices` or both. They pass through
    `read_prices`, with `timezone` as the load's clock, and may be from other years than the load.
    With `load=None` the battery trades alone.

    A tariff with a billing rule gives a finite task. Its `lattice_kw` is by default the finest that is quick to solve.
    """
    if not months or not set(months) <= set(range(1, 13)):
        raise ValueError(f"--months must be numbers from 1 to 12, got {list(months)}")
    if not (1 <= days <= 31 and 0 <= hold_out < 1 and 0 < load_scale < np.inf):
        raise ValueError("--days must be from 1 to 31, --hold-out from 0 to below 1, and --load-scale positive")
    if not 0 <= load_noise_kw < np.inf:
        raise ValueError(f"--load-noise-kw cannot be negative, got {load_noise_kw}")
    if hold_out and hold_out_from is not None:
        raise ValueError("give either --hold-out or --hold-out-from")
    if model not in get_args(Model):
        raise ValueError(f"--model must be gaussian or chain, got {model!r}")
    if level_spread is not None and not (model == "chain" and 0 <= level_spread <= MOST_LEVEL_SPREAD):
        raise ValueError(f"--level-spread goes with --model chain, and is from 0 to {MOST_LEVEL_SPREAD}")
    if lattice_kw is not None and not rates.billing:
        raise ValueError("--lattice-kw goes with a tariff that has a [billing] rule")
    notes: list[str] = []
    timezone = MeterOptions(timezone=timezone).timezone
    market_prices = checked_prices(prices, real_time_prices, rates, timezone)
    notes += rates.doubts_about_level(market_prices.currency if market_prices else rates.currency)
    multiplier = "real-time prices" if real_time_prices is not None else rates.billing and "a billing rule's memories"
    if multiplier and load is not None and (model != "chain" or level_spread is None):
        model, level_spread = "chain", level_spread or 0.0
        notes.append(f"{multiplier} multiply the states, so the load is a chain, with --level-spread 0")
    if load is None:
        if market_prices is None or solar is not None or weather is not None:
            raise ValueError("without --load it fits a battery alone, which needs a market's prices and takes no solar")
        load_days = solar_days = days_without_load(market_prices, months)
        step_minutes = step_minutes or max(load_days.step_minutes, _SHORTEST_STEP_MINUTES)
    else:
        load_days, solar_days, same_days = site_days(load, solar, weather, solar_kw, timezone, notes)
        load_days = load_days._replace(power_kw=load_days.power_kw * load_scale)
        load_days, solar_days = usable_days(load_days, solar_days, months, notes)
    step_minutes = _choose_step(step_minutes, load_days.step_minutes, rates.demand_window_minutes, notes)
    dates = load_days.power_kw.index
    fitted, replayed = (
        split_by_share(dates, days, hold_out) if hold_out_from is None else split_by_date(dates, days, hold_out_from)
    )
    if fitted.sum() < FEWEST_DAYS:
        raise ValueError(
            f"only {counted(fitted.sum(), 'whole day')} of months {list(months)} left to fit; it takes {FEWEST_DAYS}"
        )
    fitted_days = (load_days.select(fitted), solar_days.select(fitted))
    chain = NO_LOAD if load is None else None
    if load is not None and model == "chain":
        chain = fit_chain(*fitted_days, step_minutes, level_spread, load_noise_kw)

    def site_under(tariff: Tariff) -> Scenario:
        process: dict[str, Any] = {"chain": chain}
        if not chain:
            weekends = np.array(weekends_of(len(tariff.import_price_per_kwh) * step_minutes // 1440))
            parts = fit_gaussian(*fitted_days, same_days, weekends, step_minutes, load_noise_kw)
            process = dict(zip(("load", "solar", "weather"), parts, strict=True))
        return Scenario(step_hours=step_minutes / 60, battery=battery, tariff=tariff, **process)

    season = fit_season(rates, sorted(set(dates.month)), days, step_minutes, site_under)
    recorded_load_kw, recorded_solar_kw = (each.at_step(step_minutes) for each in (load_days, solar_days))
    kept = kept_days(dates, recorded_load_kw, recorded_solar_kw, Split(fitted, replayed))
    scenario = site_under(season.tariff).replace(
        name=name,
        credit=credit,
        start=Start(peak_kw=season.start_peak_kw),
        recording=kept.recording,
        earlier=kept.earlier if keep_days or kept.recording else None,
        notes=season.notes,
        connection=connection,
        currency=rates.currency or "USD",
    )
    notes += season.notes
    fitted_prices = None
    if market_prices:
        scenario, fitted_prices = with_market(scenario, market_prices, rates, months, notes)
    if season.rule:
        scenario = on_lattice(scenario, season.rule, lattice_kw)
        notes.append(scenario.notes[-1])
    held_out = f"; {replayed.size} more held out, as {counted(len(replayed), 'episode')} to replay"
    notes.insert(0, f"fitted to {fitted.sum()} days{held_out if replayed.size else ''}")
    notes.insert(
        1,
        f"an episode has {counted(days, 'day')} from a Monday, in {step_minutes}-minute steps, and "
        f"{days}/{BILLING_DAYS} of the demand prices",
    )
    return SiteFit(
        scenario,
        recorded_load_kw[fitted],
        recorded_solar_kw[fitted],
        dates.day_of_week[fitted] >= 5,
        notes,
        dates[fitted],
        fitted_prices,
    )


def _choose_step(asked: int | None, data_minutes: int, window_minutes: float | None, notes: list[str]) -> int:
    if asked is None and window_minutes and data_minutes > window_minutes:
        raise ValueError(
            f"{data_minutes}-minute load is too coarse for a demand charge on {window_minutes:g} minutes, and would "
            "understate the peak; give --step-minutes to accept that"
        )
    step = asked if asked is not None else round(window_minutes or max(data_minutes, 30))
    if not _SHORTEST_STEP_MINUTES <= step <= 60 or 60 % step:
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
