"""The transition, written once for the single and the vector environment.

Neighbouring environments at the same step are handled together, one short loop for each quantity,
so that the loops vectorise. Their indices are unsigned for the same reason. Every block uses the
start of the scratch rows, which then stay in the cache.
"""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from batt_env.common.noise import fill_normals, random_bits
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.chain import move_chain, set_chain_power
from batt_env.simulation.kernels.lanes import Table, by_sign, common, entry, may_be_positive, own, seen_from
from batt_env.simulation.kernels.market import move_price
from batt_env.simulation.kernels.observe import end_of_run, first_weather_row, observe
from batt_env.simulation.kernels.replay import choose_recording, set_recorded
from batt_env.simulation.kernels.rule import dispatch_on_lattice, follow_rule
from batt_env.simulation.kernels.settle import limit_actions, pay_as_quoted


@helper
def _dispatch(model: Table, state: Floats, actions: Floats, outcome: Floats, envs: range) -> None:
    """Move the battery."""
    max_charge_kw = entry(model, at.SCALARS, at.MAX_CHARGE)
    max_discharge_kw = entry(model, at.SCALARS, at.MAX_DISCHARGE)
    charge_kw_per_kwh = entry(model, at.SCALARS, at.CHARGE_KW_PER_KWH)
    discharge_kw_per_kwh = entry(model, at.SCALARS, at.DISCHARGE_KW_PER_KWH)
    brim_kwh = entry(model, at.SCALARS, at.BRIM)
    for i in envs:
        action = min(max(actions[i], -1.0), 1.0)
        energy_kwh = state[at.ENERGY, i]
        battery_kw = action * by_sign(action, own(max_charge_kw, i), own(max_discharge_kw, i))
        battery_kw = min(battery_kw, (own(brim_kwh, i) - energy_kwh) * own(charge_kw_per_kwh, i))
        outcome[at.OUT_BATTERY, i] = max(battery_kw, -energy_kwh * own(discharge_kw_per_kwh, i))
    kwh_per_charge_kw = entry(model, at.SCALARS, at.KWH_PER_CHARGE_KW)
    kwh_per_discharge_kw = entry(model, at.SCALARS, at.KWH_PER_DISCHARGE_KW)
    capacity_kwh = entry(model, at.SCALARS, at.CAPACITY)
    retention = entry(model, at.SCALARS, at.RETENTION)
    for i in envs:
        battery_kw = outcome[at.OUT_BATTERY, i]
        gain_kwh = battery_kw * by_sign(battery_kw, own(kwh_per_charge_kw, i), own(kwh_per_discharge_kw, i))
        state[at.ENERGY, i] = min(max(own(retention, i) * (state[at.ENERGY, i] + gain_kwh), 0.0), own(capacity_kwh, i))
    for i in envs:
        outcome[at.OUT_GRID, i] = state[at.LOAD, i] - state[at.SOLAR, i] + outcome[at.OUT_BATTERY, i]


@helper
def _pay_by_schedule(model: Table, schedule: Table, outcome: Floats, step: int, envs: range) -> None:
    hours = common(model, at.SCALARS, at.STEP_HOURS)
    import_price = entry(schedule, step, at.IMPORT_PRICE)
    export_price = entry(schedule, step, at.EXPORT_PRICE)
    for i in envs:
        grid_kw = outcome[at.OUT_GRID, i]
        outcome[at.REWARD, i] = -grid_kw * by_sign(grid_kw, own(import_price, i) * hours, own(export_price, i) * hours)


@helper
def _pay_for_wear(model: Table, outcome: Floats, envs: range) -> None:
    hours = common(model, at.SCALARS, at.STEP_HOURS)
    wear_per_kwh = entry(model, at.SCALARS, at.WEAR_COST)
    if may_be_positive(wear_per_kwh):
        for i in envs:
            outcome[at.REWARD, i] += own(wear_per_kwh, i) * hours * min(outcome[at.OUT_BATTERY, i], 0.0)


