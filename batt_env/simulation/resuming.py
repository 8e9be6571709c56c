"""The state from which an episode goes on, read from an observation."""

import numpy as np
from numpy.typing import ArrayLike

from batt_env.scenario import Scenario
from batt_env.simulation.observation import Observer, States
from batt_env.simulation.options import Options

_ROUNDING = 1e-5  # of an entry: more than float32 loses


def refuse_unresumable(scenario: Scenario, options: Options) -> None:
    if options.is_recorded:
        raise ValueError("recorded days have no new weather, so no episode can go on from an observation")
    if scenario.has_day_ahead_prices:
        raise ValueError(
            "an observation does not tell the day-ahead prices still to be published, so no episode can go on from one"
        )


def states_to_resume(observer: Observer, options: Options, observations: ArrayLike) -> States:
    """From the environment's own observations, or the default ones. ValueError if no episode can go on from one."""
    scenario = observer.scenario
    refuse_unresumable(scenario, options)
    full = observer.default_view(observations, options)
    states = observer.decode(full)
    if (states.step == scenario.steps).any():
        raise ValueError("that observation ends an episode, so nothing can go on from it")
    # Encoding clips to the space, and shows this scenario's own prices and constants.
    expected = observer.encode(states)
    if (wrong := np.argwhere(~np.isclose(full, expected, _ROUNDING, _ROUNDING))).size:
        row, column = wrong[0]
        raise ValueError(
            f"that observation is not of this environment: its {observer.names[column]} is {full[row, column]:g}, "
            f"where {expected[row, column]:g} would fit"
        )
    if observer.rule:
        rungs, numbers = observer.places_on_lattice(states)
        return states._replace(energy_kwh=rungs * scenario.lattice.rung_kwh, peaks_kw=observer.rule.memories[numbers])
    energy_kwh = states.energy_kwh.clip(0, scenario.battery.capacity_kwh)
    return states._replace(energy_kwh=energy_kwh)
