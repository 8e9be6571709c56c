"""How one kernel reads the constants of one site, or of a different site in each environment.

For several sites, `model` and `schedule` have a last axis of lanes, one site in each. Neighbouring environments have
neighbouring lanes, so their loops still vectorise. Which form a function takes is settled when it is compiled.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from batt_env.common.jit import by_type
from batt_env.simulation.kernels import layout as at

Table = Any  # one site's array, or a pair: several sites' array, and the step from an environment to its lane
Entry = Any  # likewise: a number, or a pair of a row of lanes and that step


def _is_pair(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple)


@by_type
def seen_from(table: Any, keys: Any, env: Any) -> Callable[..., Table]:
    """For this environment, and those after it whose lanes follow on."""
    if table.ndim == 2:
        return lambda table, keys, env: table
    return lambda table, keys, env: (table, keys[at.LANE, env] - np.uint64(env))


@by_type
def entry(table: Any, row: Any, column: Any) -> Callable[..., Entry]:
    if _is_pair(table):
        return lambda table, row, column: (table[0][row, column], table[1])
    return lambda table, row, column: table[row, column]


@by_type
def own(value: Any, env: Any) -> Callable[..., float]:
    """An entry at this environment's site."""
    if _is_pair(value):
        return lambda value, env: value[0][np.uint64(env) + value[1]]
    return lambda value, env: value


@by_type
def common(table: Any, row: Any, column: Any) -> Callable[..., float]:
    """An entry that all sites share."""
    if _is_pair(table):
        return lambda table, row, column: table[0][row, column, 0]
    return lambda table, row, column: table[row, column]


@by_type
def may_be_positive(value: Any) -> Callable[..., bool]:
    if _is_pair(value):
        return lambda value: True
    return lambda value: value > 0