@helper
def _raise_peaks(model: Table, schedule: Table, state: Floats, outcome: Floats, step: int, envs: range) -> None:
    """Pay for the rise of each running peak."""
    first_tier_row = at.MATRICES + 2 * int(common(model, at.SCALARS, at.VARIABLE_COUNT))
    for i in envs:
        outcome[at.OUT_PEAK, i] = 0.0
    for charge in range(int(common(model, at.SCALARS, at.CHARGE_COUNT))):
        peak = at.PEAKS + charge
        tiers = first_tier_row + 2 * charge
        on_peak = entry(schedule, step, at.ON_PEAK + charge)
        if may_be_positive(on_peak):
            for tier in range(int(common(model, at.SCALARS, at.TIER_COUNT))):
                from_kw = entry(model, tiers, tier)
                price_rise = entry(model, tiers + 1, tier)
                for i in envs:
                    counted_kw = by_sign(own(on_peak, i), outcome[at.OUT_GRID, i], 0.0)
                    rise_kw = max(counted_kw - max(state[peak, i], own(from_kw, i)), 0.0)
                    outcome[at.REWARD, i] -= own(price_rise, i) * rise_kw
            for i in envs:
                state[peak, i] = max(state[peak, i], by_sign(own(on_peak, i), outcome[at.OUT_GRID, i], 0.0))
        for i in envs:
            outcome[at.OUT_PEAK, i] = max(outcome[at.OUT_PEAK, i], state[peak, i])


@helper
def _copy_row(source: Floats, source_row: int, target: Floats, target_row: int, envs: range) -> None:
    for i in envs:
        target[target_row, i] = source[source_row, i]


@helper
def _move_weather(model: Table, state: Floats, keys: np.ndarray, step: int, envs: range) -> None:
    """w <- A w + B v."""
    variables = int(common(model, at.SCALARS, at.VARIABLE_COUNT))
    weather = first_weather_row(model)
    scratch = weather + variables
    draws = keys[at.SCRATCH + 1, : len(envs)].view(np.float64)
    for column in range(variables):
        fill_normals(keys[at.NOISE_KEY, envs.start : envs.stop], step * variables + column, draws)
        for row in range(variables):
            a = entry(model, at.MATRICES + row, column)
            b = entry(model, at.MATRICES + variables + row, column)
            for i in envs:
                k = i - envs.start
                so_far = state[scratch + row, k] if column else 0.0
                state[scratch + row, k] = so_far + (own(a, i) * state[weather + column, i] + own(b, i) * draws[k])
    for row in range(variables):
        for i in envs:
            state[weather + row, i] = state[scratch + row, i - envs.start]


@helper
def _set_power(model: Table, schedule: Table, state: Floats, step: int, envs: range) -> None:
    """Load and solar under the Gaussian weather."""
    weather = first_weather_row(model)
    for part in range(2):  # load, then solar
        mean_kw = entry(schedule, step, at.LOAD_MEAN + 2 * part)
        std_kw = entry(schedule, step, at.LOAD_STD + 2 * part)
        max_kw = entry(model, at.SCALARS, at.LOAD_MAX + part)
        driver = weather + int(common(model, at.SCALARS, at.LOAD_VARIABLE + part))
        for i in envs:
            unclipped_kw = own(mean_kw, i) + own(std_kw, i) * state[driver, i]
            state[at.LOAD + part, i] = min(max(unclipped_kw, 0.0), own(max_kw, i))


@helper
def _begin_episode(model: Table, state: Floats, keys: np.ndarray, envs: range) -> None:
    for i in envs:
        keys[at.NOISE_KEY, i] = random_bits(random_bits(keys[at.SEED, i], 0), keys[at.EPISODE, i])
        keys[at.EPISODE, i] += np.uint64(1)
    for row in range(state.shape[0]):
        start = entry(model, at.START, row)
        for i in envs:
            state[row, i] = own(start, i)


