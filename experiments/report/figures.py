"""The comparison's figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.common.wording import money, money_unit
from batt_env.simulation.render import BLUE, GREY, Trace, draw_dispatch, draw_prices, line_style

Estimate = tuple[float, float, float]  # a score and its interval
_MARKERS = "osD^v<>PX*h"


def scores_figure(scores: Mapping[str, Estimate], reference: str = "optimum") -> Figure:
    """A dot and interval for each policy. Scores below zero sit at the edge, so that they do not squash the rest."""
    figure = Figure(figsize=(7, 1.2 + 0.38 * len(scores)), layout="constrained")
    axes = figure.subplots()
    for position, (score, low, high) in enumerate(scores.values()):
        if np.isnan(score):
            axes.text(0.5, position, "undefined", va="center", ha="center")
            continue
        shown = max(score, -0.03)
        axes.plot(np.maximum([low, high], shown if score < 0 else -0.03), [position] * 2, "|-", color=BLUE)
        axes.plot(shown, position, "<" if score < shown else "o", color=BLUE)
        left = score > 0.5
        anchor = np.nanmin([low, shown]) if left else np.nanmax([high, shown])
        axes.annotate(
            f"{score:.3f}",
            (anchor, position),
            (-8 if left else 8, 0),
            textcoords="offset points",
            va="center",
            ha="right" if left else "left",
            bbox={"color": "white", "pad": 1},
        )
    axes.set_yticks(range(len(scores)), list(scores), parse_math=False)
    axes.axvline(1, color=GREY, linewidth=0.8, linestyle="--", zorder=0)
    axes.grid(axis="y", color="0.92")
    axes.set(ylim=(len(scores) - 0.5, -0.5), xlabel=f"score, with 95% interval (0 = idle battery, 1 = {reference})")
    return figure


def dispatch_figure(scenario: Scenario, traces: Mapping[str, Trace]) -> Figure:
    """One episode under each policy: side by side for a day, stacked for longer."""
    count = len(traces)
    if scenario.steps * scenario.step_hours <= 48:
        figure = Figure(figsize=(1 + 3.3 * count, 4.6), layout="constrained")
        panels = figure.subplots(2, count, sharex=True, sharey="row", squeeze=False, height_ratios=[2, 1]).T
    else:
        heights = [1] * bool(scenario.market) + [2, 1] * count
        figure = Figure(figsize=(12, 0.6 + 2.8 * sum(heights) / 3), layout="constrained")
        stacked = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        panels = stacked[-2 * count :].reshape(count, 2)
        if scenario.market:
            prices = next(iter(traces.values()))["import_price_per_kwh"]
            draw_prices(stacked[0], scenario, prices, np.arange(scenario.steps + 1) * scenario.step_hours)
    for (power_axes, energy_axes), (name, trace) in zip(panels, traces.items(), strict=True):
        draw_dispatch(power_axes, energy_axes, scenario, trace)
        title = f"{name}: {money(trace['bill'][-1], scenario.currency, '.3f')}, peak {trace['peak_kw'][-1]:.2f} kW"
        power_axes.set_title(title, parse_math=False, fontsize=11)
        for axes in (power_axes, energy_axes):
            axes.label_outer()
    figure.legend(*panels[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    return figure


def marked_style(index: int) -> dict[str, Any]:
    """There are more markers than colours, so two lines of one colour still differ."""
    return line_style(index) | {"marker": _MARKERS[index % len(_MARKERS)]}


def draw_curves(axes: Axes, curves: Mapping[str, Floats], first_style: int = 0, **line: float) -> None:
    """The median seed and the range of all. Each agent's curves are (seed, point, steps or value)."""
    for index, (name, points) in enumerate(curves.items(), first_style):
        steps = points[0, :, 0]
        values = points[..., 1]
        style: dict[str, Any] = marked_style(index) | {"markersize": 3.5, **line}
        # Matplotlib leaves a label that begins with an underscore out of the legend.
        axes.plot(steps, np.median(values, axis=0), label=" " * name.startswith("_") + name, **style)
        axes.fill_between(steps, values.min(axis=0), values.max(axis=0), color=style["color"], alpha=0.15, linewidth=0)
    axes.set_xlabel("environment steps")
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.grid(color="0.92", which="both")


def learning_figure(curves: Mapping[str, Floats], reference: str, currency: str = "USD") -> Figure:
    """Regret against training steps. Each agent's curves are (seed, point, steps or regret)."""
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    draw_curves(axes, curves)
    if all((points[..., 1] > 0).all() for points in curves.values()):
        axes.set_yscale("log")
    axes.set(ylabel=f"bill above the {reference}'s ({money_unit(currency)} an episode)")
    figure.legend(loc="outside right upper", frameon=False)
    return figure
