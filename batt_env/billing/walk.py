"""Tabulate a rule, by walking the memories that draws can lead to."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from batt_env.billing.machine import DECIMALS, Clock, Machine
from batt_env.billing.table import RuleTable, reach
from batt_env.common.frozen import Floats

MAX_MEMORIES = 100_000
MAX_MEMORY_ENTRIES = 64
MAX_TABLE_ENTRIES = 4_000_000  # a scenario file can hold them
_MOST_UPDATES = 8_000_000
_MOST_SLOW_UPDATES = 2_000_000
_UPDATES_TOGETHER = 200_000


class TooManyMemoriesError(ValueError):
    pass


class _ReadsMoreError(Exception):
    """Of the clock than the steps were told apart by."""


def tabulate(machine: Machine, columns: Mapping[str, np.ndarray], draws_kw: Floats) -> RuleTable:
    """For the clock's `columns`, and the draw that each level stands for."""
    if len(machine.first) > MAX_MEMORY_ENTRIES:
        raise ValueError(f"a memory has at most {MAX_MEMORY_ENTRIES} entries, and this has {len(machine.first)}")
    read = {"is_last"}
    while True:
        try:
            return _Walk(machine, {**columns, **machine.marks}, read, draws_kw).table()
        except _ReadsMoreError:
            continue


class _Walk:
    """Steps are of one kind if they agree on all that the rule has `read` of the clock."""

    def __init__(self, machine: Machine, columns: Mapping[str, np.ndarray], read: set[str], draws_kw: Floats) -> None:
        self._machine = machine
        self._columns = columns
        self._read = read
        self._read_count = len(read)
        self._draws_kw = draws_kw
        readings = np.column_stack([columns[name] for name in sorted(read)])
        self._kinds = np.unique(readings, axis=0, return_inverse=True)[1].ravel()
        self._numbers: dict[bytes, int] = {}
        self._memories = np.empty((MAX_MEMORIES, len(machine.first)))
        self._updates = 0
        # For each kind and memory: the memories that follow, and the money that is settled.
        self._rows: dict[int, dict[int, tuple[np.ndarray, Floats]]] = defaultdict(dict)
        self._numbered(np.array([machine.first]), 0)

    def _refuse(self, count: int, step: int, limit: str) -> None:
        raise TooManyMemoriesError(
            f"this billing rule is too large: it has {count:,} memories by step {step} of {len(self._kinds)}, for "
            f"{len(self._draws_kw)} levels of the draw, and so passes the limit of {limit}. To shrink it, raise "
            "lattice_kw, remember fewer numbers, or round or cap them. Money that is only added up needs no memory"
        )

    def _numbered(self, memories: Floats, step: int) -> np.ndarray:
        rounded = np.ascontiguousarray(memories.round(DECIMALS) + 0.0)  # adding zero turns -0.0 into 0.0
        keys = rounded.view(f"V{rounded.strides[0]}").ravel()
        distinct, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        numbers = np.array([self._numbers.setdefault(key, len(self._numbers)) for key in distinct.tolist()], np.int32)
        if len(self._numbers) > MAX_MEMORIES:
            self._refuse(len(self._numbers), step, f"{MAX_MEMORIES:,} memories")
        self._memories[numbers] = rounded[firsts]
        return numbers[places]

    def _following(self, step: int, numbers: np.ndarray) -> np.ndarray:
        rows = self._rows[self._kinds[step]]
        new = [number for number in numbers.tolist() if number not in rows]
        levels = len(self._draws_kw)
        most_updates = _MOST_SLOW_UPDATES if self._machine.is_slow else _MOST_UPDATES
        self._updates += len(new) * levels
        if self._updates > most_updates:
            self._refuse(len(self._numbers), step, f"{most_updates:,} updates")
        together = max(_UPDATES_TOGETHER // levels, 1)
        for first in range(0, len(new), together):
            chosen = new[first : first + together]
            following, settled = self._advance(step, chosen)
            rows.update(zip(chosen, zip(following, settled, strict=True), strict=True))
        return np.array([rows[number][0] for number in numbers.tolist()])

    def _advance(self, step: int, numbers: list[int]) -> tuple[np.ndarray, Floats]:
        """Each has the shape (memory, level)."""
        memories = self._memories[numbers].repeat(len(self._draws_kw), axis=0)
        clock = Clock(self._columns, step, self._read)
        following, settled = self._machine.advance(memories, np.tile(self._draws_kw, len(numbers)), clock)
        if len(self._read) > self._read_count:
            raise _ReadsMoreError
        if not (np.isfinite(following).all() and np.isfinite(settled).all()):
            raise ValueError(f"at step {step}, the billing rule's memory or cost is NaN or infinite")
        return self._numbered(following, step).reshape(len(numbers), -1), settled.reshape(len(numbers), -1)

    def table(self) -> RuleTable:
        reach(self._kinds, self._following)
        count = len(self._numbers)
        costs = self._machine.cost(self._memories[:count])
        if not np.isfinite(costs).all():
            memory = self._memories[np.isfinite(costs).argmin()]
            raise ValueError(f"the billing rule's cost is NaN or infinite for the memory {memory}")
        tables: list[tuple[np.ndarray, Floats]] = []
        places: dict[bytes, int] = {}
        place_of_kind = np.empty(len(self._rows), np.int32)
        for kind, rows in self._rows.items():
            if (len(tables) + 1) * count * len(self._draws_kw) > MAX_TABLE_ENTRIES:
                self._refuse(count, len(self._kinds), f"{MAX_TABLE_ENTRIES:,} entries in its table")
            following = np.arange(count, dtype=np.int32)[:, None].repeat(len(self._draws_kw), axis=1)
            settled = np.zeros(following.shape)
            following[list(rows)], settled[list(rows)] = zip(*rows.values(), strict=True)
            if kind == self._kinds[-1]:  # what no draw can avoid is paid last
                settled += costs[0]
            place_of_kind[kind] = places.setdefault(following.tobytes() + settled.tobytes(), len(tables))
            if len(places) > len(tables):
                tables.append((following, settled))
        following, settled = map(np.array, zip(*tables, strict=True))
        memories = self._memories[:count].copy()
        return RuleTable(memories, costs - costs[0], place_of_kind[self._kinds], following, settled)
