"""Invented prices, a small site under them, and a mixed-integer program that is independent of the product."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp
from sites import demand_cost, spiky_meter, tier_widths_kw

from batt_env import Battery, Connection
from batt_env.io import fit_site, read_tariff

DAY_AHEAD = "BatteryDemandChargeDayAhead-v0"
TARIFF = Path(__file__).parent / "stored" / "tariff_v2.toml"
BATTERY = Battery(capacity_kwh=6, max_charge_kw=3, max_discharge_kw=3, charge_efficiency=0.9, discharge_efficiency=0.9)


def invented_prices(days, seed=0, start="2021-01-04", minutes=60):
    """Dear evenings, and noons that are often negative."""
    times, rng = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min"), np.random.default_rng(seed)
    hours = (times.hour + times.minute / 60).to_numpy()
    sun = np.exp(-(((hours - 13) / 3) ** 2)) * rng.uniform(0, 0.25, days).repeat(1440 // minutes)
    evening = np.exp(-(((hours - 19) / 2) ** 2)) * rng.lognormal(-2.5, 0.6, days).repeat(1440 // minutes)
    prices = pd.Series((0.09 - sun + evening + rng.normal(0, 0.01, len(times))).round(5), times)
    prices.attrs["currency"] = "EUR"
    return prices


@functools.cache
def market_site(days=3, **keywords):
    rates = replace(read_tariff(TARIFF), demand_window_minutes=None)
    settings = {"model": "chain", "level_spread": 0.0, "days": days, "step_minutes": 60} | keywords
    return fit_site(spiky_meter(56), rates, BATTERY, prices=invented_prices(56), **settings).scenario


def with_hard_prices(scenario, seed):
    """Negative prices on either side, and in most draws a connection that binds."""
    rng = np.random.default_rng([seed, 2])
    buy = rng.uniform(-0.3, 0.3, scenario.steps)
    sell = buy - rng.uniform(0, 0.15, scenario.steps) * (seed % 3 > 0)
    reach = scenario.battery.max_charge_kw
    limits = {
        name: rng.uniform(0, 1.5) * reach + 0.5 for name in ("max_import_kw", "max_export_kw") if rng.random() < 0.7
    }
    return scenario.changed(
        battery={"charge_efficiency": 0.85, "wear_cost_per_kwh": 0.02 * (seed % 5 == 0)},
        tariff={"import_price_per_kwh": buy, "export_price_per_kwh": sell},
        connection=Connection(**limits, curtails_solar=seed % 2 == 0) if seed % 4 < 3 else None,
    )


def tree_mip(scenario, nodes):
    """The least expected bill on a tree of (parent index or None, step, probability, net load, solar) nodes.

    Binaries keep the battery from charging while it discharges, and the site from buying while it sells or curtails.
    """
    battery, tariff, hours = scenario.battery, scenario.tariff, scenario.step_hours
    connection = scenario.connection or Connection()
    most_in, most_out = (99 if kw is None else kw for kw in (connection.max_import_kw, connection.max_export_kw))
    kept = (1 - battery.self_discharge_per_hour) ** hours
    columns, rows = [], []

    def variable(cost, high=np.inf, low=0, whole=False):
        columns.append((cost, low, high, whole))
        return len(columns) - 1

    start = scenario.start
    first = variable(0, start.energy_kwh, start.energy_kwh), [variable(0, start.peak_kw, start.peak_kw)] * 2
    after = []
    for parent, step, chance, net_kw, solar_kw in nodes:
        energy_before, peaks_before = first if parent is None else after[parent]
        charging = variable(0, min(battery.max_charge_kw, max(most_in - net_kw, 0)))
        wear = chance * hours * battery.wear_cost_per_kwh
        discharging = variable(wear, min(battery.max_discharge_kw, max(most_out + net_kw, 0)))
        bought = variable(chance * hours * tariff.import_price_per_kwh[step])
        sold = variable(
            -chance * hours * tariff.export_price_per_kwh[step], most_out if connection.curtails_solar else 99
        )
        curtailed = variable(0, solar_kw * connection.curtails_solar)
        charges, buys = variable(0, 1, whole=True), variable(0, 1, whole=True)
        energy, peaks = variable(0, battery.capacity_kwh), [variable(0) for _ in tariff.demand_charges]
        gain, drain = kept * hours * battery.charge_efficiency, kept * hours / battery.discharge_efficiency
        rows += [
            ({bought: 1, sold: -1, charging: -1, discharging: 1, curtailed: -1}, net_kw, net_kw),
            ({energy: 1, energy_before: -kept, charging: -gain, discharging: drain}, 0, 0),
            ({charging: 1, charges: -battery.max_charge_kw}, -np.inf, 0),
            ({discharging: 1, charges: battery.max_discharge_kw}, -np.inf, battery.max_discharge_kw),
            ({bought: 1, buys: -12}, -np.inf, 0),
            ({sold: 1, curtailed: 1, buys: 12}, -np.inf, 12),
        ]
        for charge, peak, peak_before in zip(tariff.demand_charges, peaks, peaks_before, strict=False):
            rows += [({peak_before: 1, peak: -1}, -np.inf, 0)] + [({bought: 1, peak: -1}, -np.inf, 0)] * charge.active[
                step
            ]
            if step == scenario.steps - 1:
                tiers = zip(charge.tiers, tier_widths_kw(charge), strict=True)
                rows.append(({peak: 1} | {variable(chance * tier.price_per_kw, kw): -1 for tier, kw in tiers}, 0, 0))
        after.append((energy, peaks))
    matrix = np.zeros((len(rows), len(columns)))
    for row, (terms, _, _) in zip(matrix, rows, strict=True):
        row[list(terms)] = list(terms.values())
    costs, lows, highs, whole = np.transpose(columns)
    limits = LinearConstraint(matrix, *np.transpose([row[1:] for row in rows]))
    answer = milp(costs, constraints=limits, integrality=whole, bounds=Bounds(lows, highs), options={"mip_rel_gap": 0})
    assert answer.success
    return answer.fun - sum(demand_cost(charge, start.peak_kw) for charge in tariff.demand_charges)


def path_mip(scenario, net_kw, solar_kw):
    steps = enumerate(zip(net_kw, solar_kw, strict=True))
    return tree_mip(scenario, [(t - 1 if t else None, t, 1.0, *power_kw) for t, power_kw in steps])
