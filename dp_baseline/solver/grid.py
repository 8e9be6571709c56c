"""A scenario on a grid of weather, running peaks and stored energy."""

import copy
import math
from typing import Self

import numpy as np

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.processes.process import FiniteChain, FiniteProcess
from batt_env.simulation.observation import States
from batt_env.simulation.options import levels_of
from dp_baseline.planning.step_cost import step_terms
from dp_baseline.setting import DEFAULT_SETTING, Setting
from dp_baseline.solver.anchors import anchors_kwh
from dp_baseline.solver.blocks import Block, Moves, expect, split
from dp_baseline.solver.peaks.axes import OnePeak, PeakAxes, Step, peak_axes
from dp_baseline.solver.peaks.charges import require_convex_on_the_way, solved_charges
from dp_baseline.solver.resting import across, resting_steps
from dp_baseline.threads import RunAll

_BLOCK_ROWS = 48  # fewer rows and the matrix product loses speed
_FACTOR_ROWS = 4
_FEWEST_GROUP_ROWS = 16
_SMALLEST_SPLIT_STATES = 40_000  # below this a second thread costs more than it gives


class Grid:
    """Tables on it are indexed (weather, row of `peaks`, energy). For one charge, `peaks` may be its nodes in kW.

    A step whose value is less `curved`, from 1 down to 0, needs only the share `detail` of the energy nodes. An error
    falls with the square of their number, so work is best shared in proportion to the cube root.

    Values include the charge on the running peaks since the start, paid or not, since that keeps them convex.
    """

    def __init__(
        self,
        scenario: Scenario,
        weather: FiniteChain,
        peaks: PeakAxes | Floats,
        energy_nodes: int,
        curved: Floats | None = None,
        setting: Setting = DEFAULT_SETTING,
    ) -> None:
        self.setting = setting.as_solved()
        self.detail = np.ones(scenario.steps) if curved is None else np.cbrt(curved)
        self.is_thinned = bool((self.detail < 1).any())
        self.scenario = scenario
        self.weather = weather
        self.peaks = peaks if isinstance(peaks, PeakAxes) else peak_axes(solved_charges(scenario, weather), [peaks])
        self.shape = (weather.size, len(self.peaks.levels_kw), energy_nodes)
        self.states = math.prod(self.shape)
        if setting.is_discounted and not setting.demand_at_end:
            require_convex_on_the_way(self.peaks.charges, scenario)
        self._paid_at_start = self.peaks.paid(np.full(len(self.peaks.charges), scenario.start.peak_kw))
        self.row_charges = self.charge_on(self.peaks.levels_kw)
        battery = scenario.battery
        self.powers_kw = battery.power_kw(levels_of(setting.discrete_actions))
        hours = scenario.step_hours
        highest_x_kwh = battery.max_charge_kw * hours * battery.charge_efficiency
        lowest_x_kwh = -battery.max_discharge_kw * hours / battery.discharge_efficiency
        # Energy that can be neither reached nor spent within the episode needs no nodes.
        reachable_kwh = scenario.start.energy_kwh + scenario.steps * highest_x_kwh
        spendable_kwh = -scenario.steps * lowest_x_kwh / max(battery.retention(hours * scenario.steps), 1e-9)
        top_kwh = min(battery.capacity_kwh, max(reachable_kwh, spendable_kwh))
        self.energies_kwh = np.linspace(0, top_kwh, energy_nodes)
        on_peak_codes = self.peaks.on_peak @ 2 ** np.arange(len(self.peaks.charges))
        constants = np.tile([battery.retention(hours), top_kwh], (scenario.steps, 1))
        published = scenario
        per_deviation = np.zeros((scenario.steps, 2))
        if market := scenario.market:
            published = scenario.at_fixed_prices(scenario.usual_path)
            per_deviation = hours * np.outer(
                market.scale(scenario.usual_path), [market.import_factor, market.export_factor]
            )
        columns = [step_terms(published), on_peak_codes, constants, anchors_kwh(published), per_deviation]
        self.stages = np.column_stack(columns)
        self._deviations = weather.node_deviations
        on_peak_steps = np.flatnonzero(on_peak_codes).tolist()
        self.peak_steps = range(on_peak_steps[0], on_peak_steps[-1] + 1) if on_peak_steps else range(0)
        self.rests = resting_steps(scenario) & (self.setting == DEFAULT_SETTING)
        self._blocks = self._blocks_by_transition()

    def without_peaks(self) -> Self:
        """For steps outside `peak_steps`. It has two equal rows, the fewest that a table can be read between."""
        narrow = copy.copy(self)
        narrow.peaks = OnePeak(self.peaks.charges[:1], [np.array([0.0, 1.0])])
        narrow.row_charges = np.zeros(2)
        narrow.shape = (self.shape[0], 2, self.shape[2])
        narrow.states = math.prod(narrow.shape)
        narrow._blocks = narrow._blocks_by_transition()
        return narrow

    def charge_on(self, peaks_kw: Floats) -> Floats:
        """Since the start, if the episode ended at these peaks."""
        return self.peaks.final_cost(peaks_kw) - self._paid_at_start

    def paid_for(self, peaks_kw: Floats) -> Floats:
        """Since the start, by rewards that take the charge as the peaks rise."""
        return self.peaks.paid(peaks_kw) - self._paid_at_start

    def weight_of_charge(self, steps: np.ndarray | int) -> Floats:
        return self.setting.weight_of_charge(self.scenario.steps - steps)

    def discount(self, step: int, expected: Floats, charges: Floats | float) -> None:
        """Make the mean of the next step's values count at this one. `charges` are the rows', shaped to be added."""
        if self.setting.is_discounted:
            expected *= self.setting.gamma
            if not self.setting.demand_at_end or step == self.scenario.steps - 1:  # what is paid has no discount
                expected += (1 - self.setting.gamma) * charges

    def expect_after(self, step: int, block: Block, later: Floats, expected: Floats, scratch: Floats) -> None:
        """Fill the block's rows of `expected`, the value after this step's action."""
        expect(block, later, expected, scratch)
        self.discount(step, expected[block.rows], self.row_charges[:, None])

    def back_up(self, step: int, block: Block, later: Floats, expected: Floats, now: Floats) -> None:
        """The same, and then its rows of `now`, the value before the best action."""
        rows = block.rows
        self.expect_after(step, block, later, expected, now)
        if len(self.powers_kw):
            self.peaks.back_up_few(self.step_at(step, rows), self.powers_kw, expected[rows], now[rows])
        else:
            self.peaks.back_up(self.step_at(step, rows), expected[rows], now[rows])

    def cross(self, steps: range, later: Floats, now: Floats, constants: Floats, run_all: RunAll) -> None:
        """Fill `now` from `later` across resting steps. Their cost goes to `constants`, which is all or part of it."""
        chances, costs = across(self.scenario, self.weather, steps)

        def cross_block(block: Block) -> None:
            expect(block, later, now, now)
            constants[block.rows] += costs[block.rows, None, None]

        run_all(cross_block, self._split_weather(chances))

    def step_at(self, step: int, rows: slice) -> Step:
        nodes = (self.weather.net_load_kw[step, rows], self.weather.solar_kw[step, rows], self._deviations[rows])
        return self.stages[step], np.array(nodes).T.copy()

    def states_at(self, step: int) -> States:
        """Of all a table's entries, in their order."""
        nodes, rows, energies = np.indices(self.shape).reshape(3, -1)
        hours = [charge.billed.active for charge in self.peaks.charges]
        axes = [hours.index(charge.active) for charge in self.scenario.tariff.demand_charges]
        solar_kw = self.weather.solar_kw[step]
        load_kw = self.weather.net_load_kw[step] + solar_kw
        site = load_kw[nodes], solar_kw[nodes], self.peaks.levels_kw[:, axes][rows]
        return States(
            np.full(len(nodes), step), self.energies_kwh[energies], *site, self.weather.node_weather(step)[nodes]
        )

    def blocks(self, step: int) -> list[Block]:
        return self._blocks[self.weather.transition_index[step]]

    def _blocks_by_transition(self) -> list[list[Block]]:
        if factors := self.weather.independent_factors:
            return [self._split_site(*pair) for pair in factors]
        if self.weather.factors is None or self.states < _SMALLEST_SPLIT_STATES:
            return [self._split_weather(transition) for transition in self.weather.transitions]
        first_axis, second_axis = self.weather.factors
        blocks = split(first_axis, 2 * max(len(first_axis) // (2 * _FACTOR_ROWS), 1))
        return [[each.with_second_axis(Moves(second_axis[each.rows], sparsely=False)) for each in blocks]]

    def _split_site(self, site_moves: Floats, price_moves: Floats) -> list[Block]:
        """Each block has all of the price's nodes for some of the site's."""
        return [each.with_second_axis(Moves(price_moves, sparsely=True)) for each in self._split_weather(site_moves)]

    def _split_weather(self, transition: Floats) -> list[Block]:
        """The split depends on the grid alone, so that any number of threads gives the same digits."""
        site = self.weather.site_chain
        size = site.size
        count = 1 if self.states < _SMALLEST_SPLIT_STATES else 2 * max(size // (2 * _BLOCK_ROWS), 1)
        if count > 1 and site.group_size >= _FEWEST_GROUP_ROWS:
            groups = size // site.group_size
            count = groups * (1 + groups % 2)  # two threads share them evenly, and a whole group's product is faster
        return split(transition, count, sparsely=isinstance(site, FiniteProcess))

    @property
    def peaks_kw(self) -> Floats:
        """The nodes of the only peak."""
        (nodes_kw,) = self.peaks.nodes_kw
        return nodes_kw

    def final_values(self) -> Floats:
        return np.broadcast_to(self.row_charges[:, None], self.shape).copy()


def shaped(buffer: Floats, like: Floats, energy_nodes: int) -> Floats:
    """The start of a flat buffer, in the shape of a table but for its last axis."""
    shape = (*like.shape[:-1], energy_nodes)
    return buffer[: math.prod(shape)].reshape(shape)
