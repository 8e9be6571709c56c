"""Pictures of where a policy loses money. Each function returns a matplotlib Figure."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from batt_env import Scenario
from batt_env.common import wording
from batt_env.common.frozen import Floats
from batt_env.lattice import ROUNDING
from batt_env.simulation.observation import Observer, States
from batt_env.simulation.render import BLUE, GREY, line_style, shade_on_peak
from dp_baseline.scoring.benchmark import Benchmark
from dp_baseline.scoring.critics.check import STATES, Check
from dp_baseline.scoring.critics.critic import Critic
from dp_baseline.scoring.policies import Policy
from dp_baseline.scoring.result import Score

__all__ = ["action_map", "critic_against_optimum", "regret_by_time_of_day"]

_MAP_POINTS = 41


def regret_by_time_of_day(scenario: Scenario, results: Mapping[str, Score | Floats]) -> Figure:
    """Regret at each time of day, summed over an episode's days, and its running total.

    `results` maps a name to a `Score` or to its `regret_by_step`.
    """
    steps_per_day = min(round(24 / scenario.step_hours), scenario.steps)
    hours = np.arange(steps_per_day + 1) * scenario.step_hours
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    step_axes, total_axes = figure.subplots(2, sharex=True)
    for index, (name, result) in enumerate(results.items()):
        by_step = result.regret_by_step if isinstance(result, Score) else result
        if by_step is None:
            raise ValueError(f"{name!r} has no regret by step: that needs the exact optimum and diagnose=True")
        by_time = np.bincount(np.arange(scenario.steps) % steps_per_day, by_step)
        step_axes.stairs(by_time, hours, baseline=None, **line_style(index))
        total_axes.plot(hours, np.append(0, by_time.cumsum()), **line_style(index))
    legend = figure.legend(total_axes.lines, list(results), loc="outside right upper", frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    for axes in (step_axes, total_axes):
        shade_on_peak(axes, scenario, steps_per_day)
    unit = wording.money_unit(scenario.currency)
    step_axes.set(ylabel=f"regret in the step ({unit})", title="Where the money is lost (on-peak hours in grey)")
    total_axes.set(ylabel=f"regret so far ({unit})", xlabel="hour of day", xlim=(0, hours[-1]))
    return figure


def action_map(policy: Policy, benchmark: Benchmark, step: int | None = None, name: str = "policy") -> Figure:
    """The policy's power beside the optimum's over stored energy and running peak, and the regret between.

    The optimum is the benchmark's `key`. The weather is a typical one, and a market's prices are the first episode's.
    `step` is by default the middle of the first on-peak window.
    Of two peaks it varies the one that has fewer hours, and holds the other where the optimum does on average;
    the default step is then that window's highest net load.
    Under a billing rule, the memory is that of having drawn the peak at every step so far.
    A recurrent policy is asked with an empty memory. Wrappers may hold a history, so under them the policy is
    first led through the earlier steps, at each point's own energy and peak.
    """
    scenario = benchmark.scenario
    optimum, _ = next(benchmark.key.by_month(benchmark.episodes))
    battery = scenario.battery
    observer = Observer(optimum.scenario)
    weather = observer.process.typical_weather()
    net_kw = scenario.net_load_kw(np.arange(scenario.steps), weather)
    flags = scenario.on_peak()
    narrowest = flags[:, flags.sum(axis=0).argmin()] if flags.size else np.zeros(scenario.steps, bool)
    if step is None:
        on_peak = np.flatnonzero(narrowest)
        if observer.rule:  # by the middle of the episode, all of its memory is in use
            on_peak = on_peak[len(on_peak) // 2 :]
        first_day = on_peak[(on_peak - on_peak[:1]) * scenario.step_hours < 12]
        step = int(first_day[len(first_day) // 2]) if len(first_day) else scenario.steps // 2
        if flags.shape[1] > 1 and len(first_day):
            step = int(first_day[net_kw[first_day].argmax()])
    if not 0 <= step < scenario.steps:
        raise ValueError(f"step must be from 0 to {scenario.steps - 1}, got {step}")
    energies_kwh = np.linspace(0, battery.capacity_kwh, _MAP_POINTS)
    peaks_kw = np.linspace(0, max(1.2 * net_kw.max(), battery.max_charge_kw / 2), _MAP_POINTS)
    if rule := observer.rule:
        lattice = scenario.lattice
        energies_kwh = np.unique(np.floor(energies_kwh / lattice.rung_kwh + ROUNDING)) * lattice.rung_kwh
        peaks_kw = np.unique(np.linspace(0, rule.level_count - 1, _MAP_POINTS).round()) * lattice.lattice_kw
    energy_kwh, peak_kw = (values.ravel() for values in np.meshgrid(energies_kwh, peaks_kw))
    is_varied = np.array([all(hours == narrowest) for hours in flags.T], bool)
    surrounds = np.array([all(hours >= narrowest) for hours in flags.T], bool)  # such a peak is never the lower one
    held_kw = np.zeros(len(is_varied)) if is_varied.all() else benchmark.reference_peaks_kw(step)
    peaks = np.maximum(held_kw * ~is_varied, peak_kw[:, None] * surrounds)

    def states_at(at_step: int) -> States:
        steps = np.full(len(peak_kw), at_step)
        weathers = np.tile(weather[at_step], (len(peak_kw), 1))
        load_kw, solar_kw = observer.process.power(steps, weathers)
        return States(steps, energy_kwh, load_kw, solar_kw, observer.after_peaks(peaks, steps), weathers)

    states = states_at(step)
    policy_kw = benchmark.player(policy).battery_kw_at(states_at, step)
    optimal_kw = scenario.power_drawn_kw(optimum.best_power_kw(states), states.net_load_kw, states.energy_kwh)
    regret, _ = optimum.step_regret(states, policy_kw)

    figure = Figure(figsize=(11.5, 3.9), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    limit_kw = np.abs([policy_kw, optimal_kw]).max() or 1.0
    shape = (len(peaks_kw), len(energies_kwh))
    for axes, title, power_kw in ((panels[0], name, policy_kw), (panels[1], "optimum", optimal_kw)):
        mesh = axes.pcolormesh(
            energies_kwh, peaks_kw, power_kw.reshape(shape), cmap="PuOr_r", vmin=-limit_kw, vmax=limit_kw
        )
        if np.ptp(power_kw) > 1e-3 * limit_kw and not rule:  # labelled contours keep it readable in grey print
            lines = axes.contour(energies_kwh, peaks_kw, power_kw.reshape(shape), 5, colors="k", linewidths=0.5)
            axes.clabel(lines, fontsize=8)
        axes.set_xlabel("stored energy (kWh)")
        axes.set_title(title, parse_math=False)
    figure.colorbar(mesh, ax=panels[:2], label="battery power (kW), + charges")
    mesh = panels[2].pcolormesh(energies_kwh, peaks_kw, regret.reshape(shape), cmap="cividis", vmin=0)
    figure.colorbar(mesh, ax=panels[2], label=f"V* - Q* ({wording.money_unit(scenario.currency)})")
    panels[2].set(title="regret of the policy's action", xlabel="stored energy (kWh)")
    panels[0].set_ylabel("running peak (kW)" if is_varied.all() else f"peak_{is_varied.argmax()} (kW)")
    title = f"Step {step} (hour {step * scenario.step_hours:g}), net load {net_kw[step]:.2f} kW"
    for k in np.flatnonzero(~is_varied):
        title += f", peak_{k} {'at least ' * int(surrounds[k])}{held_kw[k]:.2f} kW"
    figure.suptitle(title)
    return figure


def critic_against_optimum(critic: Critic, policy: Policy, benchmark: Benchmark) -> Figure:
    """A learned value against the `key`'s V* or Q*, at states that `policy` visits.

    `critic` is as for `Benchmark.critic_error`, and gets the observations as the policy does.
    """
    scenario = benchmark.scenario
    check = Check(critic, benchmark.player(policy), benchmark.episodes, benchmark.key, STATES)
    states, exact, learned = check.states, check.optimal_values, check.answers.taken
    truth = f"{check.letter}*"
    figure = Figure(figsize=(9.5, 4), layout="constrained")
    scatter_axes, error_axes = figure.subplots(1, 2)
    scatter_axes.plot(exact, learned, ".", color=BLUE, markersize=3, alpha=0.4)
    scatter_axes.axline((exact.mean(),) * 2, slope=1, color=GREY, linestyle="--", linewidth=1)
    error = np.sqrt(np.mean((learned - exact) ** 2))
    unit = wording.money_unit(scenario.currency)
    title = f"root mean square difference {wording.figure(error)}"
    scatter_axes.set(xlabel=f"{truth} ({unit})", ylabel=f"critic ({unit})", title=title)
    shade_on_peak(error_axes, scenario)
    error_axes.plot(states.step * scenario.step_hours, learned - exact, ".", color=BLUE, markersize=3, alpha=0.4)
    error_axes.axhline(0, color=GREY, linestyle="--", linewidth=1)
    error_axes.set(
        xlabel="hour (on-peak in grey)", ylabel=f"critic - {truth} ({unit})", title="difference over the episode"
    )
    return figure
