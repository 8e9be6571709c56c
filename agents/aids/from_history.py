"""What a network sees and does when it knows a site only by its meter's history, and by no fitted model."""

from collections.abc import Sequence

import numpy as np
from array_api_compat import array_namespace

from agents.aids.actions import FIRST_FILL, FIRST_RATION, Steering, SteeringParams
from agents.aids.clock import CLOCK_NAMES, with_clock
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.functional.processes import Array
from batt_env.simulation import history

_ANCHOR = "history_cap_high"  # the draw that the battery could have held on the last weeks' worst days
_PLAIN = ("time", "energy", "price", "on_peak", "day_sin", "day_cos", "week_sin", "week_cos", *CLOCK_NAMES)
_CHANGES = tuple(name for name in history.NAMES if "excess" in name)
_LEVELS = tuple(name for name in history.NAMES if name not in (*_CHANGES, _ANCHOR))
_NEAR = 0.25  # of the battery's power: differences below this are seen in proportion, and larger ones compressed
INPUT_COUNT = len(_PLAIN) + len(_CHANGES) + len(_LEVELS) + 7
# The threshold begins a little below the anchor, where it binds and so has a gradient.
FIRST_OUTPUTS = (-0.2, FIRST_RATION, FIRST_FILL)


def steering_of(scenario: Scenario) -> Steering:
    """`steer_rule`, with nothing from the fitted model. `shares` moves its threshold to the anchor."""
    if (charges := len(scenario.tariff.demand_charges)) != 1:
        raise ValueError(f"learning from the history takes one demand charge, got {charges}")
    return Steering.centred_on(scenario, [0.0], scenario.battery.max_discharge_kw)


def shares(params: SteeringParams, outputs: Array, observations: Array, names: Sequence[str]) -> Array:
    """The first output moves the threshold finely near the anchor, and as far as the battery's power."""
    anchor_kw = observations[..., names.index(_ANCHOR), None] * params.power_unit_kw
    reach_kw = params.reach_kw * (1 + outputs[..., 0] ** 2) / 2
    return params._replace(thresholds_kw=anchor_kw, reach_kw=reach_kw).shares(outputs, observations, names)


def bounded_shares(steering: Steering, outputs: Floats, observations: np.ndarray, names: Sequence[str]) -> Floats:
    """`shares` for the environment's own observations, within the battery's power."""
    return shares(steering.params, outputs, observations.astype(float), names).clip(-1, 1)


def inputs(params: SteeringParams, observations: Array, names: Sequence[str]) -> Array:
    """Powers are in units of the battery's, and most are measured from the anchor, so that all sites look alike."""
    xp = array_namespace(observations)
    clocked = with_clock(observations, names)
    seen = {name: clocked[..., column] for column, name in enumerate((*names, *CLOCK_NAMES))}
    anchor = seen[_ANCHOR]
    net = seen["load"] - seen["solar"]
    powers = [
        *(seen[name] for name in _CHANGES),
        *(seen[name] - anchor for name in _LEVELS),
        anchor,
        net,
        net - anchor,
        seen["solar"],
        seen["peak"] - anchor,
        seen["peak"] - net,
        seen["peak"] - seen["history_high_3h"],
    ]
    per_unit = params.power_unit_kw / params.battery.max_discharge_kw / _NEAR
    plain = xp.stack([seen.get(name, xp.zeros_like(anchor)) for name in _PLAIN], axis=-1)
    scaled = xp.stack(powers, axis=-1) * per_unit
    return xp.concat([plain, scaled / xp.sqrt(1 + xp.abs(scaled))], axis=-1)
