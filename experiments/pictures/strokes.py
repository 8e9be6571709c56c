"""What the pictures draw alike."""

import numpy as np
from matplotlib.axes import Axes

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.render import BLUE, GREY, shade_on_peak

IDLE = {"color": GREY, "linewidth": 1.1, "label": "idle battery"}
OPTIMUM = {"color": BLUE, "linewidth": 2.0, "label": "optimal policy"}


def hours_of(scenario: Scenario) -> Floats:
    """The steps' edges."""
    return np.linspace(0, scenario.steps * scenario.step_hours, scenario.steps + 1)


def frame_day(axes: Axes, scenario: Scenario, ylabel: str = "") -> None:
    shade_on_peak(axes, scenario)
    axes.axhline(0, color="0.6", linewidth=0.5)
    axes.set(xlim=(0, 24), ylabel=ylabel, xlabel="time of day")
    axes.set_xticks(range(0, 25, 6), [f"{hour}:00" for hour in range(0, 25, 6)])
