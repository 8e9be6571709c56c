"""What a finite task's step does, for whole arrays of states and actions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.functional.dynamics import after_curtailing, energy_cost
from batt_env.functional.params import connection_params
from batt_env.simulation.options import levels_of

_TIE = 1e-11  # of a bill: more than the order of a sum changes it by


class Conditions(NamedTuple):
    """All of a step that no action changes."""

    net_kw: Floats
    solar_kw: Floats
    import_price: Floats
    export_price: Floats


class Outcome(NamedTuple):
    """`cost` is for energy and wear. The billing rule reads the draw's level."""

    battery_kw: Floats
    rungs: np.ndarray
    levels: np.ndarray
    cost: Floats


class Steps:
    """`choices_kw` (rung, choice) are powers to ask for, ascending, that make every move which the actions can."""

    def __init__(self, scenario: Scenario, discrete_actions: int = 0, demand_at_end: bool = False) -> None:
        rule = scenario.rule_table
        assert rule
        self.scenario = scenario
        self.rule = rule
        self.lattice = scenario.lattice
        self.rung_count = self.lattice.top_rung(scenario.battery.capacity_kwh) + 1
        self.start_rung = int(self.lattice.rungs(np.array(scenario.start.energy_kwh)))
        self.demand_at_end = demand_at_end
        self.choices_kw = self._choices_kw(discrete_actions)
        self._connection = connection_params(scenario)
        self._path_per_kwh = scenario.usual_path

    def _choices_kw(self, discrete_actions: int) -> Floats:
        battery = self.scenario.battery
        rungs = np.arange(self.rung_count, dtype=float)[:, None]
        limits_kw = battery.power_limits_kw(rungs * self.lattice.rung_kwh, self.scenario.step_hours)
        asked_kw = battery.power_kw(levels_of(discrete_actions or 3))
        moves = self.lattice.move(rungs, asked_kw, *limits_kw)
        if not discrete_actions:
            return self.lattice.power_kw(rungs, np.arange(moves.min(), moves.max() + 1))
        gentlest_first = np.argsort(np.abs(asked_kw), kind="stable")
        distinct = gentlest_first[np.unique(moves[:, gentlest_first], axis=1, return_index=True)[1]]
        return np.tile(asked_kw[np.sort(distinct)], (self.rung_count, 1))

    def conditions(self, step: int, net_kw: Floats, solar_kw: Floats, deviations: Floats) -> Conditions:
        """`deviations` are those of a real-time price, or zeros."""
        tariff, market = self.scenario.tariff, self.scenario.market
        path_per_kwh = self._path_per_kwh[step]
        price = path_per_kwh + market.scale(path_per_kwh) * deviations if market else deviations
        import_price = tariff.import_price_per_kwh[step] + (market.import_factor if market else 0) * price
        export_price = tariff.export_price_per_kwh[step] + (market.export_factor if market else 0) * price
        return Conditions(net_kw, solar_kw, import_price, export_price)

    def outcome(self, conditions: Conditions, rungs: np.ndarray, asked_kw: Floats) -> Outcome:
        """The arguments broadcast. A draw beyond the rule's table counts as its highest."""
        scenario = self.scenario
        net_kw, solar_kw = conditions[:2]
        prices = conditions.import_price, conditions.export_price
        moves = scenario.rungs_moved(asked_kw, net_kw, rungs.astype(float))
        battery_kw = self.lattice.power_kw(rungs, moves)
        levels = self.lattice.levels(net_kw + battery_kw).clip(max=self.rule.level_count - 1)
        grid_kw = after_curtailing(self._connection, prices, solar_kw, net_kw + battery_kw)
        cost = energy_cost(prices, scenario.step_hours, grid_kw)
        cost += scenario.battery.wear_cost(battery_kw, scenario.step_hours)
        return Outcome(battery_kw, (rungs + moves).astype(np.int32), levels.astype(np.int32), cost)

    def charges(self, step: int, numbers: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, Floats]:
        """The memories that follow, and what the step's reward pays under the rule."""
        rule = self.rule
        place = rule.kinds[step], numbers, levels
        following = rule.following[place]
        if self.demand_at_end:
            return following, rule.settled[place] + rule.owed[following] * (step == len(rule.kinds) - 1)
        return following, rule.settled[place] + rule.owed[following] - rule.owed[numbers]

    def best(
        self,
        step: int,
        conditions: Conditions,
        rungs: np.ndarray,
        numbers: np.ndarray,
        later: Callable[[np.ndarray, np.ndarray], Floats],
        asked_kw: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """For flat arrays of states: the best power to ask for, or `asked_kw`, and the bill to come with it.

        `later` gives the bill after the step, for rungs and memories (state, choice). Of equals, the gentlest is best.
        """
        choices_kw = self.choices_kw[rungs] if asked_kw is None else asked_kw[:, None]
        outcome = self.outcome(Conditions(*(each[:, None] for each in conditions)), rungs[:, None], choices_kw)
        following, charges = self.charges(step, numbers[:, None], outcome.levels)
        bills = outcome.cost + charges + later(outcome.rungs, following)
        least = bills.min(axis=1, keepdims=True)
        is_best = bills <= least + _TIE * np.abs(bills).max(axis=1, keepdims=True)
        chosen = np.where(is_best, np.abs(choices_kw), np.inf).argmin(axis=1)
        return choices_kw[np.arange(len(chosen)), chosen], least[:, 0]
