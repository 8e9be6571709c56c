"""Small finite tasks, and oracles for them that know no memory, table or lattice of the product's."""

import functools
import math
from collections import defaultdict

import numpy as np
from sites import chain_paths, random_chain_scenario

from batt_env import Connection, Tier, billing
from batt_env.task import Task
from dp_baseline import separable as sep

TOP_THREE = "BatteryDemandChargeTopThree-v0"
HOME = "BatteryDemandChargeHome-v0"
LATTICE_KW = 0.5
PER_DAY = 2
STEPPED = billing.Fee(up_to_kw=(1.5, 2.5, 3.5), amounts=(1, 4, 3, 9))
TIERED = billing.Fee(tiers=(Tier(price_per_kw=3), Tier(from_kw=2, price_per_kw=0.5)))
ACTIVE = (True, False, True, True, False, True, True)


def stepped(kw):
    return 1 if kw <= 1.5 else 4 if kw <= 2.5 else 3 if kw <= 3.5 else 9


def tiered(kw):
    return 3 * min(kw, 2) + 0.5 * max(kw - 2, 0)


def peaks_of(draws, steps=PER_DAY):
    return [max(draws[first : first + steps]) for first in range(0, len(draws), steps)]


def top_mean(draws, count):
    return round(sum(sorted(peaks_of(draws))[-count:]) / count, 9)


def ratcheted(draws):
    peaks = peaks_of(draws)
    return sum(tiered(max(peak, 0.9 * max([2.2, *peaks[:day]]))) for day, peak in enumerate(peaks))


def draw(x, u, t):
    return u


# Each rule, and its bill as a function of all the draws.
RULES = {
    "top three": (billing.top_peaks(3, STEPPED), lambda draws: stepped(top_mean(draws, 3))),
    "top two, by a function": (billing.top_peaks(2, math.sqrt), lambda draws: math.sqrt(top_mean(draws, 2))),
    "daily, on some hours": (
        billing.daily_peaks(STEPPED, active=ACTIVE),
        lambda draws: sum(map(stepped, peaks_of([kw * counts for kw, counts in zip(draws, ACTIVE, strict=True)]))),
    ),
    "ratchet": (billing.ratchet(TIERED, 0.9, 1, earlier_peak_kw=2.2), ratcheted),
    "a user's": (
        billing.from_functions(
            (0, 0),
            lambda memory, kw, clock: (kw, memory[1] + (kw > 2 and clock.hour > 0)),
            lambda memory: 2 + memory[1] ** 2,
            settle=lambda memory, kw: 0.3 * abs(kw - memory[0]),
        ),
        lambda draws: 2 + sum(kw > 2 for kw in draws[1::2]) ** 2 + 0.3 * np.abs(np.diff(draws, prepend=0)).sum(),
    ),
    "an objective": (
        sep.total(lambda x, u, t: 0.1 * t * x) + sep.maximum(draw, window={2, 3, 5}).then(np.log1p) * sep.total(draw),
        lambda draws: 0.1 * np.arange(len(draws)) @ draws + np.log1p(max(draws[k] for k in (2, 3, 5))) * sum(draws),
    ),
}


def small_site(seed, shape=(1, 1, 2)):
    """Seven steps of twelve hours. Odd seeds leak, and every third has a connection, wear and negative prices."""
    site = random_chain_scenario(seed, len(ACTIVE), PER_DAY, shape)
    rung_kwh = LATTICE_KW * site.step_hours
    site = site.changed(
        battery={"capacity_kwh": 2.3 * rung_kwh, "max_charge_kw": 0.7, "max_discharge_kw": 0.6 + 0.5 * (seed % 4 > 1)},
        start={"energy_kwh": rung_kwh * (seed % 3), "peak_kw": 0},
    )
    if seed % 3 == 2:
        prices = np.array(site.tariff.import_price_per_kwh) - 0.1
        return site.changed(
            connection=Connection(max_import_kw=2.5, max_export_kw=0.2, curtails_solar=True),
            battery={"wear_cost_per_kwh": 0.02},
            tariff={"import_price_per_kwh": prices.tolist(), "export_price_per_kwh": prices[::-1].tolist()},
        )
    return site


def finite(seed, name="top three", shape=(1, 1, 2)):
    return Task.of(small_site(seed, shape), billing=RULES[name][0], lattice_kw=LATTICE_KW).scenario


