"""An episode as a picture or as text. A trace holds each `info` entry over the steps taken."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from batt_env.common.frozen import Floats
from batt_env.common.wording import money, money_unit
from batt_env.scenario import Scenario

Trace = Mapping[str, Floats]

# Okabe and Ito's palette, which the colour-blind can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#555555"
_TEXT_ROWS = 48


def line_style(index: int) -> dict[str, Any]:
    """Colour and dashes both change, so that lines differ in grey print too."""
    colours = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY)
    dashes = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (1, 1, 1, 4)))
    return {"color": colours[index % len(colours)], "linestyle": dashes[index % len(dashes)], "linewidth": 1.6}


def shade_on_peak(axes: Axes, scenario: Scenario, steps: int | None = None) -> None:
    """Grey out the hours that count toward a demand charge. Where they all do, the widest charges are left out."""
    flags = scenario.on_peak()
    while flags.any(axis=1).all():
        flags = np.delete(flags, flags.sum(axis=0).argmax(), axis=1)
    on_peak = flags[:steps].any(axis=1)
    edges = np.flatnonzero(np.diff(on_peak, prepend=False, append=False)) * scenario.step_hours
    for index, (begin, end) in enumerate(edges.reshape(-1, 2)):
        axes.axvspan(begin, end, color="0.9", linewidth=0, zorder=0, label=None if index else "on-peak")


def _running_peaks_kw(scenario: Scenario, trace: Trace) -> dict[str, Floats]:
    """By their labels. Several are named as in the observation."""
    on_peak = scenario.on_peak()[: len(trace["grid_kw"])]
    if on_peak.shape[1] <= 1:
        return {"running peak": trace["peak_kw"]}
    counted_kw = np.maximum(on_peak * trace["grid_kw"][:, None], scenario.start.peak_kw)
    return {f"peak_{k}": peak_kw for k, peak_kw in enumerate(np.maximum.accumulate(counted_kw).T)}


def draw_dispatch(power_axes: Axes, energy_axes: Axes, scenario: Scenario, trace: Trace) -> None:
    hours = np.arange(len(trace["grid_kw"]) + 1) * scenario.step_hours
    for axes in (power_axes, energy_axes):
        shade_on_peak(axes, scenario)
        axes.set_xlim(0, scenario.steps * scenario.step_hours)
    for name, label, colour, style, width in (
        ("load_kw", "load", GREY, "-", 1.0),
        ("solar_kw", "solar", ORANGE, "-.", 1.2),
        ("grid_kw", "grid", BLUE, "-", 1.8),
    ):
        power_axes.stairs(
            trace[name], hours, baseline=None, label=label, color=colour, linestyle=style, linewidth=width
        )
    for (label, peak_kw), colour, dashes in zip(
        _running_peaks_kw(scenario, trace).items(), cycle((VERMILION, PURPLE, GREEN)), cycle(("--", ":"))
    ):
        power_axes.stairs(peak_kw, hours, baseline=None, label=label, color=colour, linestyle=dashes, linewidth=1.2)
    power_axes.axhline(0, color="0.6", linewidth=0.5)
    power_axes.set_ylabel("power (kW)")
    energy_axes.fill_between(hours, [scenario.start.energy_kwh, *trace["energy_kwh"]], color=GREEN, alpha=0.6)
    energy_axes.set(ylim=(0, 1.05 * scenario.battery.capacity_kwh), ylabel="stored (kWh)", xlabel="hour")


def draw_prices(axes: Axes, scenario: Scenario, price_per_kwh: Floats, hours: np.ndarray) -> None:
    axes.stairs(price_per_kwh, hours, baseline=None, color=PURPLE, linewidth=1.2)
    axes.axhline(0, color="0.6", linewidth=0.5)
    axes.set_ylabel(f"{money_unit(scenario.currency)} a kWh")


def _headline(scenario: Scenario, trace: Trace) -> str:
    steps = len(trace["bill"])
    bill, peak_kw = (trace["bill"][-1], trace["peak_kw"][-1]) if steps else (0.0, scenario.start.peak_kw)
    return f"step {steps} of {scenario.steps}, peak {peak_kw:.2f} kW, bill {money(bill, scenario.currency)}"


def as_image(scenario: Scenario, trace: Trace) -> np.ndarray:
    figure = Figure(figsize=(7.2, 4.8), dpi=100)
    canvas = FigureCanvasAgg(figure)
    heights = [2, 1] + [1] * bool(scenario.market)
    power_axes, energy_axes, *price_panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    draw_dispatch(power_axes, energy_axes, scenario, trace)
    for axes in price_panels:
        draw_prices(
            axes, scenario, trace["import_price_per_kwh"], np.arange(len(trace["bill"]) + 1) * scenario.step_hours
        )
        axes.set_xlabel("hour")
        energy_axes.set_xlabel("")
    # Fixed limits keep the frames of a video still.
    battery = scenario.battery
    process = scenario.process
    power_axes.set_ylim(
        -(process.solar_ceiling_kw + battery.max_discharge_kw), process.load_ceiling_kw + battery.max_charge_kw
    )
    power_axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False)
    figure.suptitle(_headline(scenario, trace))
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def as_text(scenario: Scenario, trace: Trace) -> str:
    names = ("load_kw", "solar_kw", "battery_kw", "grid_kw", "energy_kwh", "peak_kw")
    on_peak = scenario.on_peak().sum(axis=1)
    lines = [_headline(scenario, trace), " time" + "".join(f"{name:>11}" for name in names) + "  window"]
    for step in range(len(trace["bill"]))[-_TEXT_ROWS:]:
        hour, minute = divmod(round(step * scenario.step_hours * 60) % 1440, 60)
        numbers = "".join(f"{trace[name][step]:11.2f}" for name in names)
        lines.append(f"{hour:02}:{minute:02}{numbers}  {'on-peak' if on_peak[step] else 'off-peak'}")
    return "\n".join(lines) + "\n"
