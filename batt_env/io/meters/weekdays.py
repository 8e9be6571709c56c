"""Which days of a file with no year are the weekend, by its load."""

import calendar

import numpy as np
import pandas as pd

_SUNDAY = 6
_FEWEST_WEEKS = 6
_STANDS_OUT = 4.0  # times what chance gives
_LEAST_SHARE = 0.03  # of the mean load


def with_true_weekdays(meter: pd.DataFrame, year_was_given: bool, notes: list[str]) -> pd.DataFrame:
    """Move a typical year to one in which the days that differ from the rest are Saturday and Sunday."""
    year = meter.index[0].year
    load_kw = meter.get("load", meter.get("import"))
    try:
        sunday = None if load_kw is None else _true_sunday(load_kw)
    except ValueError:
        if not year_was_given:
            raise
        sunday = None
    if year_was_given:
        notes.append(f"it gives no year, so weekdays are those of {year}")
        if sunday not in (None, _SUNDAY):
            better = _year_with(meter.index, sunday)
            notes.append(
                f"WARNING: the days that differ from the rest are not its weekend; --year {better} makes them so"
            )
        return meter
    if sunday is None:
        notes.append(f"it gives no year and shows no weekend, so weekdays are those of {year}; --year picks another")
        return meter
    better = _year_with(meter.index, sunday)
    notes.append(f"it gives no year; with the weekdays of {better}, the days that differ from the rest are the weekend")
    return meter.set_axis(meter.index + (pd.Timestamp(better, 1, 1) - pd.Timestamp(year, 1, 1)))


def _true_sunday(load_kw: pd.Series) -> int | None:
    """The day of the week, as the index has it, that behaves as Sunday; None if all behave alike."""
    times = load_kw.index
    days_kw = load_kw.groupby([times.normalize(), times.hour]).mean().unstack().asfreq("D")
    unusual_kw = (days_kw - days_kw.rolling(7, center=True).mean()).dropna()
    if len(unusual_kw) < 7 * _FEWEST_WEEKS:
        return None
    by_weekday = unusual_kw.groupby(unusual_kw.index.day_of_week)
    leads_kw = (by_weekday.mean() - by_weekday.mean().median()).to_numpy()
    sizes_kw = np.sqrt((leads_kw**2).mean(axis=1))
    chance_kw = np.sqrt((by_weekday.var().mean(axis=1) / by_weekday.size()).mean())
    first, second, third = np.argsort(-sizes_kw)[:3].tolist()
    if not sizes_kw[first] > max(_STANDS_OUT * chance_kw, _LEAST_SHARE * load_kw.abs().mean()):
        return None
    if sizes_kw[third] < 0.6 * sizes_kw[second] and (first - second) % 7 in (1, 6) and sizes_kw[second] > 2 * chance_kw:
        return first if (first - second) % 7 == 1 else second
    if sizes_kw[second] < 0.5 * sizes_kw[first] and leads_kw[first].mean() < 0:  # a shop's one quiet day
        return first
    raise ValueError(
        "it gives no year, and its load follows the week but does not show which days are the weekend; give --year"
    )


def _year_with(times: pd.DatetimeIndex, sunday: int) -> int:
    """The nearest year, with the same leap days, in which that day of the week becomes Sunday."""
    first, last = times[0].year, times[-1].year

    def fits(year: int) -> bool:
        shift_days = (pd.Timestamp(year, 1, 1) - pd.Timestamp(first, 1, 1)).days
        same_lengths = all(
            calendar.isleap(each) == calendar.isleap(each + year - first) for each in range(first, last + 1)
        )
        return same_lengths and (sunday + shift_days) % 7 == _SUNDAY

    return next(filter(fits, sorted(range(first - 40, first + 41), key=lambda year: abs(year - first))))
