"""How one kernel reads the constants of one site, or of a different site in each environment.

For several sites, `model` and `schedule` have a last axis of lanes, one site in each. Neighbouring environments have
neighbouring lanes, so their loops still vectorise. Which form a function takes is settled when it is compiled.

A last, further lane says whether the sites differ in that entry. Where they do not, every run of environments reads the
first lanes, which then stay in the cache.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from batt_env.common.jit import by_type, helper
from batt_env.simulation.kernels import layout as at

Table = Any  # one site's array, or a tuple: several sites' array, a run's first environment, and its lane
Entry = Any  # a number, or a tuple: a row of lanes, and the step from an environment to its lane


def _is_of_several(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple)


@by_type
def seen_from(table: Any, keys: Any, env: Any) -> Callable[..., Table]:
    """For this environment, and those after it whose lanes follow on."""
    if table.ndim == 2:
        return lambda table, keys, env: table
    return lambda table, keys, env: (table, np.uint64(env), keys[at.LANE, env])


@by_type
def entry(table: Any, row: Any, column: Any) -> Callable[..., Entry]:
    def of_several(table: Table, row: int, column: int) -> Entry:
        array, env, lane = table
        lanes = array[row, column]
        return lanes, (lane if lanes[-1] else np.uint64(0)) - env

    return of_several if _is_of_several(table) else lambda table, row, column: table[row, column]


@by_type
def own(value: Any, env: Any) -> Callable[..., float]:
    """An entry at this environment's site."""
    if _is_of_several(value):
        return lambda value, env: value[0][np.uint64(env) + value[1]]
    return lambda value, env: value


@by_type
def common(table: Any, row: Any, column: Any) -> Callable[..., float]:
    """An entry that all sites share."""
    if _is_of_several(table):
        return lambda table, row, column: table[0][row, column, 0]
    return lambda table, row, column: table[row, column]


@by_type
def may_be_positive(value: Any) -> Callable[..., bool]:
    if _is_of_several(value):
        return lambda value: True
    return lambda value: value > 0


@helper
def by_sign(value: float, if_positive: float, otherwise: float) -> float:
    """Both are read before the choice, so that it needs no branch."""
    return if_positive if value > 0 else otherwise
