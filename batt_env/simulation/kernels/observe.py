"""Write the full observation. Strided stores are slow, so everything here avoids them."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.lanes import Table, common, entry, own, seen_from
from batt_env.simulation.kernels.vectors import transpose_four

_GROUP = 4  # entries that one store writes


@helper
def first_weather_row(model: Table) -> int:
    return at.PEAKS + int(common(model, at.SCALARS, at.CHARGE_COUNT))


@helper
def _is_apart(backdrop: np.ndarray | None, state: Floats, keys: np.ndarray, first: int, env: int) -> bool:
    is_apart = state[at.STEP, env] != state[at.STEP, first]
    if backdrop is not None:
        is_apart |= keys[at.LANE, env] - np.uint64(env) != keys[at.LANE, first] - np.uint64(first)
    return is_apart


@helper
def end_of_run(backdrop: np.ndarray | None, state: Floats, keys: np.ndarray, first: int) -> int:
    """One past the last environment that shares a block and its step with `first`, and whose lane follows on."""
    last = min(state.shape[1], first + at.BLOCK)
    others = 0
    for i in range(np.uint64(first), np.uint64(last)):
        others += _is_apart(backdrop, state, keys, first, i)
    if others:
        last = first + 1
        while not _is_apart(backdrop, state, keys, first, last):
            last += 1
    return last


@helper
def repeat_first_row(observations: np.ndarray, envs: range) -> None:
    flat = observations[envs.start : envs.stop].reshape(-1)
    filled = observations.shape[1]
    while filled < len(flat):
        for k in range(np.uint64(min(filled, len(flat) - filled))):
            flat[np.uint64(filled) + k] = flat[k]
        filled *= 2


@helper
def _write_group(scratch: np.ndarray, observations: np.ndarray, column: int, envs: range) -> None:
    """Four rows of `scratch` become four entries from `column` on, in four environments at a time."""
    count = envs.stop - envs.start
    flat = observations.reshape(-1)
    width = np.uint64(observations.shape[1])
    in_fours = count - count % np.uint64(_GROUP)
    for i in range(np.uint64(0), in_fours, np.uint64(_GROUP)):
        transpose_four(scratch, i, count, flat, (envs.start + i) * width + np.uint64(column), width)
    for i in range(in_fours, count):
        for k in range(np.uint64(_GROUP)):
            observations[envs.start + i, np.uint64(column) + k] = scratch[k * count + i]


@helper
def _scale_group(model: Table, state: Floats, scratch: np.ndarray, first_row: int, envs: range) -> None:
    count = envs.stop - envs.start
    for k in range(np.uint64(_GROUP)):
        row = np.uint64(first_row) + k
        scale = entry(model, at.OBSERVED_SCALE, row)
        low, high = common(model, at.OBSERVED_LOW, row), common(model, at.OBSERVED_HIGH, row)
        for i in range(count):
            env = envs.start + i
            scratch[k * count + i] = min(max(state[row, env] * own(scale, env), low), high)


@helper
def _schedule_group(schedule: Table, scratch: np.ndarray, step: int, first_column: int, envs: range) -> None:
    count = envs.stop - envs.start
    for k in range(np.uint64(_GROUP)):
        value = entry(schedule, step, np.uint64(first_column) + k)
        for i in range(count):
            scratch[k * count + i] = own(value, envs.start + i)


@helper
def observe(
    models: Floats,
    schedules: Floats,
    backdrop: np.ndarray | None,
    state: Floats,
    keys: np.ndarray,
    observations: np.ndarray,
    step: int,
    envs: range,
) -> None:
    """Of several sites, the entries that never change come from `backdrop` (lanes, entries), and not the schedule."""
    model, schedule = seen_from(models, keys, envs.start), seen_from(schedules, keys, envs.start)
    observed = first_weather_row(model) + int(common(model, at.SCALARS, at.VARIABLE_COUNT))
    scheduled = schedules.shape[1] - at.EXTERNAL
    scratch = keys[at.SCRATCH :].reshape(-1).view(np.float32)
    if backdrop is None:
        for k in range(scheduled):
            observations[envs.start, observed + k] = common(schedule, step, at.EXTERNAL + k)
        repeat_first_row(observations, envs)
    else:
        flat = observations[envs.start : envs.stop].reshape(-1)
        steady = backdrop[keys[at.LANE, envs.start] :].reshape(-1)
        for k in range(np.uint64(len(flat))):
            flat[k] = steady[k]
        for k in range(0, scheduled, _GROUP):
            first = min(k, scheduled - _GROUP)  # if it reaches back into the state, that is written next
            _schedule_group(schedule, scratch, step, at.EXTERNAL + first, envs)
            _write_group(scratch, observations, observed + first, envs)
    for row in range(0, observed, _GROUP):
        first = min(row, observed - _GROUP)
        _scale_group(model, state, scratch, first, envs)
        _write_group(scratch, observations, first, envs)


@kernel
def observe_all(
    models: Floats,
    schedules: Floats,
    backdrop: np.ndarray | None,
    state: Floats,
    keys: np.ndarray,
    observations: np.ndarray,
) -> None:
    first = 0
    while first < state.shape[1]:
        last = end_of_run(backdrop, state, keys, first)
        envs = range(np.uint64(first), np.uint64(last))
        observe(models, schedules, backdrop, state, keys, observations, int(state[at.STEP, first]), envs)
        first = last
