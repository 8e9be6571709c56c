"""Which way the power flows in each column."""

import pandas as pd


def settle_directions(meter: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Make every column positive, and call a meter's two directions import and export whatever the file calls them."""
    meter = meter.copy()
    for name in meter.columns.intersection(["load", "solar", "export"]):
        if meter[name].min() < 0 and meter[name].max() <= -0.01 * meter[name].min():
            meter[name] = -meter[name]
            notes.append(f"{name} was negative throughout, and its sign was turned")
    for other in {"solar", "export"} & set(meter) if len(meter.columns) == 2 and "load" in meter else ():
        if (meter["load"][meter[other] > 0] == 0).mean() > 0.2:
            notes.append(
                "consumption is often zero while there is generation, so the two are the meter's import and export"
            )
            meter = meter.rename(columns={"load": "import", other: "export"})
    signed = (
        "net"
        if "net" in meter
        else "load"
        if "load" in meter and meter["load"].min() < -0.02 * meter["load"].max()
        else None
    )
    if signed:
        if {"import", "export"} & set(meter):
            raise ValueError(
                f"its {signed} column goes negative beside import and export; choose the columns with --columns"
            )
        net_kw = meter.pop(signed)
        meter["import"] = net_kw.clip(lower=0)
        meter["export"] = (-net_kw).clip(lower=0)
        notes.append(f"{signed} is a net flow, and was split into import and export")
    return meter[[name for name in ("load", "solar", "import", "export") if name in meter]]
