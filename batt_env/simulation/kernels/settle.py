"""A step behind a connection or under a market."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from batt_env.simulation.kernels import layout as at

_ROUNDING_KW = 1e-9  # a draw that passes a limit by less is at the limit


@kernel
def quote(model: Floats, schedule: Floats, months: Floats, rows: np.ndarray, state: Floats, prices: Floats) -> None:
    """Fill `prices` (import or export, envs) for the coming step. Environment i's month is `months[rows[i]]`."""
    terms = model[at.TERMS]
    import_factor, export_factor = terms[at.IMPORT_FACTOR], terms[at.EXPORT_FACTOR]
    steps_per_price, growth, deviation_row = terms[at.STEPS_PER_PRICE], terms[at.GROWTH], terms[at.DEVIATION_ROW]
    for i in range(state.shape[1]):
        step = min(int(state[at.STEP, i]), len(schedule) - 2)
        market_price = months[rows[i], np.uint32(step) // np.uint32(steps_per_price)]
        if deviation_row:
            market_price += (1 + growth * abs(market_price)) * state[int(deviation_row), i]
        prices[0, i] = schedule[step, at.IMPORT_PRICE] + import_factor * market_price
        prices[1, i] = schedule[step, at.EXPORT_PRICE] + export_factor * market_price


@helper
def limit_actions(model: Floats, state: Floats, actions: Floats, limited: Floats, envs: range) -> None:
    """Cut shares of the rated power to what the connection allows."""
    max_import_kw, max_export_kw = model[at.TERMS, at.MAX_IMPORT], model[at.TERMS, at.MAX_EXPORT]
    max_charge_kw, max_discharge_kw = model[at.SCALARS, at.MAX_CHARGE], model[at.SCALARS, at.MAX_DISCHARGE]
    for i in envs:
        net_kw = state[at.LOAD, i] - state[at.SOLAR, i]
        lowest = min(-max_export_kw - net_kw, 0.0) / max_discharge_kw
        highest = max(max_import_kw - net_kw, 0.0) / max_charge_kw
        limited[i] = min(max(actions[i], lowest), highest)


@helper
def pay_as_quoted(model: Floats, state: Floats, outcome: Floats, envs: range) -> None:
    """For the draw that is left once any solar is curtailed. `outcome` has the prices already."""
    max_import_kw, max_export_kw = model[at.TERMS, at.MAX_IMPORT], model[at.TERMS, at.MAX_EXPORT]
    curtails_solar = model[at.TERMS, at.CURTAILS_SOLAR]
    hours = model[at.SCALARS, at.STEP_HOURS]
    for i in envs:
        export_price = outcome[at.OUT_EXPORT_PRICE, i]
        grid_kw = outcome[at.OUT_GRID, i]
        curtailed_kw = 0.0
        if curtails_solar:
            worth_selling_kw = 0.0 if export_price < 0 else max_export_kw
            curtailed_kw = min(max(-grid_kw - worth_selling_kw, 0.0), state[at.SOLAR, i])
        grid_kw += curtailed_kw
        excess_kw = max(grid_kw - max_import_kw, -max_export_kw - grid_kw)
        outcome[at.REWARD, i] = -hours * grid_kw * (outcome[at.OUT_IMPORT_PRICE, i] if grid_kw > 0 else export_price)
        outcome[at.OUT_GRID, i] = grid_kw
        outcome[at.OUT_CURTAILED, i] = curtailed_kw
        outcome[at.OUT_OVER_LIMIT, i] = excess_kw if excess_kw > _ROUNDING_KW else 0.0
