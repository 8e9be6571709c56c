"""The dispatch problem with known net load, as a linear program on HiGHS."""

from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from batt_env import Scenario
from batt_env.frozen import Floats
from dp_baseline.convexity import require_convex


class Plan(NamedTuple):
    battery_kw: Floats
    energy_kwh: Floats


class DispatchProgram:
    """Steps `first` to `last` - 1 of a scenario. Each solve starts from the last one's basis.

    Columns: charge, discharge, import and stored energy for each step, then each tier's share of
    each peak. Rows: energy balance and import for each step, then a cap for each on-peak step, then
    each peak's floor. `demand_weights` scale each demand charge; `worth_per_kwh` pays for the
    energy in store after each step, and `premium_per_kwh` adds to each step's import price.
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
        require_convex(scenario)
        window = slice(first, last)
        battery = scenario.battery
        tariff = scenario.tariff
        hours = scenario.step_hours
        buy, sell = hours * np.array([tariff.import_price_per_kwh, tariff.export_price_per_kwh])[:, window]
        buy = buy + hours * np.asarray(premium_per_kwh)
        self._steps = steps = len(buy)
        self._retention = retention = battery.retention(hours)
        self._kwh_per_kw = hours * battery.charge_efficiency, hours / battery.discharge_efficiency
        charges = tariff.demand_charges
        tiers = [(k, tier) for k, charge in enumerate(charges) for tier in charge.tiers]
        tier_owners = np.array([k for k, _ in tiers], dtype=int)
        widths_kw = [np.diff([tier.from_kw for tier in charge.tiers], append=np.inf) for charge in charges]
        peaks = sparse.csr_array((tier_owners == np.arange(len(charges))[:, None]).astype(float))
        self._capped_steps, capped_charges = np.nonzero(tariff.on_peak()[window])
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
        weights = np.broadcast_to(demand_weights, len(charges))
        limits = [battery.max_charge_kw, battery.max_discharge_kw, np.inf, battery.capacity_kwh]
        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_ = np.concatenate(
            [
                sell,
                hours * battery.wear_cost_per_kwh - sell,
                buy - sell,
                leftover,
                [weights[k] * tier.price_per_kw for k, tier in tiers],
            ]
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
        self._row_lower = np.array(program.row_lower_)

    def solve(self, net_load_kw: Floats, energy_kwh: float, peaks_kw: ArrayLike) -> Plan:
        """The cheapest dispatch from this stored energy, with these running peaks already paid for."""
        steps = self._steps
        highs = self._highs
        upper = -np.concatenate([np.zeros(steps), net_load_kw, net_load_kw[self._capped_steps], peaks_kw])
        upper[0] = self._row_lower[0] = self._retention * energy_kwh
        highs.changeRowsBounds(len(upper), self._rows, self._row_lower, upper)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS found no optimum: {highs.modelStatusToString(highs.getModelStatus())}")
        charge_kw, discharge_kw, _, energies_kwh = np.reshape(highs.getSolution().col_value[: 4 * steps], (4, -1))
        # Where energy is free a plan may charge and discharge at once; the net move never costs more.
        added_kwh = charge_kw * self._kwh_per_kw[0] - discharge_kw * self._kwh_per_kw[1]
        return Plan(added_kwh / np.where(added_kwh > 0, *self._kwh_per_kw), energies_kwh)
