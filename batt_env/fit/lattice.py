"""A fitted site under its tariff's billing rule, on a lattice that the solver can take."""

import itertools

import numpy as np

from batt_env.billing.machine import Clock, clock_columns
from batt_env.billing.peaks import PeakRule
from batt_env.billing.walk import TooManyMemoriesError
from batt_env.common.frozen import Floats
from batt_env.common.wording import money
from batt_env.fit.season import idle_draws_kw
from batt_env.scenario import Scenario

_ROUND_KW = [round(digits * 10.0**power, 4) for power, digits in itertools.product(range(-2, 6), (1, 1.25, 2, 2.5, 5))]
_MOST_MOVES = 12  # each way
_MOST_STATES = 2e9  # over all steps
_MARKET_SHARE = 2  # each month of prices is solved, so each gets only a share of those


def on_lattice(scenario: Scenario, rule: PeakRule, lattice_kw: float | None) -> Scenario:
    """By default the finest round one whose optimum takes seconds, or else the coarsest that the battery can use."""
    lattice_kw = _lattice_for(scenario, rule) if lattice_kw is None else lattice_kw
    finite = scenario.replace(billing=rule, lattice_kw=lattice_kw)
    assert finite.rule_table
    idle_kw = idle_draws_kw(scenario.without_held_out()).T
    metered = finite.rule_table.bills(finite.lattice.levels(idle_kw).astype(int))
    real_fee, fee = (money(each.mean(), scenario.currency, ".2f") for each in (_bills(finite, rule, idle_kw), metered))
    note = (
        f"The battery moves on a lattice of {lattice_kw:g} kW, and the billing rule rounds each draw up to it. That "
        f"turns an idle battery's mean fee of {real_fee} into {fee}. A lower --lattice-kw is truer, but slower."
    )
    return finite.replace(notes=(*scenario.notes, note))


def _bills(scenario: Scenario, rule: PeakRule, draws_kw: Floats) -> Floats:
    """Of unrounded draws (step, episode)."""
    columns = clock_columns(scenario.steps, scenario.step_minutes)
    machine = rule.machine(columns)
    memories = np.tile(machine.first, (draws_kw.shape[1], 1))
    bills = np.zeros(len(memories))
    for step, row_kw in enumerate(draws_kw):
        memories, settled = machine.advance(memories, row_kw.clip(0), Clock({**columns, **machine.marks}, step, set()))
        bills += settled
    return bills + machine.cost(memories)


def _lattice_for(scenario: Scenario, rule: PeakRule) -> float:
    battery = scenario.battery
    reach_kw = min(battery.max_charge_kw * battery.charge_efficiency, battery.max_discharge_kw)
    reach_kw = min(reach_kw, battery.capacity_kwh / scenario.step_hours)
    chosen_kw, *finer_kw = [kw for kw in reversed(_ROUND_KW) if reach_kw / _MOST_MOVES <= kw <= reach_kw] or [reach_kw]
    most_states = _MOST_STATES / (_MARKET_SHARE if scenario.has_day_ahead_prices else 1)
    for lattice_kw in finer_kw:
        try:
            if scenario.replace(billing=rule, lattice_kw=lattice_kw).state_count * scenario.steps > most_states:
                break
        except TooManyMemoriesError:
            break
        chosen_kw = lattice_kw
    return chosen_kw
