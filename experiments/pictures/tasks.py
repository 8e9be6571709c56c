"""A picture for each task's page."""

import numpy as np
from matplotlib.figure import Figure

from batt_env.simulation.render import GREEN, PURPLE, VERMILION, draw_prices, shade_on_peak
from dp_baseline import Benchmark
from experiments.pictures.strokes import IDLE, OPTIMUM, frame_day, hours_of

_DAYS_SHOWN = 5
_OTHER_DAYS = 20


def episode(env_id: str) -> Figure:
    """The grid draw with an idle battery and with the optimum. Of a month, the days round the peak or a spike."""
    benchmark = Benchmark(env_id, _OTHER_DAYS + 1)
    scenario = benchmark.scenario
    idle = benchmark.episodes.play_idle()
    optimal = benchmark.require_optimum().play(benchmark.episodes)
    usual = int(np.argsort(idle.bills)[len(idle.bills) // 2])
    idle_trace, trace = idle.trace(usual), optimal.trace(usual)
    hours = hours_of(scenario)
    heights = [1.5] * bool(scenario.market) + [3, 1]
    figure = Figure(figsize=(9, 1.1 * sum(heights)), layout="constrained")
    *price_panels, power_axes, energy_axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    power_axes.stairs(idle_trace["grid_kw"], hours, baseline=None, **IDLE)
    power_axes.stairs(trace["grid_kw"], hours, baseline=None, **OPTIMUM | {"linewidth": 1.5})
    peaks_kw = optimal.states.peaks_kw[-1, usual]
    if scenario.billing:
        peaks_kw = peaks_kw.mean(keepdims=True)  # of the top three
    for index, (peak_kw, colour, dashes) in enumerate(zip(peaks_kw, (VERMILION, PURPLE), ("--", ":"), strict=False)):
        label = "its billed peak" if len(peaks_kw) == 1 else f"its peak_{index}"
        power_axes.axhline(peak_kw, color=colour, linestyle=dashes, linewidth=1.2, label=label)
    energy_axes.fill_between(hours, [scenario.start.energy_kwh, *trace["energy_kwh"]], color=GREEN, alpha=0.6)
    if hours[-1] <= 24:
        others_kw = idle.states.net_load_kw[:-1]
        if np.ptp(others_kw, axis=1).any():
            lines = power_axes.step(hours[:-1], others_kw, where="post", color="0.8", linewidth=0.6, zorder=0.5)
            lines[0].set_label("idle, other days")
        for axes in (power_axes, energy_axes):
            frame_day(axes, scenario)
    else:
        days = round(hours[-1] / 24)
        peak_day = int(hours[idle_trace["peak_kw"].argmax()] // 24)
        if scenario.process.prices:
            peak_day = int(hours[trace["import_price_per_kwh"].argmax()] // 24)
        first = int(np.clip(peak_day - _DAYS_SHOWN // 2, 0, days - _DAYS_SHOWN))
        for axes in (power_axes, energy_axes):
            shade_on_peak(axes, scenario)
        shown = np.arange(first, first + _DAYS_SHOWN)
        energy_axes.set_xticks(24 * shown, [f"day {day + 1}" for day in shown], ha="left")
        energy_axes.set_xlim(24 * first, 24 * (first + _DAYS_SHOWN))
        for axes in price_panels:
            within = (hours >= 24 * first) & (hours <= 24 * (first + _DAYS_SHOWN))
            draw_prices(axes, scenario, trace["import_price_per_kwh"][within[:-1] & within[1:]], hours[within])
    power_axes.set(ylabel="drawn from the grid (kW)", xlabel="")
    energy_axes.set(ylabel="stored (kWh)", ylim=(0, 1.05 * scenario.battery.capacity_kwh))
    figure.legend(*power_axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    return figure
