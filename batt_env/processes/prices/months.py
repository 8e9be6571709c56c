"""Which month of prices an episode has.

A generator's months are fixed, and numbered. Most are for training. Seeds that score, and those that tune, have months
of their own, and so few that each can be solved.
"""

import copy
import functools
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from batt_env.common.frozen import Floats
from batt_env.common.intervals import regroup
from batt_env.common.seed_ranges import SEED_RANGE_STARTS, SEEDS_PER_PURPOSE, SEEDS_PER_RUN, Purpose
from batt_env.processes.prices.day_ahead import HIGHEST_SCORE, KIND_OF_WEEKDAY, PRICE_DECIMALS, DayAheadModel

TRAINING_MONTHS = 4093  # a prime, so that one environment meets them all
MONTHS_PER_RUN = 24
_RUNS_WITH_OWN_MONTHS = 10
_HELD_OUT = MONTHS_PER_RUN * _RUNS_WITH_OWN_MONTHS
FIRST_HELD_OUT: dict[Purpose, int] = {"tuning": TRAINING_MONTHS, "scoring": TRAINING_MONTHS + _HELD_OUT}
TRAINING_STRIDE = 1597  # between an environment's episodes, so that they are not its neighbours' next


class Paths(NamedTuple):
    """Environment i has the market's prices `table[rows[i]]`, each for `steps_per_price` steps."""

    table: Floats
    rows: np.ndarray

    def take(self, index: np.ndarray | slice) -> "Paths":
        return Paths(self.table, self.rows[index])


@functools.lru_cache(maxsize=4)
def generated_months(model: DayAheadModel, days: int, minutes: int) -> Floats:
    from batt_env.processes.prices.draw_months import draw_months  # numba is slow to import

    months = np.empty((TRAINING_MONTHS + 2 * _HELD_OUT, days, len(model.loadings)))
    tables = map(np.array, (model.means, model.deviations, model.loadings, model.carry, model.spread))
    scratch = np.zeros((3, len(model.carry)))
    kinds = np.resize(KIND_OF_WEEKDAY, days)
    draw_months(np.array(model.quantiles_per_kwh), HIGHEST_SCORE, *tables, model.volatility, kinds, scratch, months)
    months = model.with_noise_scaled(months).round(PRICE_DECIMALS)
    return _at_step(months.reshape(len(months), -1), model.step_minutes, minutes)


def _at_step(months: Floats, own_minutes: int, minutes: int) -> Floats:
    table = months if minutes == own_minutes else regroup(months, own_minutes, minutes)
    table.flags.writeable = False  # environments share it
    return table


def stand_in_rows(numbers: np.ndarray, are_later: bool) -> np.ndarray:
    """Generated months for recorded days that have no prices. No training sees those of the later days."""
    first, choices = (FIRST_HELD_OUT["scoring"], MONTHS_PER_RUN) if are_later else (0, TRAINING_MONTHS)
    return first + numbers % choices


class Months:
    """An episode's published prices. `table` has a row for each month, and an entry for every `steps_per_price` steps.

    They are the `model`'s, unless real ones are `given`. Those `go_round`: they are played in order, whatever the seed
    is for. With no model, the one row given is a fixed path.
    """

    def __init__(self, model: DayAheadModel | None, days: int, step_minutes: int, given: ArrayLike | None) -> None:
        self._model = model
        self._days = days
        self._step_minutes = step_minutes
        self._given = given
        self.go_round = given is not None
        # Where the steps do not divide the market's, each has its own mean price.
        count, rest = divmod(model.step_minutes if model else step_minutes, step_minutes)
        self.steps_per_price = 1 if rest else count

    @functools.cached_property
    def table(self) -> Floats:
        minutes = self.steps_per_price * self._step_minutes
        if self._model and not self.go_round:
            return generated_months(self._model, self._days, minutes)
        return _at_step(np.array(self._given), self._model.step_minutes if self._model else minutes, minutes)

    def replaying(self, given: ArrayLike | None) -> "Months":
        """These real months, or with None the generated ones."""
        return Months(self._model, self._days, self._step_minutes, given)

    def rows(self, seeds: np.ndarray, episodes: np.ndarray) -> np.ndarray:
        """For each unsigned seed, the month of its episode with that number, from 0."""
        count, stride = (len(self.table), 1) if self.go_round else (TRAINING_MONTHS, TRAINING_STRIDE)
        rows = ((seeds % count + episodes % count * stride) % count).astype(np.int64)
        for purpose, first in {} if self.go_round else FIRST_HELD_OUT.items():
            runs, within = np.divmod(seeds % SEEDS_PER_PURPOSE, SEEDS_PER_RUN)
            own = first + runs % _RUNS_WITH_OWN_MONTHS * MONTHS_PER_RUN + within % MONTHS_PER_RUN
            is_held_out = seeds // SEEDS_PER_PURPOSE == SEED_RANGE_STARTS[purpose] // SEEDS_PER_PURPOSE
            rows[is_held_out] = own[is_held_out]
        return rows

    def only(self, rows: np.ndarray) -> Self:
        few = copy.copy(self)
        few.table = self.table[rows]
        few.go_round = True
        return few

    def by_step(self, row: int) -> Floats:
        return self.table[row].repeat(self.steps_per_price)
