"""What the chains of load and of prices share. Their nodes fill a grid, with coordinates from -1 to 1 on each axis."""

import functools
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from batt_env.common.frozen import Floats

_ON_NODE = 1e-4  # of a cell: more than a float32 observation is rounded by


def coordinates_of(positions: np.ndarray, shape: np.ndarray) -> Floats:
    return (2 * positions - (shape - 1)) / np.maximum(shape - 1, 1)


def positions_of(coordinates: Floats, shape: np.ndarray) -> Floats:
    """Counted in nodes."""
    positions = (np.clip(coordinates, -1, 1) + 1) / 2 * (shape - 1)
    return np.where(np.abs(positions - positions.round()) < _ON_NODE, positions.round(), positions)


def corners_of(positions: Floats, shape: np.ndarray) -> Iterator[tuple[np.ndarray, Floats]]:
    """The nodes round each position, and their weights."""
    below = positions.astype(int)
    shares = positions - below
    for corner in np.ndindex(*(2 if shares[..., axis].any() else 1 for axis in range(len(shape)))):
        nodes = np.ravel_multi_index(tuple(np.moveaxis(below + corner, -1, 0)), shape, mode="clip")
        yield nodes, np.where(corner, shares, 1 - shares).prod(axis=-1)


def moves_within_steps(moves: Floats, tables: Sequence[int], moves_made: np.ndarray) -> tuple[Floats, np.ndarray]:
    """The distinct products of the moves that fall within a step, and which is each step's.

    The chain's k-th move is `moves[tables[k]]`, and it has made `moves_made[t]` by step t.
    """
    runs = [tuple(tables[first:last]) for first, last in pairwise(moves_made.tolist())]
    numbers = {run: number for number, run in enumerate(dict.fromkeys(runs))}
    chances = moves / moves.sum(axis=-1, keepdims=True)
    products = [functools.reduce(np.matmul, chances[list(run)], np.eye(moves.shape[-1])) for run in numbers]
    return np.array(products), np.array([numbers[run] for run in runs])
