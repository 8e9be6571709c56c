"""How the general method converges as its grid is refined."""

import time
from typing import Any, Literal

from matplotlib.figure import Figure

from batt_env import load_scenario
from batt_env.simulation.render import GREY, line_style
from dp_baseline import separable
from dp_baseline.episodes import Episodes
from dp_baseline.separable.examples import LI_HAIMES_OPTIMUM, LI_HAIMES_STATES, BatteryModel, li_haimes

Study = tuple[dict[str, Any], dict[str, Figure]]

SCHEMES: tuple[Literal["linear", "nearest"], ...] = ("linear", "nearest")
DAYS_IN_MONTH = 30
_PEAK_AXIS = 4
_IDLE_PEAK_KW = 3.2


def li_haimes_by_k() -> Study:
    figure = Figure(figsize=(10, 4), layout="constrained")
    objectives: dict[str, dict[int, float]] = {scheme: {} for scheme in SCHEMES}
    for axes, scheme in zip(figure.subplots(1, 2, sharey=True), SCHEMES, strict=True):
        for index, k in enumerate((5, 10, 20, 50, 200)):
            run = separable.solve(li_haimes(), k, scheme=scheme).simulate()
            objectives[scheme][k] = run.objective[0]
            axes.plot(run.states.ravel(), label=f"k = {k}: J = {run.objective[0]:.3f}", **line_style(index))
        axes.plot(LI_HAIMES_STATES, "ko", label=f"analytic: J = {LI_HAIMES_OPTIMUM:.3f}")
        axes.set(title=f"Li-Haimes example, {scheme} scheme", xlabel="t", ylabel="x(t)", xticks=range(4))
        axes.legend(frameon=False)
    return {"li_haimes_objective": objectives["linear"][200], "li_haimes_by_k": objectives}, {"li_haimes": figure}


def battery_by_k(quick: bool) -> Study:
    scenario = load_scenario("phoenix_day_deterministic")
    model = BatteryModel(scenario)
    ks = (5, 10, 20, 40) if quick else (5, 10, 15, 20, 30, 40, 60, 80, 120, 160)
    found: dict[str, Any] = {"k": ks}
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    panels = dict(zip(("monthly_cost", "peak_kw", "seconds"), figure.subplots(1, 3), strict=True))
    for index, scheme in enumerate(SCHEMES):
        series: dict[str, list[float]] = {name: [] for name in panels}
        found[scheme] = series
        for k in ks:
            began = time.perf_counter()
            solution = separable.solve(model.problem(), k, scheme=scheme, extents={_PEAK_AXIS: (0, _IDLE_PEAK_KW)})
            series["seconds"].append(time.perf_counter() - began)
            run = solution.simulate()
            series["monthly_cost"].append(DAYS_IN_MONTH * run.objective[0])
            on_peak = scenario.tariff.on_peak().nonzero()[0].tolist()
            series["peak_kw"].append(max(model.grid_kw(run.states[t], run.inputs[t], t)[0] for t in on_peak))
        for name, axes in panels.items():
            axes.plot(ks, series[name], marker="o", markersize=4, label=scheme, **line_style(index))
    exact = Episodes(scenario, 1, 0, "scoring").play_hindsight().trace(0)
    found["exact"] = {"monthly_cost": DAYS_IN_MONTH * exact["bill"][-1], "peak_kw": exact["peak_kw"][-1]}
    for name, value in found["exact"].items():
        panels[name].axhline(value, color=GREY, linewidth=1, linestyle=":", label="linear program")
    for axes, label in zip(
        panels.values(), ("cost of 30 days ($)", "on-peak maximum (kW)", "solve time (s)"), strict=True
    ):
        axes.set(xlabel="k, nodes on each axis", ylabel=label)
    panels["seconds"].set(xscale="log", yscale="log")
    panels["monthly_cost"].legend(frameon=False)
    return {"battery_by_k": found}, {"battery_by_k": figure}
