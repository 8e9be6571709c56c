"""Make a scenario a finite task, by the keywords `billing` and `lattice_kw`."""

from collections.abc import Mapping
from typing import Any

from batt_env.billing.functions import from_charges, from_objective
from batt_env.billing.machine import CodedRule
from batt_env.billing.peaks import PeakRule
from batt_env.billing.table import StoredTable
from batt_env.billing.tabled import walked
from batt_env.scenario import Scenario

_STAND_IN = {"rule": "period_peaks", "period_days": 1, "fee": {}}  # until a rule in code has its table


def with_billing(scenario: Scenario, billing: Any, lattice_kw: float | None) -> Scenario:
    """The rule replaces the demand charges. Without one, those go on the lattice themselves."""
    if billing is None and lattice_kw is None:
        return scenario
    lattice_kw = scenario.lattice_kw if lattice_kw is None else lattice_kw
    if lattice_kw is None or isinstance(lattice_kw, bool):
        raise ValueError(
            "billing= needs a number as lattice_kw=: the step in which the battery moves and draws are metered. "
            f"A sixth of this battery's power is {scenario.battery.max_discharge_kw / 6:.2g}"
        )
    if billing is not None and scenario.start.peak_kw:
        raise ValueError("a billing rule has its own first memory, so give start={'peak_kw': 0} with it")
    rule = _rule_meant(scenario, billing)
    finite = scenario.replace(
        billing=_STAND_IN if isinstance(rule, CodedRule) else rule,
        lattice_kw=lattice_kw,
        tariff=scenario.tariff.replace(demand_charges=()),
        start=scenario.start.replace(peak_kw=0),
    )
    if not isinstance(rule, CodedRule):
        return finite
    extent = finite.rule_extent
    return finite.replace(billing=StoredTable.of(walked(rule, extent), extent.lattice_kw, extent.step_minutes))


def _rule_meant(scenario: Scenario, billing: Any) -> Any:
    if billing is None:
        return scenario.billing or from_charges(scenario.tariff.demand_charges, scenario.start.peak_kw)
    if isinstance(billing, Mapping) and scenario.billing and "rule" not in billing:
        return scenario.billing.replace(**billing)
    if isinstance(billing, Mapping | PeakRule | StoredTable | CodedRule):
        return billing
    if hasattr(billing, "at_a_step"):
        return from_objective(billing)
    raise ValueError(
        f"billing must be a rule from batt_env.billing, or an objective of dp_baseline.separable; got {billing!r:.80}"
    )
