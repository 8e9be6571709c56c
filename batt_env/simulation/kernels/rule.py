"""A finite task's step: the battery on its lattice, and the billing rule's table.

`rule` is flat. For each memory it has what is owed, and then its entries. For each kind of step, memory and level it
has the next memory and the money that is settled.
"""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper
from batt_env.lattice import ROUNDING
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.lanes import Table, by_sign, common, entry, own


@helper
def dispatch_on_lattice(model: Table, state: Floats, actions: Floats, outcome: Floats, envs: range) -> None:
    """As `Lattice.move`. Each loop leaves a number of rungs in a row that is written later."""
    max_charge_kw, max_discharge_kw = (
        entry(model, at.SCALARS, at.MAX_CHARGE),
        entry(model, at.SCALARS, at.MAX_DISCHARGE),
    )
    max_import_kw, max_export_kw = entry(model, at.TERMS, at.MAX_IMPORT), entry(model, at.TERMS, at.MAX_EXPORT)
    per_charge_kw = entry(model, at.SCALARS, at.RUNGS_PER_CHARGE_KW)
    per_discharge_kw = entry(model, at.SCALARS, at.RUNGS_PER_DISCHARGE_KW)
    rung_kwh, top_rung = entry(model, at.SCALARS, at.RUNG_KWH), entry(model, at.SCALARS, at.TOP_RUNG)
    retention = entry(model, at.SCALARS, at.RETENTION)
    rung, lost, move = outcome[at.OUT_ENERGY], outcome[at.OUT_LOAD], outcome[at.OUT_SOLAR]
    for i in envs:
        rung[i] = np.floor(state[at.ENERGY, i] / own(rung_kwh, i) + 0.5)
        lost[i] = (1 - own(retention, i)) * rung[i]
    for i in envs:
        action = min(max(actions[i], -1.0), 1.0)
        full = by_sign(
            action, own(max_charge_kw, i) * own(per_charge_kw, i), own(max_discharge_kw, i) * own(per_discharge_kw, i)
        )
        move[i] = np.floor(action * full - lost[i] + (0.5 + ROUNDING))
    for i in envs:
        room_kw = max(own(max_export_kw, i) + state[at.LOAD, i] - state[at.SOLAR, i], 0.0)
        lowest = np.ceil(-min(room_kw, own(max_discharge_kw, i)) * own(per_discharge_kw, i) - lost[i] - ROUNDING)
        move[i] = max(move[i], min(max(lowest, -rung[i]), np.floor(0.5 + ROUNDING - lost[i])))
    for i in envs:
        room_kw = max(own(max_import_kw, i) - state[at.LOAD, i] + state[at.SOLAR, i], 0.0)
        highest = np.floor(min(room_kw, own(max_charge_kw, i)) * own(per_charge_kw, i) - lost[i] + ROUNDING)
        move[i] = min(move[i], max(min(highest, own(top_rung, i) - rung[i]), np.floor(0.5 + ROUNDING - lost[i])))
    for i in envs:
        gained = move[i] + lost[i]
        outcome[at.OUT_BATTERY, i] = gained / by_sign(gained, own(per_charge_kw, i), own(per_discharge_kw, i))
    for i in envs:
        state[at.ENERGY, i] = (rung[i] + move[i]) * own(rung_kwh, i)
    for i in envs:
        outcome[at.OUT_GRID, i] = state[at.LOAD, i] - state[at.SOLAR, i] + outcome[at.OUT_BATTERY, i]


@helper
def follow_rule(
    model: Table, schedule: Table, rule: Floats, state: Floats, outcome: Floats, step: int, envs: range
) -> None:
    """Pay what the step settles, and move the memory. The rise in what is owed is left in the row OUT_BILL."""
    width = int(common(model, at.SCALARS, at.CHARGE_COUNT))
    lattice_kw, level_count = entry(model, at.SCALARS, at.LATTICE_KW), entry(model, at.SCALARS, at.DRAW_LEVELS)
    first, kind_place = entry(model, at.SCALARS, at.FIRST_RULE_PLACE), entry(schedule, step, at.RULE_PLACE)
    on_peak = entry(schedule, step, at.ON_PEAK)
    numbers, highest_kw, places = state[at.MEMORY], state[at.HIGHEST_DRAW], outcome[at.OUT_LOAD]
    for i in envs:
        level = min(max(np.ceil(outcome[at.OUT_GRID, i] / own(lattice_kw, i) - ROUNDING), 0.0), own(level_count, i) - 1)
        places[i] = own(first, i) + own(kind_place, i) + 2 * (numbers[i] * own(level_count, i) + level)
    for i in envs:
        highest_kw[i] = outcome[at.OUT_PEAK, i] = max(highest_kw[i], own(on_peak, i) * outcome[at.OUT_GRID, i])
    for i in envs:
        place = int(places[i])
        outcome[at.REWARD, i] -= rule[place + 1]
        outcome[at.OUT_BILL, i] = 0.0
        following = rule[place]
        if following != numbers[i]:  # at most steps it stays
            before = int(own(first, i) + numbers[i] * (width + 1))
            after = int(own(first, i) + following * (width + 1))
            outcome[at.OUT_BILL, i] = rule[after] - rule[before]
            numbers[i] = following
            for k in range(width):
                state[at.PEAKS + k, i] = rule[after + 1 + k]
