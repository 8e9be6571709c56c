"""Which scenarios the solver and the linear programs can take."""

import numpy as np

from batt_env import DemandCharge, Scenario, Tier


def require_convex(scenario: Scenario) -> None:
    """Raise ValueError, with the cause, unless the bill is convex in the battery's decisions."""
    tariff = scenario.tariff
    import_price, export_price = np.array([tariff.import_price_per_kwh, tariff.export_price_per_kwh])
    causes = []
    if (steps := np.flatnonzero(export_price > import_price)).size:
        causes.append(f"the export price is above the import price at step {steps[0]}")
    lossy = scenario.battery.round_trip_efficiency < 1 - 1e-12
    if lossy and (steps := np.flatnonzero(np.minimum(import_price, export_price) < 0)).size:
        causes.append(f"a price is negative at step {steps[0]} and the battery has losses, so waste would pay")
    causes += [
        f"the tiers of the demand charge {charge.name!r} fall in price"
        for charge in tariff.demand_charges
        if (charge.hinges()[:, 1] < 0).any()
    ]
    if causes:
        raise ValueError(f"the scenario is not convex, so it cannot be solved exactly: {'; '.join(causes)}")


def require_solvable(scenario: Scenario) -> None:
    require_convex(scenario)
    if (count := len(scenario.tariff.demand_charges)) > 1:
        raise ValueError(
            f"the exact solver takes one demand charge and this scenario has {count}; "
            "score() compares with the hindsight bound instead"
        )


def only_demand_charge(scenario: Scenario) -> DemandCharge:
    """The one charge of a solvable scenario; with none, one that costs nothing."""
    charges = scenario.tariff.demand_charges
    return charges[0] if charges else DemandCharge(active=(False,) * scenario.steps, tiers=(Tier(price_per_kw=0),))
