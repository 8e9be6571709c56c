"""The dispatch problem with known net load, as a linear program on HiGHS."""

import itertools
import math
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from batt_env import DemandCharge, Scenario
from batt_env.common.frozen import Floats
from batt_env.tariff import distinct_charges
from dp_baseline.convexity import convex_pieces, require_convex_energy, within_reach

MAX_PROGRAMS = 256


class _DemandCost(NamedTuple):
    base_cost: float
    prices_per_kw: Floats


def _demand_costs(charges: list[DemandCharge], weights: Floats) -> list[_DemandCost]:
    """One for each choice of a convex piece from every charge."""
    pieces = [convex_pieces(charge) for charge in charges]
    if (count := math.prod(map(len, pieces))) > MAX_PROGRAMS:
        raise ValueError(f"the falling demand tiers would take {count} linear programs; the limit is {MAX_PROGRAMS}")
    return [
        _DemandCost(
            float(weights @ [piece.base_cost for piece in choice]),
            np.array([price * weights[k] for k, piece in enumerate(choice) for price in piece.prices_per_kw]),
        )
        for choice in itertools.product(*pieces)
    ]


class DispatchProgram:
    """Steps `first` to `last` - 1 of a scenario. Each solve starts from the last one's basis.

    Columns: charge, discharge, import and stored energy for each step, then each tier's share of
    each peak. Rows: energy balance and import for each step, then a cap for each on-peak step, then
    each peak's floor. `demand_weights` scale each demand charge; `worth_per_kwh` pays for the
    energy in store after each step, and `premium_per_kwh` adds to each step's import price.

    Demand tiers that fall in price are not convex. The program is then solved for each choice of their convex
    pieces, and the cheapest is kept.
    """

    def __init__(
        self,
        scenario: Scenario,
        first: int = 0,
        last: int | None = None,
        demand_weights: ArrayLike = 1.0,
        worth_per_kwh: ArrayLike = 0.0,
        premium_per_kwh: ArrayLike = 0.0,
    ) -> None:
        require_convex_energy(scenario)
        window = slice(first, last)
        battery = scenario.battery
        tariff = scenario.tariff
        hours = scenario.step_hours
        buy, sell = hours * np.array([tariff.import_price_per_kwh, tariff.export_price_per_kwh])[:, window]
        buy = buy + hours * np.asarray(premium_per_kwh)
        self._steps = steps = len(buy)
        self._retention = retention = battery.retention(hours)
        self._kwh_per_kw = hours * battery.charge_efficiency, hours / battery.discharge_efficiency
        distinct = distinct_charges(tariff.demand_charges)
        self._peak_columns = list(distinct)
        charges = [within_reach(charge, scenario) for charge in distinct.values()]
        tier_owners = np.array([k for k, charge in enumerate(charges) for _ in charge.tiers], dtype=int)
        widths_kw = [np.diff([tier.from_kw for tier in charge.tiers], append=np.inf) for charge in charges]
        peaks = sparse.csr_array((tier_owners == np.arange(len(charges))[:, None]).astype(float))
        self._capped_steps, capped_charges = np.nonzero(tariff.on_peak()[window, self._peak_columns])
        each = sparse.eye_array(steps, format="csr")
        capped = each[self._capped_steps]
        carried = each - retention * sparse.eye_array(steps, k=-1)
        gain, drain = (retention * kwh_per_kw * each for kwh_per_kw in self._kwh_per_kw)
        matrix = sparse.block_array(
            [
                [-gain, drain, None, carried, None],
                [each, -each, -each, None, None],
                [capped, -capped, None, None, -peaks[capped_charges]],
                [None, None, None, None, -peaks],
            ],
            format="csc",
        )
        leftover = -np.broadcast_to(worth_per_kwh, steps)
        weights = np.broadcast_to(demand_weights, len(tariff.demand_charges))[self._peak_columns]
        self._demand_costs = _demand_costs(charges, weights)
        limits = [battery.max_charge_kw, battery.max_discharge_kw, np.inf, battery.capacity_kwh]
        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_ = np.concatenate(
            [sell, hours * battery.wear_cost_per_kwh - sell, buy - sell, leftover, self._demand_costs[0].prices_per_kw]
        )
        program.col_lower_ = np.zeros(matrix.shape[1])
        program.col_upper_ = np.concatenate([np.repeat(limits, steps), *widths_kw])
        program.row_lower_ = np.append(np.zeros(steps), np.full(matrix.shape[0] - steps, -np.inf))
        program.row_upper_ = np.zeros(matrix.shape[0])
        program.a_matrix_.start_ = matrix.indptr
        program.a_matrix_.index_ = matrix.indices
        program.a_matrix_.value_ = matrix.data
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.passModel(program)
        self._rows = np.arange(matrix.shape[0], dtype=np.int32)
        self._tier_columns = np.arange(4 * steps, matrix.shape[1], dtype=np.int32)
        self._row_lower = np.array(program.row_lower_)

    def solve(self, net_load_kw: Floats, energy_kwh: float, peaks_kw: ArrayLike) -> Floats:
        """The cheapest battery power from this stored energy, with these running peaks already paid for."""
        steps = self._steps
        highs = self._highs
        floors_kw = np.asarray(peaks_kw)[self._peak_columns]
        upper = -np.concatenate([np.zeros(steps), net_load_kw, net_load_kw[self._capped_steps], floors_kw])
        upper[0] = self._row_lower[0] = self._retention * energy_kwh
        highs.changeRowsBounds(len(upper), self._rows, self._row_lower, upper)
        _, columns = min(map(self._run, self._demand_costs), key=lambda found: found[0])
        charge_kw, discharge_kw = np.reshape(columns[: 2 * steps], (2, -1))
        # Where energy is free a plan may charge and discharge at once; the net move never costs more.
        added_kwh = charge_kw * self._kwh_per_kw[0] - discharge_kw * self._kwh_per_kw[1]
        return added_kwh / np.where(added_kwh > 0, *self._kwh_per_kw)

    def _run(self, demand: _DemandCost) -> tuple[float, list[float]]:
        """The least cost under these demand prices, and the columns' values."""
        highs = self._highs
        if len(self._demand_costs) > 1:
            highs.changeColsCost(len(self._tier_columns), self._tier_columns, demand.prices_per_kw)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS found no optimum: {highs.modelStatusToString(highs.getModelStatus())}")
        return highs.getObjectiveValue() + demand.base_cost, highs.getSolution().col_value
