"""A step behind a connection or under a market."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.lanes import Table, common, entry, own, seen_from

_ROUNDING_KW = 1e-9  # a draw that passes a limit by less is at the limit


@kernel
def quote(
    models: Floats, schedules: Floats, months: Floats, rows: np.ndarray, state: Floats, keys: np.ndarray, prices: Floats
) -> None:
    """Fill `prices` (import or export, envs) for the coming step. Environment i's month is `months[rows[i]]`."""
    model = seen_from(models, keys, 0)
    import_factor = common(model, at.TERMS, at.IMPORT_FACTOR)
    export_factor = common(model, at.TERMS, at.EXPORT_FACTOR)
    steps_per_price = common(model, at.TERMS, at.STEPS_PER_PRICE)
    growth = common(model, at.TERMS, at.GROWTH)
    deviation_row = common(model, at.TERMS, at.DEVIATION_ROW)
    for i in range(state.shape[1]):
        schedule = seen_from(schedules, keys, i)
        step = min(int(state[at.STEP, i]), len(schedules) - 2)
        market_price = months[rows[i], np.uint32(step) // np.uint32(steps_per_price)]
        if deviation_row:
            market_price += (1 + growth * abs(market_price)) * state[int(deviation_row), i]
        prices[0, i] = own(entry(schedule, step, at.IMPORT_PRICE), i) + import_factor * market_price
        prices[1, i] = own(entry(schedule, step, at.EXPORT_PRICE), i) + export_factor * market_price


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
        curtailed_kw = 0.0
        if own(curtails_solar, i):
            worth_selling_kw = 0.0 if export_price < 0 else own(max_export_kw, i)
            curtailed_kw = min(max(-grid_kw - worth_selling_kw, 0.0), state[at.SOLAR, i])
        grid_kw += curtailed_kw
        excess_kw = max(grid_kw - own(max_import_kw, i), -own(max_export_kw, i) - grid_kw)
        outcome[at.REWARD, i] = -hours * grid_kw * (outcome[at.OUT_IMPORT_PRICE, i] if grid_kw > 0 else export_price)
        outcome[at.OUT_GRID, i] = grid_kw
        outcome[at.OUT_CURTAILED, i] = curtailed_kw
        outcome[at.OUT_OVER_LIMIT, i] = excess_kw if excess_kw > _ROUNDING_KW else 0.0
