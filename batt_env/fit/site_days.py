"""A site's load and solar as whole days, from whichever files describe them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from batt_env.common.wording import counted
from batt_env.fit.days import FEWEST_DAYS, Days, on_dates_of, to_wall_clock, whole_days

PERFORMANCE_RATIO = 0.85  # an array's output over its rating, at the same irradiance on the horizontal


def site_days(
    load: pd.DataFrame,
    solar: pd.DataFrame | None,
    weather: pd.DataFrame | None,
    solar_kw: float | None,
    timezone: str | None,
    notes: list[str],
) -> tuple[Days, Days, bool]:
    """Load and solar on the same dates, and whether those were the same days in truth."""
    if (weather is None) != (solar_kw is None) or (weather is not None and solar is not None):
        raise ValueError("give either --solar, or --weather together with --solar-kw")
    if weather is not None and not (timezone or weather.attrs.get("has_local_time", True)):
        raise ValueError(
            "the weather is in UTC, and a tariff follows the local clock; give --timezone, such as Europe/Rome"
        )
    if solar_kw is not None and not 0 < solar_kw < np.inf:
        raise ValueError(f"--solar-kw must be positive, got {solar_kw}")
    if solar is not None and "solar_kw" not in solar:
        raise ValueError(
            f"the solar file has no solar column, only {', '.join(solar)}; name it with --solar-columns solar=NAME"
        )
    if not {"load_kw", "import_kw"} & set(load):
        raise ValueError(
            f"the load file has no load or import column, only {', '.join(load)}; name it with --columns load=NAME"
        )

    def as_days(power_kw: pd.Series, source: pd.DataFrame) -> Days:
        typical = source.attrs.get("typical_year", False)
        if (typical or source is weather) and timezone:
            power_kw = to_wall_clock(power_kw, timezone)
        elif (typical or source is weather) and load.attrs.get("clock_changes"):
            raise ValueError(
                "the load follows daylight saving and the solar does not; give --timezone, such as America/Denver"
            )
        spacing = source.index.to_series().diff().median() / pd.Timedelta(minutes=1)
        return whole_days(power_kw.dropna(), source.attrs.get("step_minutes", spacing), typical)

    load = _days_with_all_needed(load, has_other_solar=solar is not None or weather is not None, notes=notes)
    zero_kw = pd.Series(0.0, load.index)
    own_solar_kw = load.get("solar_kw", zero_kw)
    export_kw = load.get("export_kw", zero_kw)
    if "load_kw" in load:
        demand = as_days(load["load_kw"], load)
    elif "solar_kw" in load or not export_kw.any():
        demand = as_days(load["import_kw"] - export_kw + own_solar_kw, load)
    elif solar is None and weather is None:
        demand = as_days(load["import_kw"], load)
        own_solar_kw = export_kw
        notes.append("with no solar readings, import stands for load and export for solar; their difference is right")
    else:
        demand = _behind_the_meter(
            as_days(load["import_kw"], load),
            as_days(export_kw, load),
            solar if solar is None else as_days(solar["solar_kw"], solar),
        )
    if weather is not None and solar_kw is not None:
        sun = as_days(
            (weather["ghi"].interpolate(limit=2) / 1000 * solar_kw * PERFORMANCE_RATIO).clip(upper=solar_kw), weather
        )
    elif solar is not None:
        sun = as_days(solar["solar_kw"], solar)
    else:
        sun = as_days(own_solar_kw, load)
    if (weather is not None or solar is not None) and not timezone and not load.attrs.get("typical_year"):
        notes.append(
            "the files' clocks are taken to agree; --timezone moves weather and typical years to daylight saving"
        )
    sun, same_days = on_dates_of(sun, demand)
    if not same_days:
        notes.append("load and solar come from different years, so they are modelled as independent")
    return demand, sun, same_days


def usable_days(load: Days, solar: Days, months: Sequence[int], notes: list[str]) -> tuple[Days, Days]:
    wanted = load.power_kw.index.month.isin(months)
    usable = wanted & solar.power_kw.notna().all(axis=1).to_numpy() & load.power_kw.any(axis=1).to_numpy()
    if unusable := wanted.sum() - usable.sum():
        notes.append(f"dropped {counted(unusable, 'day')} with no solar readings or no load at all")
    return load.select(usable), solar.select(usable)


def _days_with_all_needed(load: pd.DataFrame, has_other_solar: bool, notes: list[str]) -> pd.DataFrame:
    """A column such as export may be unknown on some days. Those are left out, if the net load needs it."""
    needed = load.columns
    if "load_kw" in load:
        needed = needed.intersection(["load_kw"] if has_other_solar else ["load_kw", "solar_kw"])
    days = load.index.normalize()
    is_unknown = days.isin(days[load[needed].isna().any(axis=1)])
    if not is_unknown.any():
        return load
    lacking = [name.removesuffix("_kw") for name in needed if load[name].hasnans]
    unknown_days = counted(days[is_unknown].nunique(), "day")
    if lacking == ["export"] and not load["export_kw"].any() and load["import_kw"][is_unknown].all():
        notes.append(
            f"export is unknown on {unknown_days}, and was taken as 0: it never is more, and the site always draws"
        )
        return load.fillna({"export_kw": 0.0})
    known_days = days[~is_unknown].nunique()
    fact = f"{' or '.join(lacking)} is unknown on {unknown_days}, which leaves {counted(known_days, 'day')}"
    if known_days < FEWEST_DAYS:
        raise ValueError(
            f"{fact}, and a fit takes {FEWEST_DAYS}. To do without it, name the other columns with --columns"
        )
    notes.append(
        f"{fact}; only those are used, from {days[~is_unknown][0]:%Y-%m-%d} to {days[~is_unknown][-1]:%Y-%m-%d}"
    )
    return load[~is_unknown]


def _behind_the_meter(imported: Days, exported: Days, solar: Days | None) -> Days:
    """load = import - export + solar, which needs the solar readings of the very same days."""
    solar, same_days = on_dates_of(solar, imported) if solar else (None, False)
    if solar is None or not same_days:
        raise ValueError(
            "the meter exports, so it already has solar behind it; give that array's own readings with "
            "--solar, or no solar"
        )
    load_kw = imported.power_kw - exported.power_kw + solar.at_step(imported.step_minutes)
    return imported._replace(power_kw=load_kw.dropna().clip(lower=0))
