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
from batt_env.simulation.kernels.observe import first_weather_row, observe
from batt_env.simulation.kernels.replay import choose_recording, set_recorded
from batt_env.simulation.kernels.settle import limit_actions, pay_as_quoted

_BLOCK = 256  # environments whose rows fit the first-level cache together


@helper
def _dispatch(model: Floats, state: Floats, actions: Floats, outcome: Floats, envs: range) -> None:
    """Move the battery."""
    scalars = model[at.SCALARS]
    max_charge_kw = scalars[at.MAX_CHARGE]
    max_discharge_kw = scalars[at.MAX_DISCHARGE]
    kwh_per_charge_kw = scalars[at.KWH_PER_CHARGE_KW]
    kwh_per_discharge_kw = scalars[at.KWH_PER_DISCHARGE_KW]
    charge_kw_per_kwh = 1 / kwh_per_charge_kw
    discharge_kw_per_kwh = 1 / kwh_per_discharge_kw
    capacity_kwh = scalars[at.CAPACITY]
    retention = scalars[at.RETENTION]
    brim_kwh = capacity_kwh / retention  # self-discharge brings this back to the capacity
    for i in envs:
        action = min(max(actions[i], -1.0), 1.0)
        energy_kwh = state[at.ENERGY, i]
        battery_kw = action * (max_charge_kw if action > 0 else max_discharge_kw)
        battery_kw = min(battery_kw, (brim_kwh - energy_kwh) * charge_kw_per_kwh)
        battery_kw = max(battery_kw, -energy_kwh * discharge_kw_per_kwh)
        energy_kwh += battery_kw * (kwh_per_charge_kw if battery_kw > 0 else kwh_per_discharge_kw)
        state[at.ENERGY, i] = min(max(retention * energy_kwh, 0.0), capacity_kwh)
        outcome[at.OUT_BATTERY, i] = battery_kw
    for i in envs:
        outcome[at.OUT_GRID, i] = state[at.LOAD, i] - state[at.SOLAR, i] + outcome[at.OUT_BATTERY, i]


@helper
def _pay_by_schedule(model: Floats, schedule: Floats, outcome: Floats, step: int, envs: range) -> None:
    import_price = schedule[step, at.IMPORT_PRICE] * model[at.SCALARS, at.STEP_HOURS]
    export_price = schedule[step, at.EXPORT_PRICE] * model[at.SCALARS, at.STEP_HOURS]
    for i in envs:
        grid_kw = outcome[at.OUT_GRID, i]
        outcome[at.REWARD, i] = -grid_kw * (import_price if grid_kw > 0 else export_price)


@helper
def _pay_for_wear(model: Floats, outcome: Floats, envs: range) -> None:
    wear_per_kw = model[at.SCALARS, at.WEAR_COST] * model[at.SCALARS, at.STEP_HOURS]
    if wear_per_kw > 0:
        for i in envs:
            outcome[at.REWARD, i] += wear_per_kw * min(outcome[at.OUT_BATTERY, i], 0.0)


@helper
def _raise_peaks(model: Floats, schedule: Floats, state: Floats, outcome: Floats, step: int, envs: range) -> None:
    """Pay for the rise of each running peak."""
    first_tier_row = at.MATRICES + 2 * int(model[at.SCALARS, at.VARIABLE_COUNT])
    for i in envs:
        outcome[at.OUT_PEAK, i] = 0.0
    for charge in range(int(model[at.SCALARS, at.CHARGE_COUNT])):
        peak = at.PEAKS + charge
        tiers = first_tier_row + 2 * charge
        if schedule[step, at.ON_PEAK + charge] > 0:
            for tier in range(int(model[at.SCALARS, at.TIER_COUNT])):
                from_kw = model[tiers, tier]
                price_rise = model[tiers + 1, tier]
                for i in envs:
                    rise_kw = max(outcome[at.OUT_GRID, i] - max(state[peak, i], from_kw), 0.0)
                    outcome[at.REWARD, i] -= price_rise * rise_kw
            for i in envs:
                state[peak, i] = max(state[peak, i], outcome[at.OUT_GRID, i])
        for i in envs:
            outcome[at.OUT_PEAK, i] = max(outcome[at.OUT_PEAK, i], state[peak, i])


@helper
def _copy_row(source: Floats, source_row: int, target: Floats, target_row: int, envs: range) -> None:
    for i in envs:
        target[target_row, i] = source[source_row, i]


