"""The generated sites' ranges. `python -m experiments.study.shipped.generated DATA OUT` measures them again.

Only the families' training sites count, so that the generated sites tell nothing of their test sites.
"""

import gzip
import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from batt_env import FAMILIES, Scenario, load_scenario
from batt_env.common.files import write_text
from batt_env.common.frozen import Floats
from batt_env.generated import STEPS
from batt_env.io.tariffs.urdb.rate import parse_urdb
from dp_baseline.episodes import Episodes

_RATES_FILE = Path("tariffs") / "urdb_400_demand_rates.jsonl.gz"
_JULY = 7
_POWER_FACTOR = 0.9
_MONTHS = 100
_SHARES = np.linspace(0.05, 0.95, 10)
_LEAST_DEVIATION = 0.1  # of the day's highest; below it, as at dawn, a z-score tells nothing
_CREDIT = (
    "Generated. Load and solar follow models of Ausgrid's Solar home electricity data (CC BY 3.0 AU; Ratnam, Weller, "
    "Kellett and Murray 2017) and of F. Braeuer 2020, Load profile data of 50 industrial plants in Germany "
    "(CC BY 4.0). Prices follow OpenEI's Utility Rate Database."
)


def _weekdays_kw(site: Scenario) -> tuple[Floats, Floats]:
    """Simulated load and solar, (day, half hour)."""
    states = Episodes(site, _MONTHS, 0, "pilot").play_idle().states
    is_weekday = np.arange(site.days) % 7 < 5
    by_day = (each[:-1].T.reshape(_MONTHS, site.days, STEPS, -1) for each in (states.load_kw, states.solar_kw))
    load_kw, solar_kw = (each.mean(axis=-1)[:, is_weekday].reshape(-1, STEPS) for each in by_day)
    return load_kw, solar_kw


def _size_kw(days_kw: Floats) -> float:
    """The highest of the mean plus one deviation."""
    return float((days_kw.mean(axis=0) + days_kw.std(axis=0)).max())


def _usual_day(days_kw: Floats) -> dict[str, Any]:
    """As shares of its size. Persistence is for half an hour, and gives the measured correlation over an hour."""
    mean, deviation = (each / _size_kw(days_kw) for each in (days_kw.mean(axis=0), days_kw.std(axis=0)))
    varying_kw = days_kw[:, deviation > _LEAST_DEVIATION * deviation.max()]
    scores = (varying_kw - varying_kw.mean(axis=0)) / varying_kw.std(axis=0)
    persistence = np.sqrt((scores[:, 2:] * scores[:, :-2]).mean())
    measured = {"mean": mean, "deviation": deviation, "persistence": persistence}
    return {name: np.round(values, 3).tolist() for name, values in measured.items()}


def _quantiles(values: Any) -> list[float]:
    return np.quantile(values, _SHARES).round(4).tolist()


def site_ranges() -> dict[str, Any]:
    """Sizes are the homes' alone: the plants' are up to a thousand times as large."""
    homes, plants = (
        [_weekdays_kw(load_scenario(family.name, site)) for site in family.training_sites]
        for family in (FAMILIES["BatteryDemandChargeHome-v0"], FAMILIES["BatteryDemandChargePlant-v0"])
    )
    return {
        "size_kw": _quantiles([_size_kw(load_kw) for load_kw, _ in homes]),
        "solar_share": _quantiles([_size_kw(solar_kw) / _size_kw(load_kw) for load_kw, solar_kw in homes + plants]),
        "load_days": [_usual_day(load_kw) for load_kw, _ in homes + plants],
        "solar_days": [_usual_day(solar_kw) for _, solar_kw in homes],
    }


def rate_ranges(data: Path) -> dict[str, Any]:
    """Of each demand charge on one stretch of a July weekday, in a rate that prices energy. Its last tier counts."""
    found = []
    with gzip.open(data / _RATES_FILE, "rt", encoding="utf-8") as lines, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the energy tiers are priced at the last one")
        tariffs = [parse_urdb(json.loads(line), None, _POWER_FACTOR).tariff(_JULY, [False], 30) for line in lines]
    for tariff in tariffs:
        prices = np.array(tariff.import_price_per_kwh)
        for charge, on_peak in zip(tariff.demand_charges, tariff.on_peak().T, strict=True):
            edges = np.flatnonzero(np.diff(on_peak, prepend=False, append=False)) / 2
            if len(edges) == 2 and not on_peak.all() and prices.min() > 0:
                off_peak_price = prices[~on_peak].mean()
                ratio = prices[on_peak].mean() / off_peak_price
                found.append((edges.mean(), edges[1] - edges[0], off_peak_price, ratio, charge.tiers[-1].price_per_kw))
    names = ("on_peak_middle_hour", "on_peak_hours", "off_peak_price_per_kwh", "on_peak_price_ratio")
    columns = zip((*names, "demand_price_per_kw"), np.transpose(found), strict=True)
    return {"charge_count": len(found), **{name: _quantiles(values) for name, values in columns}}


if __name__ == "__main__":
    data_folder, out_file = map(Path, sys.argv[1:])
    ranges = {"format_version": 1, "credit": _CREDIT, **rate_ranges(data_folder), **site_ranges()}
    lines = (f" {json.dumps(name)}: {json.dumps(value, separators=(',', ':'))}" for name, value in ranges.items())
    write_text(out_file, "{\n" + ",\n".join(lines).replace('{"mean"', '\n  {"mean"') + "\n}\n")
