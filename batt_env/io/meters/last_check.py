"""Can the result be true? Every format passes through here, since one bad reading sets a month's demand charge."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.common.wording import figure
from batt_env.io.meters.directions import at_night, exports_by_night
from batt_env.io.meters.options import Doubt, Role

_HIGHEST_HOME_KW = 30.0  # a quiet home may reach this once, with a car and a shower
_FAR_BEYOND = 5.0  # times every other reading, for a few
_FEW = 3
_FEW_SHARE = 0.01
_ANOTHER_SCALE = 100.0  # for many
_STANDBY_SHARE = 0.05  # of the highest reading: an inverter draws a little at night
_NIGHT_SHARE = 0.04  # of all solar energy; the midnight sun gives less
_LOSSES = 0.15  # a battery and an inverter lose less than this share
_MOST_DROPPED = 1 / 3


class Finding(NamedTuple):
    """What cannot be true, shown at one interval of one column."""

    doubt: Doubt
    column: str
    start: pd.Timestamp
    fault: str
    remedy: str


def check(
    meter: pd.DataFrame,
    dropped: Mapping[Role, pd.Series],
    accepted: tuple[Doubt, ...],
    line_of: Callable[[str, pd.Timestamp], int],
) -> list[str]:
    """Refuse the first finding that is not accepted, and return a note for each that is.

    `dropped` says of each of a column's readings, by its interval's start, whether it was lost to a gap.
    """
    notes = []
    for found in (*_far_peak(meter), *_dropped(dropped), *_negative(meter), *_night_solar(meter), *_flows(meter)):
        fault = f"line {line_of(found.column, found.start)} ({found.start:%Y-%m-%d %H:%M}): {found.fault}"
        if found.doubt not in accepted:
            raise ValueError(f"{fault}. {found.remedy}; or if it is true, give --accept {found.doubt}")
        notes.append(f"accepted: {fault}")
    return notes


def _far_peak(meter: pd.DataFrame) -> Iterator[Finding]:
    """A gap in the ranked readings, with only a few above it or with those on quite another scale."""
    sizes_kw = meter.abs().max(axis=1).to_numpy()
    ranked_kw = np.sort(sizes_kw[sizes_kw > 0])[::-1]
    ranked_kw = ranked_kw[: int(0.9 * len(ranked_kw)) + 1]
    is_few = np.arange(1, len(ranked_kw)) <= max(_FEW, _FEW_SHARE * len(sizes_kw))
    is_far = ranked_kw[:-1] > np.where(is_few, _FAR_BEYOND, _ANOTHER_SCALE) * ranked_kw[1:]
    if len(gaps := np.flatnonzero(is_far & (ranked_kw[:-1] > _HIGHEST_HOME_KW))):
        row = meter.iloc[sizes_kw.argmax()].abs()
        others = "every other reading is" if gaps[-1] == 0 else f"all but {gaps[-1] + 1} of its readings are"
        fault = f"{row.idxmax()} is {figure(row.max())} kW, and {others} at most {figure(ranked_kw[gaps[-1] + 1])} kW"
        yield Finding("peak", row.idxmax(), row.name, fault, "Blank or correct that cell")


def _dropped(dropped: Mapping[Role, pd.Series]) -> Iterator[Finding]:
    for name, is_lost in dropped.items():
        if is_lost.mean() > _MOST_DROPPED:
            fault = (
                f"{is_lost.mean():.0%} of its {name} readings, from this one on, lie on days with a gap of over two "
                "hours, and would be dropped"
            )
            remedy = "Fill the gaps, with 0 if that is what a blank means, or choose other columns with --columns"
            yield Finding("gaps", name, is_lost.idxmax(), fault, remedy)


def _negative(meter: pd.DataFrame) -> Iterator[Finding]:
    for name in meter:
        if meter[name].min() < -_STANDBY_SHARE * meter.max(axis=None):
            fault = f"{name} is {figure(meter[name].min())} kW, which is the wrong way"
            remedy = "Blank that cell, or name a column with both signs alone, as --columns net=NAME"
            yield Finding("negative", name, meter[name].idxmin(), fault, remedy)


def _night_solar(meter: pd.DataFrame) -> Iterator[Finding]:
    if "solar" not in meter or not meter.diff().any(axis=None):  # flat throughout, it is made up and has no night
        return
    solar_kw = meter["solar"].clip(lower=0)
    night_kw = solar_kw[at_night(meter.index).to_numpy()]
    is_more_than_standby = night_kw.max() > _STANDBY_SHARE * meter.quantile(0.99).max()
    is_steady = night_kw.sum() > _NIGHT_SHARE * solar_kw.sum()
    if is_more_than_standby and (is_steady or night_kw.max() > solar_kw.max() / 2):
        fault = f"solar is {figure(night_kw.max())} kW at night"
        yield Finding("night-solar", "solar", night_kw.idxmax(), fault, "Check its clock, --timezone and --columns")


def _flows(meter: pd.DataFrame) -> Iterator[Finding]:
    yield from _against_the_sun(meter)
    for name in meter.columns.intersection(["load", "import"]):
        yield from _only_in_sunshine(meter, name)
    yield from _unbalanced(meter)


def _against_the_sun(meter: pd.DataFrame) -> Iterator[Finding]:
    if not {"import", "export"} <= set(meter):
        return
    net_kw = meter["import"] - meter["export"]
    night_kw = net_kw[at_night(meter.index).to_numpy()]
    noon_kw = net_kw[(meter.index.hour >= 10) & (meter.index.hour < 15)]
    if exports_by_night(net_kw) and (noon_kw.mean() > night_kw.mean() or not meter["import"].any()):
        fault = "the site exports nearly every night, and its import rises with the sun"
        remedy = "Turn a signed column round with --positive export, swap two with --columns, or check --timezone"
        yield Finding("direction", "export", night_kw.idxmin(), fault, remedy)


def _only_in_sunshine(meter: pd.DataFrame, name: str) -> Iterator[Finding]:
    if "solar" not in meter:
        return
    power_kw, solar_kw = meter[[name, "solar"]].dropna().to_numpy().T
    is_dark = solar_kw <= 0.01 * solar_kw.max(initial=0)
    if is_dark.mean() < 0.2 or is_dark.all() or not power_kw.any():
        return
    if power_kw[is_dark].mean() < 0.01 * power_kw[~is_dark].mean() and np.corrcoef(power_kw, solar_kw)[0, 1] > 0.5:
        fault = f"{name} rises with the sun and is nil in the dark, so it seems to be a part of the solar power"
        yield Finding("direction", name, meter[name].idxmax(), fault, "Name the columns' roles with --columns")


def _unbalanced(meter: pd.DataFrame) -> Iterator[Finding]:
    """By totals, since a battery of the site's own moves energy from one hour to another."""
    limits = (
        (["load", "export"], ["solar", "import"]),
        (["solar", "import"], ["load", "export"]),
        (["load"], ["solar", "import"]),
        (["import"], ["load"]),
        (["export"], ["solar"]),
    )
    for parts, whole in limits:
        if not {*parts, *whole} <= set(meter):
            continue
        known = meter[[*parts, *whole]].dropna()
        excess_kw = known[parts].sum(axis=1) - known[whole].sum(axis=1)
        if excess_kw.sum() > _LOSSES * known.sum().max():
            means = (f"{' + '.join(each)} ({figure(known[each].sum(axis=1).mean())} kW)" for each in (parts, whole))
            fault = f"its columns do not balance: on average {' exceeds '.join(means)}, and most of all here"
            yield Finding("balance", parts[0], excess_kw.idxmax(), fault, "Choose the columns with --columns")
            return
