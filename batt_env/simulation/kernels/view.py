"""An agent's observation from the full one: the entries that it keeps, then load, solar and price ahead."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, kernel
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.observe import repeat_first_row

# Columns of `outlook` (steps, columns). A pair has load, then solar.
PRICE, MEAN_KW, STD_KW, CEILING_KW, UNIT_KW, OUTLOOK_COLUMNS = 0, 1, 3, 5, 7, 8
# Entries of `layout`, followed by the columns of the full observation to keep. The first KEPT_STATE of those differ
# between environments at one step.
AHEAD, FIRST_WEATHER, KEPT_STATE, KEPT = range(4)
BLOCK = 128  # environments that share the first-level cache
ON_NODE = 1e-4  # of a cell: more than a float32 observation is rounded by


@helper
def _begin_run(full: np.ndarray, seen: np.ndarray, layout: np.ndarray, outlook: Floats, first: int, stop: int) -> tuple:
    """Fill in the neighbours at `first`'s step, with the mean day as forecast. Returns that step, and them."""
    last = first + 1
    while last < stop and full[np.uint64(last), at.STEP] == full[first, at.STEP]:
        last += 1
    envs = range(np.uint64(first), np.uint64(last))
    step = round(np.float64(full[first, at.STEP]) * len(outlook))
    kept = layout[KEPT:]
    ahead = layout[AHEAD]
    for k in range(ahead):
        coming = outlook[(step + 1 + k) % len(outlook)]
        for site in range(2):
            mean_kw = min(coming[MEAN_KW + site], coming[CEILING_KW + site])
            seen[first, len(kept) + site * ahead + k] = mean_kw / coming[UNIT_KW]
        seen[first, len(kept) + 2 * ahead + k] = coming[PRICE]
    for column in range(len(kept)):
        seen[first, column] = full[first, kept[column]]
    repeat_first_row(seen, envs)
    for i in envs:
        for column in range(np.uint64(at.STEP + 1), np.uint64(layout[KEPT_STATE])):
            seen[i, column] = full[i, np.uint64(kept[column])]
    return step, envs


@helper
def _write_column(values: np.ndarray, seen: np.ndarray, column: int, envs: range) -> None:
    """Unrolled, or the compiler would scatter, which is slower."""
    rows = seen[envs.start : envs.stop]
    for four in range(len(rows) // 4):
        for k in range(4):
            rows[np.uint64(4 * four + k), column] = values[np.uint64(4 * four + k)]
    for i in range(len(rows) // 4 * 4, len(rows)):
        rows[i, column] = values[i]


@kernel
def view_linear(
    full: np.ndarray, seen: np.ndarray, layout: np.ndarray, outlook: Floats, gains: Floats, scratch: Floats
) -> None:
    """For Gaussian or hidden weather w: k + 1 steps ahead, power = clip(mean + std * gains[site, k] @ w).

    Shapes: `full` and `seen` (envs, entries); `gains` (2, ahead, variables); `scratch` (variables + 2, BLOCK).
    """
    _, ahead, variables = gains.shape
    expected = scratch[variables]
    scaled = scratch[variables + 1].view(np.float32)
    first = 0
    while first < len(full):
        step, envs = _begin_run(full, seen, layout, outlook, first, min(first + BLOCK, len(full)))
        within = range(envs.stop - envs.start)
        for i in within:
            for variable in range(variables):
                scratch[variable, i] = full[envs.start + i, layout[FIRST_WEATHER] + variable]
        for k in range(ahead):
            coming = outlook[(step + 1 + k) % len(outlook)]
            for site in range(2):
                if coming[STD_KW + site] == 0:
                    continue
                for variable in range(variables):
                    gain = gains[site, k, variable]
                    for i in within:
                        expected[i] = (expected[i] if variable else 0.0) + gain * scratch[variable, i]
                mean_kw = coming[MEAN_KW + site]
                std_kw = coming[STD_KW + site]
                ceiling_kw = coming[CEILING_KW + site]
                unit_kw = coming[UNIT_KW]
                for i in within:
                    scaled[i] = min(max(mean_kw + std_kw * expected[i], 0.0), ceiling_kw) / unit_kw
                _write_column(scaled, seen, len(layout) - KEPT + site * ahead + k, envs)
        first += len(within)


@helper
def _cell(coordinate: float, count: int) -> tuple[int, float]:
    """The node at or below a coordinate from -1 to 1, and the share of the way to the next."""
    position = (np.float64(coordinate) + 1) * (0.5 * (count - 1))
    below = int(position + ON_NODE)
    share = position - below
    return below, share if share >= ON_NODE else 0.0


@helper
def _add_corners(table: Floats, shape: tuple, node: int, shares: tuple, total: Floats) -> None:
    """The multilinear mean of the rows round a point."""
    for column in range(len(total)):
        total[column] = 0.0
    for corner in range(8):
        weight = 1.0
        offset = 0
        for axis in range(3):
            is_above = (corner >> axis) & 1
            weight *= shares[axis] if is_above else 1 - shares[axis]
            offset = offset * shape[axis] + is_above
        if weight > 0:
            for column in range(len(total)):
                total[column] += weight * table[node + offset, column]


@kernel
def view_chain(
    full: np.ndarray,
    seen: np.ndarray,
    layout: np.ndarray,
    outlook: Floats,
    shape: tuple[int, int, int],
    table: Floats,
    scratch: Floats,
    first: int,
) -> int:
    """For a chain: environment `first` and its neighbours at the same step. Returns the first that is left.

    Shapes: `table` (nodes, 2 * ahead), that step's expected load and then solar, as observed; `scratch` (2 * ahead).
    """
    _, envs = _begin_run(full, seen, layout, outlook, first, len(full))
    weather = np.uint64(layout[FIRST_WEATHER])
    kept = np.uint64(len(layout) - KEPT)
    for i in envs:
        level, level_share = _cell(full[i, weather], shape[0])
        memory, memory_share = _cell(full[i, weather + np.uint64(1)], shape[1])
        band, band_share = _cell(full[i, weather + np.uint64(2)], shape[2])
        node = (level * shape[1] + memory) * shape[2] + band
        expected = table[np.uint64(node)]
        if level_share + memory_share + band_share > 0:
            _add_corners(table, shape, node, (level_share, memory_share, band_share), scratch)
            expected = scratch
        for column in range(np.uint64(len(expected))):
            seen[i, kept + column] = expected[column]
    return first + len(envs)


@kernel
def keep_columns(full: np.ndarray, kept: np.ndarray, seen: np.ndarray) -> None:
    """seen[:, : len(kept)] = full[:, kept], for unsigned `kept`."""
    for i in range(len(full)):
        for column in range(np.uint64(len(kept))):
            seen[i, column] = full[i, kept[column]]


@kernel
def look_up_levels(actions: Floats, levels: Floats, shares: Floats) -> int:
    """shares = levels[actions]. Returns the place of the first action that is no index, or -1."""
    for i in range(len(actions)):
        if not (0 <= actions[i] < len(levels) and actions[i] == np.floor(actions[i])):
            return i
        shares[i] = levels[np.uint64(actions[i])]
    return -1
