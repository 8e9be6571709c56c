"""Parameters of several sites: every array has a first axis of sites, and a batch's last axis runs over them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from array_api_compat import array_namespace, device

Array = Any  # of numpy, JAX or torch
_MOST_BYTES = 2 * 2**30


def looked_up(table: Array, axes: int, *indices: Array) -> Array:
    """`table[indices]`, where one site's table has so many axes. Of several, each copy reads its own site's."""
    if table.ndim == axes:
        return table[indices]
    sites = array_namespace(table).arange(table.shape[0], device=device(indices[0]))
    return table[(sites, *indices)]


def common(array: Array, axes: int) -> Array:
    """One that all sites have alike."""
    return array if array.ndim == axes else array[0]


def stacked(trees: Sequence[Any], name: str = "params") -> Any:
    """Each site's named tuples of arrays, as one."""
    first = trees[0]
    if first is None:
        return None
    if isinstance(first, tuple):
        fields = zip(first._fields, zip(*trees, strict=True), strict=True)  # type: ignore[attr-defined]
        return type(first)(*(stacked(branches, f"{name}.{field}") for field, branches in fields))
    if len(shapes := sorted({np.shape(each) for each in trees})) > 1:
        raise ValueError(
            f"the pure functions need arrays of one shape at all sites, but {name} has {shapes[0]} and {shapes[1]}. "
            "gym.make_vec can mix these sites"
        )
    if np.asarray(first).nbytes * len(trees) > _MOST_BYTES:
        raise ValueError(f"at {len(trees):,} sites, {name} would take more than the limit of 2 GB; give fewer")
    return np.stack(trees)