@helper
def _move_weather(model: Floats, state: Floats, keys: np.ndarray, step: int, envs: range) -> None:
    """w <- A w + B v."""
    variables = int(model[at.SCALARS, at.VARIABLE_COUNT])
    weather = first_weather_row(model)
    scratch = weather + variables
    draws = keys[at.SCRATCH + 1, : len(envs)].view(np.float64)
    for column in range(variables):
        fill_normals(keys[at.NOISE_KEY, envs.start : envs.stop], step * variables + column, draws)
        for row in range(variables):
            a = model[at.MATRICES + row, column]
            b = model[at.MATRICES + variables + row, column]
            for i in envs:
                k = i - envs.start
                so_far = state[scratch + row, k] if column else 0.0
                state[scratch + row, k] = so_far + (a * state[weather + column, i] + b * draws[k])
    for row in range(variables):
        for i in envs:
            state[weather + row, i] = state[scratch + row, i - envs.start]


@helper
def _set_power(model: Floats, schedule: Floats, state: Floats, step: int, envs: range) -> None:
    """Load and solar under the Gaussian weather."""
    weather = first_weather_row(model)
    for site in range(2):  # load, then solar
        mean_kw = schedule[step, at.LOAD_MEAN + 2 * site]
        std_kw = schedule[step, at.LOAD_STD + 2 * site]
        max_kw = model[at.SCALARS, at.LOAD_MAX + site]
        driver = weather + int(model[at.SCALARS, at.LOAD_VARIABLE + site])
        for i in envs:
            state[at.LOAD + site, i] = min(max(mean_kw + std_kw * state[driver, i], 0.0), max_kw)


@helper
def _begin_episode(model: Floats, state: Floats, keys: np.ndarray, envs: range) -> None:
    for i in envs:
        keys[at.NOISE_KEY, i] = random_bits(random_bits(keys[at.SEED, i], 0), keys[at.EPISODE, i])
        keys[at.EPISODE, i] += np.uint64(1)
    for row in range(state.shape[0]):
        for i in envs:
            state[row, i] = model[at.START, row]


@helper
def _end_of_run(state: Floats, first: int) -> int:
    """One past the last environment that shares a block, and its step, with `first`."""
    step = state[at.STEP, first]
    last = min(state.shape[1], first + _BLOCK)
    others = 0
    for i in range(np.uint64(first), np.uint64(last)):
        others += state[at.STEP, i] != step
    if others:
        last = first + 1
        while state[at.STEP, last] == step:
            last += 1
    return last


@kernel
def advance(
    model: Floats,
    schedule: Floats,
    chain: Floats | None,
    recording: Floats | None,
    state: Floats,
    keys: np.ndarray,
    actions: Floats,
    observations: np.ndarray,
    outcome: Floats,
) -> tuple[int, int]:
    """Step every environment; one whose episode is over begins the next instead, with a zero outcome.

    Returns how many episodes ended and how many began. If an action is NaN the first is -1, and nothing has changed.
    With neither `chain` nor `recording` the weather is Gaussian. What is None is not compiled.
    Behind a connection or under a market, `outcome` has the settled rows too, and comes with the step's prices.
    """
    count = len(actions)
    steps = len(schedule) - 1
    faults = 0
    for i in range(count):
        faults += np.isnan(actions[i])
    if faults:
        return -1, 0
    weather = first_weather_row(model)
    is_settled = len(outcome) > at.OUTCOME_ROWS
    shares = outcome[at.OUT_CURTAILED] if is_settled else actions  # a row that is written later
    first = ended = began = 0
    while first < count:
        step = int(state[at.STEP, first])
        last = _end_of_run(state, first)
        envs = range(np.uint64(first), np.uint64(last))
        if step == steps:
            _begin_episode(model, state, keys, envs)
            if recording is not None:
                choose_recording(schedule, recording, keys, envs)
            for row in range(len(outcome)):
                for env in envs:
                    outcome[row, env] = 0.0
            step = 0
            began += last - first
        else:
            if is_settled:
                limit_actions(model, state, actions, shares, envs)
            _dispatch(model, state, shares, outcome, envs)
            if is_settled:
                pay_as_quoted(model, state, outcome, envs)
            else:
                _pay_by_schedule(model, schedule, outcome, step, envs)
            _pay_for_wear(model, outcome, envs)
            defers_demand = model[at.SCALARS, at.DEFERS_DEMAND]
            if defers_demand:  # only the bill takes it, so the reward waits in a row that is not yet written
                _copy_row(outcome, at.REWARD, outcome, at.OUT_ENERGY, envs)
            _raise_peaks(model, schedule, state, outcome, step, envs)
            if chain is not None:
                move_chain(model, schedule, chain, state, keys, weather, step, envs)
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
            set_recorded(schedule, recording, state, keys, weather, step, envs)
        else:
            _set_power(model, schedule, state, step, envs)
        for env in envs:
            state[at.STEP, env] = step
        observe(model, schedule, state, keys, observations, step, envs)
        first = last
    return ended, began
