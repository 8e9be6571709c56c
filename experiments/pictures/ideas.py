"""The pictures of the page of ideas, all from the one-day task."""

import functools

import numpy as np
from matplotlib.figure import Figure

from agents import MPC, ThresholdRule
from batt_env.simulation.observation import Observer
from batt_env.simulation.render import GREEN, GREY, ORANGE, VERMILION, line_style
from dp_baseline import Benchmark
from dp_baseline.episodes import Rollout
from experiments import protocol
from experiments.pictures.strokes import IDLE, OPTIMUM, frame_day, hours_of

_EVENING_STEP = 35  # 17:30
_PEAKS_SHOWN_KW = (0.5, 2.0)
_AFTERNOON_STEP = 31  # 15:30; earlier, many plans are equally good
_POINTS = 200


@functools.cache
def _day() -> tuple[Benchmark, Rollout, Rollout]:
    """The leaderboard's days, under an idle battery and under the optimum."""
    benchmark = Benchmark(protocol.TASKS["day"], protocol.DAY_EPISODES)
    return benchmark, benchmark.episodes.play_idle(), benchmark.episodes.play(benchmark.require_optimum())


def _usual_episode() -> int:
    """The one whose net load is nearest to the mean day's."""
    _, idle, _ = _day()
    net_kw = idle.states.net_load_kw
    return int(np.square(net_kw - net_kw.mean(axis=1, keepdims=True)).sum(axis=0).argmin())


def one_day() -> Figure:
    benchmark, idle, optimal = _day()
    scenario = benchmark.scenario
    episode = _usual_episode()
    on_peak = scenario.tariff.on_peak()[:, 0]
    hours = hours_of(scenario)
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, rollout, style in zip(panels, (idle, optimal), (IDLE | {"linewidth": 2.0}, OPTIMUM), strict=True):
        trace = rollout.trace(episode)
        peak_kw = trace["peak_kw"][-1]
        demand = rollout.demand_bills[episode]
        bill = rollout.bills[episode]
        frame_day(axes, scenario)
        axes.stairs(trace["grid_kw"], hours, baseline=None, **style)
        begin, end = hours[:-1][on_peak][0], hours[1:][on_peak][-1]
        axes.hlines(peak_kw, begin, end, color=VERMILION, linestyle="--")
        axes.annotate(
            f"peak {peak_kw:.1f} kW",
            ((begin + end) / 2, peak_kw),
            (0, 5),
            textcoords="offset points",
            ha="center",
            color=VERMILION,
        )
        axes.text((begin + end) / 2, 0.02, "on-peak hours", transform=axes.get_xaxis_transform(), ha="center")
        parts = f"${bill - demand:.2f} for energy + ${demand:.2f} for the peak"
        axes.set_title(f"{str(style['label']).capitalize()}\n{parts}", parse_math=False)
    panels[0].set_ylabel("power drawn from the grid (kW)")
    panels[0].margins(y=0.12)
    return figure


def net_load() -> Figure:
    benchmark, idle, _ = _day()
    scenario = benchmark.scenario
    trace = idle.trace(_usual_episode())
    hours = hours_of(scenario)
    figure = Figure(figsize=(8, 5), layout="constrained")
    power_axes, price_axes = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    frame_day(power_axes, scenario, "power (kW)")
    frame_day(price_axes, scenario, "energy price\n(cents a kWh)")
    power_axes.stairs(trace["load_kw"], hours, baseline=None, label="load", color=VERMILION, linestyle=":")
    power_axes.stairs(trace["solar_kw"], hours, baseline=None, label="solar", color=ORANGE, linestyle="-.")
    power_axes.stairs(trace["grid_kw"], hours, baseline=None, label="net load", color=GREY, linewidth=2)
    power_axes.legend(loc="upper left", frameon=False)
    power_axes.label_outer()
    price_axes.stairs(100 * np.array(scenario.tariff.import_price_per_kwh), hours, baseline=None, color="black")
    price_axes.margins(y=0.15)
    return figure


