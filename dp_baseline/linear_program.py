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
from batt_env.connection import UNLIMITED
from batt_env.tariff import distinct_charges
from dp_baseline.convexity import convex_pieces, full_battery_cost, may_be_concave, require_fixed_prices, within_reach
from dp_baseline.planning.integers import Kink, concave_kinks, solved_in_order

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


def solar_for_planning(scenario: Scenario, net_kw: Floats, solar_kw: Floats | None) -> Floats:
    """Only curtailment needs it."""
    if solar_kw is None and scenario.connection and scenario.connection.curtails_solar:
        raise ValueError("the connection curtails solar, so a plan needs the solar power as well as the net load")
    return np.zeros(net_kw.shape) if solar_kw is None else solar_kw


class DispatchProgram:
    """Steps `first` to `last` - 1 of a scenario. Each solve starts from the last one's basis.

    The draw has bands with a price each: export and import, or with curtailment two of surplus, then import.
    Columns: for each step, the discharge within each band, the charge within each, and the stored energy; then each
    tier's share of each peak. Rows: energy balance for each step, a cap for each on-peak step, each peak's floor.

    `demand_weights` scale each demand charge; `worth_per_kwh` pays for the energy in store after each step, and
    the premiums add to each step's import and export price.

    Demand tiers that fall in price are not convex. The program is then solved for each choice of their convex
    pieces, and the cheapest is kept. Negative prices make it a mixed-integer program, which a `quick` one may leave
    unproved.
    """

    def __init__(
        self,
        scenario: Scenario,
        first: int = 0,
        last: int | None = None,
        demand_weights: ArrayLike = 1.0,
        worth_per_kwh: ArrayLike = 0.0,
        premium_per_kwh: ArrayLike = 0.0,
        export_premium_per_kwh: ArrayLike = 0.0,
        *,
        quick: bool = False,
    ) -> None:
        require_fixed_prices(scenario)
        self._scenario = scenario
        self._connection = scenario.connection or UNLIMITED
        self._quick = quick
        window = slice(first, last)
        battery = scenario.battery
        tariff = scenario.tariff
        hours = scenario.step_hours
        buy = hours * (np.array(tariff.import_price_per_kwh[window]) + premium_per_kwh)
        sell = hours * (np.array(tariff.export_price_per_kwh[window]) + export_premium_per_kwh)
        self._sells_at_a_loss = sell < 0
        band_costs = np.array(
            [sell.clip(max=0), sell.clip(min=0), buy] if self._connection.curtails_solar else [sell, buy]
        )
        bands, steps = band_costs.shape
        self._retention = retention = battery.retention(hours)
        self._kwh_per_kw = hours * battery.charge_efficiency, hours / battery.discharge_efficiency
        move_costs = np.concatenate([hours * battery.wear_cost_per_kwh - band_costs, band_costs])
        self._kwh_per_move = np.repeat([-self._kwh_per_kw[1], self._kwh_per_kw[0]], bands)
        self._slopes = move_costs / self._kwh_per_move[:, None]
        self._may_be_concave = np.flatnonzero(may_be_concave(buy, sell))
        distinct = distinct_charges(tariff.demand_charges)
        self._peak_columns = list(distinct)
        charges = [within_reach(charge, scenario) for charge in distinct.values()]
        tier_owners = np.array([k for k, charge in enumerate(charges) for _ in charge.tiers], dtype=int)
        widths_kw = [np.diff([tier.from_kw for tier in charge.tiers], append=np.inf) for charge in charges]
        peaks = sparse.csr_array((tier_owners == np.arange(len(charges))[:, None]).astype(float))
        self._capped_steps, capped_charges = np.nonzero(tariff.on_peak()[window, self._peak_columns])
        each = sparse.eye_array(steps, format="csr")
        stored = sparse.hstack([retention * kwh * each for kwh in self._kwh_per_move])
        drawn = sparse.hstack([np.sign(kwh) * each[self._capped_steps] for kwh in self._kwh_per_move])
        carried = each - retention * sparse.eye_array(steps, k=-1)
        matrix = sparse.block_array(
            [[-stored, carried, None], [drawn, None, -peaks[capped_charges]], [None, None, -peaks]], format="csc"
        )
        leftover = -np.broadcast_to(worth_per_kwh, steps)
        weights = np.broadcast_to(demand_weights, len(tariff.demand_charges))[self._peak_columns]
        self._demand_costs = _demand_costs(charges, weights)
        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_ = np.concatenate([move_costs.ravel(), leftover, self._demand_costs[0].prices_per_kw])
        program.col_lower_ = np.zeros(matrix.shape[1])
        program.col_upper_ = np.concatenate(
            [np.zeros(move_costs.size), np.full(steps, battery.capacity_kwh), *widths_kw]
        )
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
        self._move_columns = np.arange(move_costs.size, dtype=np.int32)
        self._tier_columns = np.arange(move_costs.size + steps, matrix.shape[1], dtype=np.int32)
        self._row_lower = np.array(program.row_lower_)

    def solve(
        self, net_load_kw: Floats, energy_kwh: float, peaks_kw: ArrayLike, solar_kw: Floats | None = None
    ) -> Floats:
        """The cheapest battery power from this stored energy, with these running peaks already paid for."""
        highs = self._highs
        floors_kw = np.asarray(peaks_kw)[self._peak_columns]
        upper = -np.concatenate([np.zeros(len(net_load_kw)), net_load_kw[self._capped_steps], floors_kw])
        upper[0] = self._row_lower[0] = self._retention * energy_kwh
        highs.changeRowsBounds(len(upper), self._rows, self._row_lower, upper)
        widths_kw = self._move_widths_kw(net_load_kw, solar_for_planning(self._scenario, net_load_kw, solar_kw))
        highs.changeColsBounds(widths_kw.size, self._move_columns, np.zeros(widths_kw.size), widths_kw.ravel())
        kinks = concave_kinks(self._slopes, widths_kw, self._may_be_concave)
        _, columns = min((self._run(demand, kinks) for demand in self._demand_costs), key=lambda found: found[0])
        # Where energy is free a plan may charge and discharge at once; the net move never costs more.
        added_kwh = self._kwh_per_move @ np.reshape(columns[: widths_kw.size], widths_kw.shape)
        return added_kwh / np.where(added_kwh > 0, *self._kwh_per_kw)

    def _move_widths_kw(self, net_kw: Floats, solar_kw: Floats) -> Floats:
        """(discharge in each band and then charge in each, step)."""
        battery = self._scenario.battery
        lowest_kw, highest_kw = self._connection.battery_limits_kw(net_kw)
        edges_kw = np.tile([[-np.inf], [0.0], [np.inf]], len(net_kw))
        if self._connection.curtails_solar:
            edges_kw = np.insert(
                edges_kw, 1, np.where(self._sells_at_a_loss, -solar_kw, -self._connection.limits_kw[1]), 0
            )
        edges_kw -= net_kw
        discharges_kw = edges_kw.clip(np.maximum(lowest_kw, -battery.max_discharge_kw), 0)
        charges_kw = edges_kw.clip(0, np.minimum(highest_kw, battery.max_charge_kw))
        return np.concatenate([np.diff(discharges_kw, axis=0), np.diff(charges_kw, axis=0)])

    def _run(self, demand: _DemandCost, kinks: list[Kink]) -> tuple[float, list[float]]:
        """The least cost under these demand prices, and the columns' values."""
        highs = self._highs
        if len(self._demand_costs) > 1:
            highs.changeColsCost(len(self._tier_columns), self._tier_columns, demand.prices_per_kw)
        if kinks:
            highs = solved_in_order(highs, kinks, full_battery_cost(self._scenario), self._quick)
        else:
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                raise RuntimeError(f"HiGHS found no optimum: {highs.modelStatusToString(highs.getModelStatus())}")
        return highs.getObjectiveValue() + demand.base_cost, highs.getSolution().col_value
