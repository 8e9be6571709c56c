"""What each column really measures, and which way its power flows, by the readings themselves."""

import pandas as pd

_NOISE = 0.02  # of a column's highest reading
_OFTEN = 0.2
_MOSTLY = 0.75


def at_night(times: pd.DatetimeIndex) -> pd.Series:
    """The hours in which the sun gives next to nothing, anywhere that people live."""
    return pd.Series((times.hour >= 22) | (times.hour < 4), times)


def exports_by_night(net_kw: pd.Series) -> bool:
    night_kw = net_kw[at_night(net_kw.index).to_numpy()].dropna()
    return bool((night_kw < -_NOISE * net_kw.abs().mean()).mean() > _MOSTLY)


def settle_directions(meter: pd.DataFrame, positive: str | None, notes: list[str]) -> pd.DataFrame:
    """Make every column positive, and call a meter's two directions import and export whatever the file calls them.

    `positive` is the way that a signed column's positive readings flow, if the user has said.
    """
    meter = meter.copy()
    for name in meter.columns.drop("net", errors="ignore"):
        if _is_negative_throughout(meter[name]):
            meter[name] = 0 - meter[name]
            notes.append(f"{name} was negative throughout, and its sign was turned")
    meter = _with_import_named(meter, notes)
    meter = _with_net_split(meter, positive, notes)
    if _load_is_only_self_consumption(meter):
        meter["load"] += meter["import"]
        notes.append("its load column is only the solar power used on site, so load is taken as that plus import")
    return meter[[name for name in ("load", "solar", "import", "export") if name in meter]]


def _is_negative_throughout(power_kw: pd.Series) -> bool:
    """Each distinct value counts once, so that neither a few wild readings nor every night's zero decides."""
    lowest, highest = power_kw.min(), power_kw.max()
    if lowest >= 0 or highest > -0.01 * lowest:
        return False
    return bool(highest <= 0 or power_kw.drop_duplicates().quantile(0.25) < 0)


def _with_import_named(meter: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    outflow = "export" if "export" in meter else "solar"
    if "import" in meter or not {"load", outflow} <= set(meter):
        return meter
    if not (meter["load"][meter[outflow] > 0].dropna() == 0).mean() > _OFTEN:
        return meter
    notes.append("consumption is often zero while there is generation, so the two are the meter's import and export")
    return meter.rename(columns={"load": "import", outflow: "export"})


def _with_net_split(meter: pd.DataFrame, positive: str | None, notes: list[str]) -> pd.DataFrame:
    is_signed = meter.min() < -_NOISE * meter.max(axis=None)
    signed = ["net"] if "net" in meter else [name for name in meter if name != "solar" and is_signed[name]]
    if not signed and positive:
        raise ValueError("--positive is for a column with both signs, and it has none")
    if not signed:
        return meter
    if others := {"import", "export"} & set(meter) - {signed[0]}:
        if "net" in meter:
            raise ValueError(f"--columns names both net and {min(others)}; keep one of them")
        return meter  # such a negative reading is for the last check to judge
    name = signed[0]
    net_kw = meter.pop(name)
    if positive is None:
        is_against_the_sun = "solar" in meter and _is_turned(net_kw, meter["solar"])
        is_named_export = name == "export" and not exports_by_night(-net_kw)
        positive = "export" if is_against_the_sun or is_named_export else "import"
    if positive == "export":
        net_kw = -net_kw
    meter["import"] = net_kw.clip(lower=0).abs()
    meter["export"] = (-net_kw).clip(lower=0).abs()
    notes.append(f"the {name} column has both signs, and was split into import and export; positive is {positive}")
    return meter


def _is_turned(net_kw: pd.Series, solar_kw: pd.Series) -> bool:
    """As it stands the site would export in the dark, and turned round its load is never negative."""
    return exports_by_night(net_kw) and bool(((solar_kw - net_kw).dropna() >= -_NOISE * solar_kw.max()).mean() > 0.99)


def _load_is_only_self_consumption(meter: pd.DataFrame) -> bool:
    if len(meter.columns) < 4:
        return False
    known = meter.dropna()
    misfit = (known["solar"] - known["export"] - known["load"]).abs().sum()
    return bool(misfit < min(_NOISE * known["solar"].sum(), known["import"].sum() / 2))
