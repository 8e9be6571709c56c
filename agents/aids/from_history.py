"""What a network sees when it knows a site only by its meter's history, and by no fitted model."""

from collections.abc import Sequence

from array_api_compat import array_namespace

from agents.aids.actions import ANCHOR, SteeringParams
from agents.aids.clock import CLOCK_NAMES, with_clock
from batt_env.functional.sites import Array
from batt_env.simulation import history

_PLAIN = ("time", "energy", "price", "on_peak", "day_sin", "day_cos", "week_sin", "week_cos", *CLOCK_NAMES)
_CHANGES = tuple(name for name in history.NAMES if "excess" in name)
_LEVELS = tuple(name for name in history.NAMES if name not in (*_CHANGES, ANCHOR))
_NEAR = 0.25  # of the battery's power: differences below this are seen in proportion, and larger ones compressed
INPUT_COUNT = len(_PLAIN) + len(_CHANGES) + len(_LEVELS) + 7


def inputs(params: SteeringParams, observations: Array, names: Sequence[str]) -> Array:
    """Powers are in units of the battery's, and most are measured from the anchor, so that all sites look alike."""
    xp = array_namespace(observations)
    clocked = with_clock(observations, names)
    seen = {name: clocked[..., column] for column, name in enumerate((*names, *CLOCK_NAMES))}
    anchor = seen[ANCHOR]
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
