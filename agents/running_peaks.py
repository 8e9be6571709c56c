"""The rule and MPC think in running peaks. This shows them any billing rule as one."""

import functools

import numpy as np

from batt_env import DemandCharge, Scenario, Tier
from batt_env.billing.table import RuleTable
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline.episodes import Episodes

_SEEN_ROUNDING = 1e-4  # of a level: more than a float32 observation is rounded by
_NO_MONEY = 1e-9
_IDLE_EPISODES = 24
_FULL_STAKE = 0.3  # of that at the start; chosen on the top-three task's tuning episodes


class RunningPeaks:
    """Under demand charges, all is as it stands. `scenario` has those that a controller should reckon with."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def peaks_kw(self, states: States) -> Floats:
        """(state, charge): the draws up to which nothing more is charged."""
        return states.peaks_kw

    def stakes(self, states: States) -> Floats | float:
        """From 0 to 1: how much of its usual reserve a controller should keep."""
        return 1.0

    def metered_kw(self, states: States, asked_kw: Floats) -> Floats:
        """What to ask for, so that the draw is billed as no more than that of `asked_kw`."""
        return asked_kw


class _RuleAsPeak(RunningPeaks):
    """A draw is free if it changes nothing now, or if a level more could be held to the end at no cost.

    That level is room for a surprise. It was chosen on the top-three task's tuning episodes.
    """

    def __init__(self, scenario: Scenario, rule: RuleTable) -> None:
        self._finite = scenario
        self._rule = rule
        self._lattice = scenario.lattice
        self._free_levels, held = _free_levels_and_first_costs(rule)
        self._stakes = _stakes_of(scenario.without_held_out(), rule)
        steepest_per_kw = np.max((held - held[0]) / np.maximum(np.arange(len(held)), 1)) / self._lattice.lattice_kw
        charge = DemandCharge(active=rule.counts.tolist(), tiers=(Tier(price_per_kw=steepest_per_kw),))
        tariff = scenario.tariff.replace(demand_charges=[charge])
        super().__init__(scenario.replace(billing=None, lattice_kw=None, tariff=tariff))

    def peaks_kw(self, states: States) -> Floats:
        levels = self._free_levels[states.step, self._rule.nearest_numbers(states.peaks_kw)]
        return self._lattice.lattice_kw * levels[:, None]

    def stakes(self, states: States) -> Floats:
        """By what an idle battery would still be charged. Once a step of the fee is lost, that may be nothing."""
        return self._stakes[states.step, self._rule.nearest_numbers(states.peaks_kw)]

    def metered_kw(self, states: States, asked_kw: Floats) -> Floats:
        """The nearest move may draw a level more. Then it takes the one below."""
        lattice = self._lattice
        slack_kw = _SEEN_ROUNDING * lattice.lattice_kw
        rungs = lattice.rungs(states.energy_kwh)
        moves = self._finite.rungs_moved(asked_kw, states.net_load_kw, rungs)
        nearest, wanted = (
            lattice.levels(states.net_load_kw + kw - slack_kw) for kw in (lattice.power_kw(rungs, moves), asked_kw)
        )
        return lattice.power_kw(rungs, moves - (nearest > wanted) * self._rule.counts[states.step])


@functools.lru_cache(maxsize=4)
def _free_levels_and_first_costs(rule: RuleTable) -> tuple[np.ndarray, Floats]:
    """The highest free level (step, memory), and the rule's bill if each level is held from the start."""
    free_levels = np.empty((len(rule.kinds), len(rule.owed)), np.int16)
    as_no_draw = _highest_level(rule.is_as_no_draw)
    held = rule.owed[:, None].repeat(rule.level_count, axis=1)
    for step, kind in reversed(list(enumerate(rule.kinds))):
        held = rule.settled[kind] + np.take_along_axis(held, rule.following[kind], axis=0)
        can_be_held = _highest_level(held <= held[:, :1] + _NO_MONEY)
        free_levels[step] = np.maximum(can_be_held - 1, as_no_draw[kind] * rule.counts[step])
    return free_levels, held[0]


@functools.lru_cache(maxsize=4)
def _stakes_of(scenario: Scenario, rule: RuleTable) -> np.ndarray:
    """(step, memory), from a few idle episodes. Against them stands one that draws nothing."""
    idle_kw = Episodes(scenario, _IDLE_EPISODES, 0, "pilot").play_idle().grid_kw
    levels = scenario.lattice.levels(np.column_stack([idle_kw, np.zeros(scenario.steps)])).astype(int)
    bills = rule.owed[:, None].repeat(levels.shape[1], axis=1)
    at_stake = np.empty((scenario.steps, len(rule.owed)), np.float32)
    for step, kind in reversed(list(enumerate(rule.kinds))):
        following, settled = (each[kind].take(levels[step], axis=1) for each in (rule.following, rule.settled))
        bills = settled + np.take_along_axis(bills, following, axis=0)
        at_stake[step] = bills[:, :-1].mean(axis=1) - bills[:, -1]
    return (at_stake / max(_FULL_STAKE * at_stake[0, 0], _NO_MONEY)).clip(0, 1)


def _highest_level(holds: np.ndarray) -> np.ndarray:
    """Up to which it holds, along the last axis."""
    return np.where(holds.all(axis=-1), holds.shape[-1], holds.argmin(axis=-1)) - 1


def running_peaks(scenario: Scenario) -> RunningPeaks:
    rule = scenario.rule_table
    return _RuleAsPeak(scenario, rule) if rule else RunningPeaks(scenario)
