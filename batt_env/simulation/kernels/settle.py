"""A step behind a connection or under a market. Other scenarios compile none of this, and so pay nothing."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from batt_env.simulation.kernels import layout as at

_ROUNDING_KW = 1e-9  # a draw that passes a limit by less is at the limit

# Entries of `terms`.
MAX_IMPORT, MAX_EXPORT, CURTAILS_SOLAR, IMPORT_FACTOR, EXPORT_FACTOR, STEPS_PER_PRICE, GROWTH, DEVIATION_ROW = range(8)


@kernel
def limit_actions(model: Floats, terms: Floats, state: Floats, actions: Floats, limited: Floats) -> None:
    """Cut shares of the rated power to what the connection allows. NaN stays, for `advance` to refuse."""
    for i in range(len(actions)):
        net_kw = state[at.LOAD, i] - state[at.SOLAR, i]
        lowest = min(-terms[MAX_EXPORT] - net_kw, 0.0) / model[at.SCALARS, at.MAX_DISCHARGE]
        highest = max(terms[MAX_IMPORT] - net_kw, 0.0) / model[at.SCALARS, at.MAX_CHARGE]
        limited[i] = actions[i] if np.isnan(actions[i]) else min(max(actions[i], lowest), highest)


@kernel
def quote(
    schedule: Floats, terms: Floats, months: Floats | None, rows: np.ndarray, state: Floats, prices: Floats
) -> None:
    """Fill `prices` (import or export, envs) for the coming step. Environment i's month is `months[rows[i]]`."""
    for i in range(state.shape[1]):
        step = min(int(state[at.STEP, i]), len(schedule) - 2)
        market_price = 0.0
        if months is not None:
            market_price = months[rows[i], step // int(terms[STEPS_PER_PRICE])]
            if terms[DEVIATION_ROW]:
                market_price += (1 + terms[GROWTH] * abs(market_price)) * state[int(terms[DEVIATION_ROW]), i]
        prices[0, i] = schedule[step, at.IMPORT_PRICE] + terms[IMPORT_FACTOR] * market_price
        prices[1, i] = schedule[step, at.EXPORT_PRICE] + terms[EXPORT_FACTOR] * market_price


@helper
def pay_as_quoted(model: Floats, terms: Floats, state: Floats, outcome: Floats, envs: range) -> None:
    """For the draw that is left once any solar is curtailed. `outcome` has the prices already."""
    hours = model[at.SCALARS, at.STEP_HOURS]
    for i in envs:
        export_price = outcome[at.OUT_EXPORT_PRICE, i]
        grid_kw = outcome[at.OUT_GRID, i]
        curtailed_kw = 0.0
        if terms[CURTAILS_SOLAR]:
            worth_selling_kw = 0.0 if export_price < 0 else terms[MAX_EXPORT]
            curtailed_kw = min(max(-grid_kw - worth_selling_kw, 0.0), state[at.SOLAR, i])
        grid_kw += curtailed_kw
        excess_kw = max(grid_kw - terms[MAX_IMPORT], -terms[MAX_EXPORT] - grid_kw)
        outcome[at.REWARD, i] = -hours * grid_kw * (outcome[at.OUT_IMPORT_PRICE, i] if grid_kw > 0 else export_price)
        outcome[at.OUT_GRID, i] = grid_kw
        outcome[at.OUT_CURTAILED, i] = curtailed_kw
        outcome[at.OUT_OVER_LIMIT, i] = excess_kw if excess_kw > _ROUNDING_KW else 0.0
