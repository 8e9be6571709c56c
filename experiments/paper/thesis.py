"""What the bill becomes when the running peak is ignored or approximated."""

from typing import Any

import numpy as np

from batt_env import Scenario, load_scenario
from batt_env.simulation.observation import Observer
from dp_baseline import Solution, separable, solve
from dp_baseline.episodes import Episodes, Rollout
from dp_baseline.separable.examples import BatteryModel, risk_averse, uncertain_evening
from experiments.paper.convergence import Study
from experiments.report.figures import dispatch_figure

_IDLE_PEAK_KW = 3.2
_WEATHER_DEVIATIONS = 3.0
_TAIL_SHARE = 0.05


class _Forgetful:
    """Bellman's recursion on energy and weather alone: each step solves its tail as if nothing had been drawn."""

    def __init__(self, optimum: Solution) -> None:
        self._optimum = optimum
        self._peak = Observer(optimum.scenario).names.index("peak")

    def predict(self, observations: np.ndarray, *_: Any) -> tuple[np.ndarray, None]:
        observations[:, self._peak] = 0
        return self._optimum.predict(observations)


def _library_bill(scenario: Scenario, weather: Rollout, p: float | None, k: int) -> float:
    """The true mean bill, on the same days, of the general solver's policy for the maximum or an L_p norm."""
    model = BatteryModel(scenario)
    path = weather.states.weather.transpose(0, 2, 1)
    problem = model.problem(p)
    gaussian, _, _ = scenario.gaussian_parts()
    memory_axis = 1 + len(gaussian.variables)
    top_kw = _IDLE_PEAK_KW * (1 if p is None else 2 ** (1 / p))
    extents = {1: (-_WEATHER_DEVIATIONS, _WEATHER_DEVIATIONS), memory_axis: (0.0, top_kw)}
    noise = np.linalg.pinv(gaussian.B) @ (path[1:] - np.array(gaussian.A) @ path[:-1])
    solution = separable.solve(problem, k, input_k=max(2 * k + 1, 41), noise_points=3, extents=extents)
    run = solution.simulate(noise=noise[:, : problem.noise_size])
    return float(model.problem().objective(run.states, run.inputs).mean())


def measure(quick: bool, seed: int) -> Study:
    bills: dict[str, dict[str, float]] = {}
    figures = {}
    grids = {"deterministic": 20 if quick else 100, "stochastic": 7 if quick else 25}
    for case, name, count in (
        ("deterministic", "phoenix_day_deterministic", 1),
        ("stochastic", "phoenix_day_solar_only", 100 if quick else 2000),
    ):
        scenario = load_scenario(name)
        episodes = Episodes(scenario, count, seed, "scoring")
        optimum = solve(scenario)
        rollouts = {
            "hindsight LP": episodes.play_hindsight(),
            "augmented DP": episodes.play(optimum),
            "DP that forgets the running peak": episodes.play(_Forgetful(optimum)),
            "DP on energy prices alone": episodes.play(solve(scenario.changed(tariff={"demand_price_per_kw": 0}))),
            "idle battery": episodes.play_idle(),
        }
        bills[case] = {name: float(rollout.bills.mean()) for name, rollout in rollouts.items()}
        for p in (None, 2, 4, 8):
            label = "general solver, " + ("maximum" if p is None else f"L_{p} norm")
            bills[case][label] = _library_bill(scenario, rollouts["idle battery"], p, grids[case])
        traces = {name: rollouts[name].trace(0) for name in ("augmented DP", "hindsight LP")}
        figures[f"dispatch_{case}"] = dispatch_figure(scenario, traces)
    return {"thesis": bills, "thesis_k": grids}, figures


def risk_aversion(quick: bool, seed: int) -> Study:
    neutral = BatteryModel(uncertain_evening()).problem()
    found: list[dict[str, Any]] = []
    for aversion in (0.0, 3.0):
        problem = risk_averse(neutral, aversion) if aversion else neutral
        run = separable.solve(problem, 11 if quick else 21, noise_points=9).simulate(1000 if quick else 10_000, seed)
        bills = np.sort(neutral.objective(run.states, run.inputs))
        worst = bills[-round(_TAIL_SHARE * len(bills)) :]
        found.append({"aversion": aversion, "mean_bill": bills.mean(), "mean_of_worst_5_per_cent": worst.mean()})
    return {"risk_aversion": found}, {}
