"""What a connection and a market change of a step. They stay out of `advance`, so other scenarios pay nothing."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import kernel
from batt_env.simulation.kernels import layout as at

_ROUNDING_KW = 1e-9  # a draw that passes a limit by less is at the limit

# Entries of `terms`.
MAX_IMPORT, MAX_EXPORT, CURTAILS_SOLAR, IMPORT_FACTOR, EXPORT_FACTOR, STEPS_PER_PRICE, GROWTH = range(7)


@kernel
def limit_actions(model: Floats, terms: Floats, state: Floats, actions: Floats, limited: Floats) -> None:
    """Cut shares of the rated power to what the connection allows. NaN stays, for `advance` to refuse."""
    for i in range(len(actions)):
        net_kw = state[at.LOAD, i] - state[at.SOLAR, i]
        lowest = min(-terms[MAX_EXPORT] - net_kw, 0.0) / model[at.SCALARS, at.MAX_DISCHARGE]
        highest = max(terms[MAX_IMPORT] - net_kw, 0.0) / model[at.SCALARS, at.MAX_CHARGE]
        limited[i] = actions[i] if np.isnan(actions[i]) else min(max(actions[i], lowest), highest)


@kernel
def settle(
    model: Floats,
    schedule: Floats,
    terms: Floats,
    months: Floats | None,
    rows: np.ndarray,
    deviations: Floats | None,
    state: Floats,
    outcome: Floats,
) -> None:
    """`advance` has billed the uncurtailed draw at the tariff's own prices. Bill the true one at the true prices.

    Environment i has the published prices `months[rows[i]]`, and in this step `deviations[i]`.
    One that has only begun an episode gets zeros.
    """
    hours = model[at.SCALARS, at.STEP_HOURS]
    for i in range(state.shape[1]):
        step = int(state[at.STEP, i]) - 1
        if step < 0:
            for row in range(at.OUTCOME_ROWS, at.SETTLED_ROWS):
                outcome[row, i] = 0.0
            continue
        import_price = schedule[step, at.IMPORT_PRICE]
        export_price = schedule[step, at.EXPORT_PRICE]
        grid_kw = outcome[at.OUT_GRID, i]
        billed = hours * grid_kw * (import_price if grid_kw > 0 else export_price)
        if months is not None:
            market_price = months[rows[i], step // int(terms[STEPS_PER_PRICE])]
            if deviations is not None:
                market_price += (1 + terms[GROWTH] * abs(market_price)) * deviations[i]
            import_price += terms[IMPORT_FACTOR] * market_price
            export_price += terms[EXPORT_FACTOR] * market_price
        curtailed_kw = 0.0
        if terms[CURTAILS_SOLAR]:
            worth_selling_kw = 0.0 if export_price < 0 else terms[MAX_EXPORT]
            curtailed_kw = min(max(-grid_kw - worth_selling_kw, 0.0), outcome[at.OUT_SOLAR, i])
        grid_kw += curtailed_kw
        owed = hours * grid_kw * (import_price if grid_kw > 0 else export_price) - billed
        outcome[at.REWARD, i] -= owed
        state[at.BILL, i] += owed
        outcome[at.OUT_BILL, i] = state[at.BILL, i]
        outcome[at.OUT_GRID, i] = grid_kw
        excess_kw = max(grid_kw - terms[MAX_IMPORT], -terms[MAX_EXPORT] - grid_kw)
        outcome[at.OUT_CURTAILED, i] = curtailed_kw
        outcome[at.OUT_OVER_LIMIT, i] = excess_kw if excess_kw > _ROUNDING_KW else 0.0
        outcome[at.OUT_IMPORT_PRICE, i] = import_price
        outcome[at.OUT_EXPORT_PRICE, i] = export_price
