"""Bellman's backup on a finite task."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import kernel


@kernel
def back_up(
    later: Floats,
    rungs: np.ndarray,
    levels: np.ndarray,
    costs: Floats,
    following: np.ndarray,
    charges: Floats,
    is_free: np.ndarray,
    values: Floats,
) -> None:
    """The least bill to come, from the bill after the step. Both are (node, rung, memory), at nodes of one load.

    `rungs` and `levels` (rung, choice) are where each choice leads, and `costs` (node, rung, choice) what it costs.
    `following` and `charges` are the rule's, (level, memory). A level that `is_free` changes nothing.
    """
    memories = range(np.uint64(values.shape[2]))
    for node in range(len(values)):
        for rung in range(values.shape[1]):
            best = values[node, rung]
            for m in memories:
                best[m] = np.inf
            for choice in range(rungs.shape[1]):
                if choice and rungs[rung, choice] == rungs[rung, choice - 1]:  # both were clipped
                    continue
                after = later[node, rungs[rung, choice]]
                cost = costs[node, rung, choice]
                level = levels[rung, choice]
                if is_free[level]:
                    for m in memories:
                        bill = cost + after[m]
                        best[m] = min(best[m], bill)
                else:
                    moved, charged = following[level], charges[level]
                    for m in memories:
                        bill = cost + charged[m] + after[moved[m]]
                        best[m] = min(best[m], bill)