@kernel
def advance(
    models: Floats,
    schedules: Floats,
    backdrop: np.ndarray | None,
    chain: Floats | None,
    recording: Floats | None,
    rule: Floats | None,
    state: Floats,
    keys: np.ndarray,
    actions: Floats,
    observations: np.ndarray,
    outcome: Floats,
) -> tuple[int, int]:
    """Step every environment; one whose episode is over begins the next instead, with a zero outcome.

    Returns how many episodes ended and how many began. If an action is NaN the first is -1, and nothing has changed.
    With neither `chain` nor `recording` the weather is Gaussian. Only several sites have a `backdrop`,
    and only a finite task a `rule`. What is None is not compiled.
    Behind a connection or under a market, `outcome` has the settled rows too, and comes with the step's prices.
    """
    count = len(actions)
    steps = len(schedules) - 1
    faults = 0
    for i in range(count):
        faults += np.isnan(actions[i])
    if faults:
        return -1, 0
    is_settled = len(outcome) > at.OUTCOME_ROWS
    shares = outcome[at.OUT_CURTAILED] if is_settled else actions  # a row that is written later
    first = ended = began = 0
    while first < count:
        step = int(state[at.STEP, first])
        last = end_of_run(backdrop, state, keys, first)
        envs = range(np.uint64(first), np.uint64(last))
        model, schedule = seen_from(models, keys, first), seen_from(schedules, keys, first)
        weather = first_weather_row(model)
        if step == steps:
            _begin_episode(model, state, keys, envs)
            if recording is not None:
                choose_recording(model, keys, envs)
            for row in range(len(outcome)):
                for env in envs:
                    outcome[row, env] = 0.0
            step = 0
            began += last - first
        else:
            if rule is not None:
                dispatch_on_lattice(model, state, actions, outcome, envs)
            else:
                if is_settled:
                    limit_actions(model, state, actions, shares, envs)
                _dispatch(model, state, shares, outcome, envs)
            if is_settled:
                pay_as_quoted(model, state, outcome, envs)
            else:
                _pay_by_schedule(model, schedule, outcome, step, envs)
            _pay_for_wear(model, outcome, envs)
            if rule is not None:
                follow_rule(model, schedule, rule, state, outcome, step, envs)
            defers_demand = common(model, at.SCALARS, at.DEFERS_DEMAND)
            if defers_demand:  # only the bill takes it, so the reward waits in a row that is not yet written
                _copy_row(outcome, at.REWARD, outcome, at.OUT_ENERGY, envs)
            if rule is not None:
                for env in envs:
                    outcome[at.REWARD, env] -= outcome[at.OUT_BILL, env]
            else:
                _raise_peaks(model, schedule, state, outcome, step, envs)
            if chain is not None:
                move_chain(model, schedule, chain, state, keys, weather, step, envs)
                if common(model, at.TERMS, at.DEVIATION_ROW):
                    move_price(model, schedule, chain, state, keys, step, envs)
            elif recording is None:
                _move_weather(model, state, keys, step, envs)
            for env in envs:
                state[at.BILL, env] = outcome[at.OUT_BILL, env] = state[at.BILL, env] - outcome[at.REWARD, env]
            if defers_demand:
                _copy_row(outcome, at.OUT_ENERGY, outcome, at.REWARD, envs)
            _copy_row(state, at.LOAD, outcome, at.OUT_LOAD, envs)
            _copy_row(state, at.SOLAR, outcome, at.OUT_SOLAR, envs)
            _copy_row(state, at.ENERGY, outcome, at.OUT_ENERGY, envs)
            step += 1
            ended += (step == steps) * (last - first)
        if chain is not None:
            set_chain_power(model, schedule, chain, state, keys, weather, step, envs)
        elif recording is not None:
            set_recorded(steps, recording, state, keys, weather, step, envs)
        else:
            _set_power(model, schedule, state, step, envs)
        for env in envs:
            state[at.STEP, env] = step
        observe(models, schedules, backdrop, state, keys, observations, step, envs)
        first = last
    return ended, began
