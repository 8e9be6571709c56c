"""A step behind a connection or under a market."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.lanes import Table, by_sign, common, entry, own, seen_from
from batt_env.simulation.kernels.observe import end_of_run

_ROUNDING_KW = 1e-9  # a draw that passes a limit by less is at the limit


@kernel
def quote(
    models: Floats,
    schedules: Floats,
    backdrop: np.ndarray | None,
    months: Floats,
    rows: np.ndarray,
    state: Floats,
    keys: np.ndarray,
    prices: Floats,
) -> None:
    """Fill `prices` (import or export, envs) for the coming step. Environment i's month is `months[rows[i]]`."""
    model = seen_from(models, keys, 0)
    import_factor = common(model, at.TERMS, at.IMPORT_FACTOR)
    export_factor = common(model, at.TERMS, at.EXPORT_FACTOR)
    steps_per_price = common(model, at.TERMS, at.STEPS_PER_PRICE)
    growth = common(model, at.TERMS, at.GROWTH)
    deviation_row = common(model, at.TERMS, at.DEVIATION_ROW)
    first = 0
    while first < state.shape[1]:
        last = end_of_run(backdrop, state, keys, first)
        envs = range(np.uint64(first), np.uint64(last))
        schedule = seen_from(schedules, keys, first)
        step = min(int(state[at.STEP, first]), len(schedules) - 2)
        place = np.uint64(step // int(steps_per_price))
        for i in envs:
            prices[0, i] = months[np.uint64(rows[i]), place]
        if deviation_row:
            for i in envs:
                prices[0, i] += (1 + growth * abs(prices[0, i])) * state[np.uint64(deviation_row), i]
        own_import, own_export = entry(schedule, step, at.IMPORT_PRICE), entry(schedule, step, at.EXPORT_PRICE)
        for i in envs:
            prices[1, i] = own(own_export, i) + export_factor * prices[0, i]
            prices[0, i] = own(own_import, i) + import_factor * prices[0, i]
        first = last


@helper
def limit_actions(model: Table, state: Floats, actions: Floats, limited: Floats, envs: range) -> None:
    """Cut shares of the rated power to what the connection allows."""
    max_import_kw, max_export_kw = entry(model, at.TERMS, at.MAX_IMPORT), entry(model, at.TERMS, at.MAX_EXPORT)
    max_charge_kw = entry(model, at.SCALARS, at.MAX_CHARGE)
    max_discharge_kw = entry(model, at.SCALARS, at.MAX_DISCHARGE)
    for i in envs:
        net_kw = state[at.LOAD, i] - state[at.SOLAR, i]
        lowest = min(-own(max_export_kw, i) - net_kw, 0.0) / own(max_discharge_kw, i)
        highest = max(own(max_import_kw, i) - net_kw, 0.0) / own(max_charge_kw, i)
        limited[i] = min(max(actions[i], lowest), highest)


@helper
def pay_as_quoted(model: Table, state: Floats, outcome: Floats, envs: range) -> None:
    """For the draw that is left once any solar is curtailed. `outcome` has the prices already."""
    max_import_kw, max_export_kw = entry(model, at.TERMS, at.MAX_IMPORT), entry(model, at.TERMS, at.MAX_EXPORT)
    curtails_solar = entry(model, at.TERMS, at.CURTAILS_SOLAR)
    hours = common(model, at.SCALARS, at.STEP_HOURS)
    for i in envs:
        export_price = outcome[at.OUT_EXPORT_PRICE, i]
        grid_kw = outcome[at.OUT_GRID, i]
        worth_selling_kw = by_sign(-export_price, 0.0, own(max_export_kw, i))
        unwanted_kw = min(max(-grid_kw - worth_selling_kw, 0.0), state[at.SOLAR, i])
        outcome[at.OUT_CURTAILED, i] = by_sign(own(curtails_solar, i), unwanted_kw, 0.0)
    for i in envs:
        grid_kw = outcome[at.OUT_GRID, i] = outcome[at.OUT_GRID, i] + outcome[at.OUT_CURTAILED, i]
        price = by_sign(grid_kw, outcome[at.OUT_IMPORT_PRICE, i], outcome[at.OUT_EXPORT_PRICE, i])
        outcome[at.REWARD, i] = -hours * grid_kw * price
    for i in envs:
        grid_kw = outcome[at.OUT_GRID, i]
        excess_kw = max(grid_kw - own(max_import_kw, i), -own(max_export_kw, i) - grid_kw)
        outcome[at.OUT_OVER_LIMIT, i] = excess_kw if excess_kw > _ROUNDING_KW else 0.0
