"""A rule as a table, which can be looked up in a kernel or under JAX, and stored."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from batt_env.common.frozen import Floats, Frozen

_SEEN_APART = 1e-6  # of an entry's range: more than a float32 observation is rounded by


@dataclass(frozen=True, eq=False)
class RuleTable:
    """Memories are numbered, from the first. A draw's level is the number of lattice steps that it is rounded up to.

    At step t, with k = `kinds[t]`, a draw of level l turns memory m into `following[k, m, l]`, and settles the money
    `settled[k, m, l]`. At the end, `owed[m]` is due as well. Nothing is owed for the first memory.
    Where a step cannot have a memory, its entries mean nothing.
    """

    memories: Floats
    owed: Floats
    kinds: np.ndarray
    following: np.ndarray
    settled: Floats

    @property
    def level_count(self) -> int:
        return self.following.shape[2]

    @property
    def is_as_no_draw(self) -> np.ndarray:
        """(kind, memory, level)."""
        return (self.following == self.following[..., :1]) & (self.settled == self.settled[..., :1])

    @functools.cached_property
    def counts(self) -> np.ndarray:
        """For each step, whether its draw can matter."""
        return np.take(~self.is_as_no_draw.all(axis=(1, 2)), self.kinds)

    def bills(self, levels: np.ndarray) -> Floats:
        """Of whole episodes' draws, (step, episode)."""
        numbers = np.zeros(levels.shape[1], int)
        bills = np.zeros(levels.shape[1])
        for kind, level in zip(self.kinds, levels, strict=True):
            bills += self.settled[kind, numbers, level]
            numbers = self.following[kind, numbers, level]
        return bills + self.owed[numbers]

    @functools.cached_property
    def after_holding(self) -> np.ndarray:
        """(step, level): the memory if every draw before that step had that level."""
        numbers = np.zeros((len(self.kinds) + 1, self.level_count), np.int32)
        for step, kind in enumerate(self.kinds):
            numbers[step + 1] = self.following[kind, numbers[step], np.arange(self.level_count)]
        return numbers

    @functools.cached_property
    def _possible(self) -> list[np.ndarray]:
        return reach(self.kinds, lambda step, numbers: self.following[self.kinds[step], numbers])

    @functools.cached_property
    def _finder(self) -> tuple[Any, Floats]:
        from scipy.spatial import KDTree  # slow to import

        ranges = np.maximum(np.abs(self.memories).max(axis=0), 1e-300)
        tree = KDTree(self.memories / ranges)
        if tree.query(tree.data, k=2, p=np.inf)[0][:, 1].min() <= 2 * _SEEN_APART:
            raise ValueError("two memories of this rule are too close for an observation to tell apart; round them")
        return tree, ranges

    def nearest_numbers(self, memories: Floats) -> np.ndarray:
        """Most are found by a weighted sum of their entries, which is several times quicker than the tree."""
        tree, ranges = self._finder
        weights, sums, order = self._by_sum
        numbers = order[np.searchsorted(sums, memories @ weights)]
        is_missed = ~self._are_those(numbers, memories)
        if is_missed.any():
            numbers[is_missed] = tree.query(memories[is_missed] / ranges)[1]
        return numbers

    @functools.cached_property
    def _by_sum(self) -> tuple[Floats, Floats, np.ndarray]:
        """The weights, the sums that lie between neighbours, and the memories in that order."""
        weights = np.exp(np.sqrt(np.arange(self.memories.shape[1]))) / self._finder[1]  # no two are in a whole ratio
        order = np.argsort(self.memories @ weights)
        sums = self.memories[order] @ weights
        return weights, (sums[:-1] + sums[1:]) / 2, order

    def _are_those(self, numbers: np.ndarray, memories: Floats) -> np.ndarray:
        return np.all(np.abs(self.memories[numbers] - memories) <= _SEEN_APART * self._finder[1], axis=-1)

    def numbers_of(self, memories: Floats, steps: np.ndarray) -> np.ndarray:
        """ValueError unless some draws lead to each memory by its step."""
        numbers = self.nearest_numbers(memories)
        fits = self._are_those(numbers, memories)
        for step in np.unique(steps).tolist():
            fits[steps == step] &= np.isin(numbers[steps == step], self._possible[step])
        if not fits.all():
            wrong = fits.argmin()
            raise ValueError(f"no draws lead this billing rule to the memory {memories[wrong]} by step {steps[wrong]}")
        return numbers


def reach(kinds: np.ndarray, following: Callable[[int, np.ndarray], np.ndarray]) -> list[np.ndarray]:
    """The memories that each step can have, and the end. `following` is asked once for each kind and set of them."""
    possible = [np.zeros(1, np.int32)]
    known: dict[tuple[int, bytes], np.ndarray] = {}
    for step, kind in enumerate(kinds.tolist()):
        key = kind, possible[-1].tobytes()
        if key not in known:
            known[key] = np.flatnonzero(np.bincount(following(step, possible[-1]).ravel())).astype(np.int32)
        possible.append(known[key])
    return possible


class StoredTable(Frozen):
    """A `RuleTable` as a scenario holds it, with the lattice and the step that it was made for."""

    rule: Literal["table"] = "table"
    lattice_kw: float = Field(gt=0)
    step_minutes: int = Field(gt=0)
    memories: tuple[tuple[float, ...], ...] = Field(repr=False)
    owed: tuple[float, ...] = Field(repr=False)
    kinds: tuple[int, ...] = Field(repr=False)
    following: tuple[tuple[tuple[int, ...], ...], ...] = Field(repr=False)
    settled: tuple[tuple[tuple[float, ...], ...], ...] = Field(repr=False)

    @classmethod
    def of(cls, table: RuleTable, lattice_kw: float, step_minutes: int) -> Self:
        arrays = {name: getattr(table, name).tolist() for name in RuleTable.__dataclass_fields__}
        return cls(lattice_kw=lattice_kw, step_minutes=step_minutes, **arrays)

    def table(self) -> RuleTable:
        kinds, following = (np.array(each, np.int32) for each in (self.kinds, self.following))
        return RuleTable(np.array(self.memories), np.array(self.owed), kinds, following, np.array(self.settled))

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        """A kernel reads it unchecked."""
        try:
            table = self.table()
            kind_count, count, _ = table.following.shape
            fits = table.memories.size and len(table.memories) == len(table.owed) == count
            fits = fits and table.settled.shape == table.following.shape and table.owed[0] == 0
            fits = fits and 0 <= table.following.min() <= table.following.max() < count
            fits = fits and 0 <= table.kinds.min() <= table.kinds.max() < kind_count
        except (ValueError, OverflowError):
            fits = False
        if not fits:
            raise ValueError("the billing rule's table is damaged: its parts differ in size, or point outside it")
        return self

    def scaled(self, factor: float) -> Self:
        return self.replace(**{name: (factor * np.array(getattr(self, name))).tolist() for name in ("owed", "settled")})

    def for_longer(self, factor: float) -> Self:
        """It no longer fits, and is refused when it is used."""
        return self