def running_peak() -> Figure:
    """One state that the optimum reaches, with nothing varied but the running peak."""
    benchmark, _, optimal = _day()
    scenario = benchmark.scenario
    optimum = benchmark.require_optimum()
    state = optimal.at(_EVENING_STEP).take(np.full(_POINTS, _usual_episode()))
    net_kw = state.net_load_kw[0]
    peaks_kw = np.linspace(0, net_kw, _POINTS)
    observations = Observer(scenario).encode(state._replace(peaks_kw=peaks_kw[:, None]))
    (charge,) = scenario.tariff.demand_charges
    energy_price = scenario.tariff.import_price_per_kwh[_EVENING_STEP] * scenario.step_hours
    draws_kw = np.linspace(0, net_kw, _POINTS)
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    cost_axes, value_axes = figure.subplots(1, 2)
    for index, peak_kw in enumerate(_PEAKS_SHOWN_KW):
        costs = energy_price * draws_kw + charge.cost(np.maximum(draws_kw, peak_kw)) - charge.cost(peak_kw)
        cost_axes.plot(draws_kw, costs, label=f"running peak {peak_kw:g} kW", **line_style(index))
    cost_axes.set(xlabel="power drawn in this step (kW)", title="what this step costs")
    cost_axes.legend(frameon=False)
    value_axes.plot(peaks_kw, -optimum.value(observations), color="black")
    value_axes.set(xlabel="running peak (kW)", title="the bill still to come, played optimally")
    for axes in (cost_axes, value_axes):
        axes.set_ylabel("dollars")
    hour, minute = divmod(round(_EVENING_STEP * scenario.step_hours * 60), 60)
    figure.suptitle(
        f"At {hour}:{minute:02}, with {state.energy_kwh[0]:.1f} kWh stored and a net load of {net_kw:.1f} kW"
    )
    return figure


def hindsight() -> Figure:
    """A usual day, and one on which hindsight gains more than on 99 of 100."""
    benchmark, idle, optimal = _day()
    scenario = benchmark.scenario
    knowing = benchmark.episodes.play_hindsight()
    unlucky = int(np.argsort(optimal.bills - knowing.bills)[int(0.99 * len(idle.bills))])
    hours = hours_of(scenario)
    on_peak = np.flatnonzero(scenario.tariff.on_peak()[:, 0])
    on_peak = on_peak[on_peak >= _AFTERNOON_STEP]
    edges = hours[on_peak[0] : on_peak[-1] + 2]
    style = {"color": GREEN, "linewidth": 2.0, "linestyle": "--", "label": "hindsight"}
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, title, episode in zip(
        panels, ("A usual day", "An unlucky day"), (_usual_episode(), unlucky), strict=True
    ):
        for rollout, line in ((idle, IDLE), (optimal, OPTIMUM), (knowing, style)):
            axes.stairs(rollout.trace(episode)["grid_kw"][on_peak], edges, baseline=None, **line)
        bills = f"optimal policy ${optimal.bills[episode]:.2f}, hindsight ${knowing.bills[episode]:.2f}"
        axes.set_title(f"{title}\n{bills}", parse_math=False)
        axes.set_xlabel("hour of day")
    panels[0].set(ylabel="power drawn from the grid (kW)", ylim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def score() -> Figure:
    benchmark, idle, optimal = _day()
    scenario = benchmark.scenario
    play = benchmark.episodes.play
    rollouts = {
        "idle battery": idle,
        "rule": play(ThresholdRule.tuned(scenario)),
        "MPC": play(MPC(scenario)),
        "optimal policy": optimal,
        "hindsight": benchmark.episodes.play_hindsight(),
    }
    bills = np.array([each.bills.mean() for each in rollouts.values()])
    demand = np.array([each.demand_bills.mean() for each in rollouts.values()])
    scores = (idle.bills.mean() - bills) / (idle.bills.mean() - optimal.bills.mean())
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.barh(list(rollouts), bills - demand, color="0.75", label="energy")
    bars = axes.barh(list(rollouts), demand, left=bills - demand, color=VERMILION, label="demand charge")
    axes.bar_label(bars, [f"score {each:.3f}" for each in scores], padding=5)
    axes.set(xlabel="mean bill (dollars a day)", xlim=(0, 1.2 * bills.max()))
    axes.invert_yaxis()
    axes.legend(loc="lower right", frameon=False)
    return figure