def on_knife_edges(seed):
    """Loads on the meter's levels, limits on the rungs, and actions halfway between them."""
    rng = np.random.default_rng(seed)
    unit_kw = rng.choice([0.1, 0.3, 0.7])
    site = small_site(seed, (2, 2, 2))
    powers = {
        name: (np.round(np.array(getattr(site.chain, name)) * 4) * unit_kw).tolist() for name in ("load_kw", "solar_kw")
    }
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "self_discharge_per_hour": 0}
    site = site.changed(
        chain=powers,
        battery={
            "capacity_kwh": 72 * unit_kw,
            "max_charge_kw": 3 * unit_kw,
            "max_discharge_kw": 6 * unit_kw,
            **lossless,
        },
        connection=Connection(max_import_kw=10 * unit_kw, max_export_kw=unit_kw),
        start={"energy_kwh": 0},
    )
    fee = billing.Fee(up_to_kw=[round(k * unit_kw, 6) for k in (5, 7, 9)], amounts=(0, 10, 20, 30))
    return Task.of(site, billing=billing.top_peaks(2, fee), lattice_kw=unit_kw).scenario


def moves(site, rung, net_kw):
    """Each rung that can follow, with the power that it takes."""
    battery, hours = site.battery, site.step_hours
    rung_kwh = LATTICE_KW * hours
    import_kw, export_kw = (site.connection or Connection()).limits_kw
    lowest_kw = max(-battery.max_discharge_kw, min(-export_kw - net_kw, 0))
    highest_kw = min(battery.max_charge_kw, max(import_kw - net_kw, 0))
    found = {}
    for after in range(int(battery.capacity_kwh / rung_kwh) + 1):
        gain_kwh = (after / battery.retention(hours) - rung) * rung_kwh
        power_kw = gain_kwh / hours * (1 / battery.charge_efficiency if gain_kwh > 0 else battery.discharge_efficiency)
        if lowest_kw <= power_kw <= highest_kw or after == round(rung * battery.retention(hours)):
            found[after] = power_kw
    return found


def nearest_move(site, rung, net_kw, share):
    battery, hours = site.battery, site.step_hours
    rate = battery.max_charge_kw * battery.charge_efficiency
    if share < 0:
        rate = battery.max_discharge_kw / battery.discharge_efficiency
    wanted = battery.retention(hours) * (rung + np.clip(share, -1, 1) * rate / LATTICE_KW)
    return min(moves(site, rung, net_kw).items(), key=lambda move: abs(move[0] - wanted))


def step_cost(site, step, net_kw, solar_kw, power_kw):
    """With the draw as the meter rounds it."""
    buy, sell = site.tariff.import_price_per_kwh[step], site.tariff.export_price_per_kwh[step]
    grid_kw = net_kw + power_kw
    if site.connection:
        grid_kw += min(max(-grid_kw - (0 if sell < 0 else site.connection.max_export_kw), 0), solar_kw)
    cost = grid_kw * (buy if grid_kw > 0 else sell) + site.battery.wear_cost_per_kwh * max(-power_kw, 0)
    return site.step_hours * cost, max(math.ceil(grid_kw / LATTICE_KW), 0) * LATTICE_KW


def first_rung(site):
    return round(site.start.energy_kwh / LATTICE_KW / site.step_hours)


def tree_of(site):
    """Nodes of (step, chance, net load, solar), and each one's children."""
    nodes, states = chain_paths(site)
    children = defaultdict(list)
    with_solar = []
    for number, ((parent, step, chance, net_kw), (level, _, band)) in enumerate(zip(nodes, states, strict=True)):
        children[parent].append(number)
        day, time = divmod(step, PER_DAY)
        with_solar.append((step, chance, net_kw, site.chain.solar_kw[site.chain.week[day]][time][level][band]))
    return with_solar, children


def brute_force(site, bill_of, choices=None, aversion=0.0, tree=None):
    """The least bill over all policies of the whole history, among `choices(step, rung, net_kw)`."""
    nodes, children = tree or tree_of(site)
    bill_of = functools.cache(bill_of)

    @functools.cache
    def outcomes(node, rung):
        step, _, net_kw, solar_kw = nodes[node]
        own = choices(step, rung, net_kw) if choices else moves(site, rung, net_kw).items()
        return [(after, *step_cost(site, step, net_kw, solar_kw, power_kw)) for after, power_kw in set(own)]

    def to_come(node, rung, draws):
        return min(cost + after_step(node, after, (*draws, kw)) for after, cost, kw in outcomes(node, rung))

    def after_step(node, rung, draws):
        if not children[node]:
            return bill_of(draws)
        bills = [(nodes[child][1] / nodes[node][1], to_come(child, rung, draws)) for child in children[node]]
        if not aversion:
            return sum(chance * bill for chance, bill in bills)
        worst = max(bill for _, bill in bills)
        return worst + math.log(sum(chance * math.exp(aversion * (bill - worst)) for chance, bill in bills)) / aversion

    return to_come(0, first_rung(site), ())
