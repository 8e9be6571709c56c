import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import dp_baseline
from batt_env import load_scenario
from dp_baseline import separable as sep
from dp_baseline.separable.examples import LI_HAIMES_STATES, BatteryModel, li_haimes, risk_averse, uncertain_evening

both_schemes = pytest.mark.parametrize("scheme", ["linear", "nearest"])
H = 0.7
TABLE_I = {
    (0, 0, 0): 0,
    (0, 0, 1): 0.5,
    (0, 1, 0): 2,
    (0, 1, -1): 2.5,
    (1, 0, -1): 0.5,
    (1, 0, 0): 0,
    (1, -1, 0): -1,
    (1, -1, 1): -1.5,
}
COUNTEREXAMPLE = sep.Problem(
    lambda x, u, t: x + u,
    sep.total(lambda x, u, t: (-1, 1, -0.5)[t] * u) + sep.maximum(lambda x, u, t: x, lambda x: x),
    initial_state=0,
    horizon=3,
    input_choices=[-H, 0, H],
    state_bounds=(0, H),
)


def enumerate_feasible(problem):
    for inputs in itertools.product(problem.input_choices, repeat=problem.horizon):
        states = [problem.start]
        for t, u in enumerate(inputs):
            states.append(np.array(problem.dynamics(states[-1], np.reshape(u, (-1, 1)), t)))
        if problem.state_bounds[0] <= np.min(states) and np.max(states) <= problem.state_bounds[1]:
            yield inputs, problem.objective(np.array(states)[..., 0], inputs)


def test_all_eight_rows_of_table_one():
    rows = {tuple(round(u / H) for u in inputs): value / H for inputs, value in enumerate_feasible(COUNTEREXAMPLE)}
    assert rows == pytest.approx(TABLE_I)


@both_schemes
def test_the_principle_of_optimality_fails_without_the_running_maximum(scheme):
    whole, tail = (sep.solve(each, scheme=scheme) for each in (COUNTEREXAMPLE, COUNTEREXAMPLE.tail(2, 0)))
    assert whole.value == pytest.approx(-1.5 * H)
    assert whole.simulate().inputs.ravel().tolist() == [H, -H, H]
    assert (tail.value, tail.policy([0], 2)[0]) == (0, 0)
    assert whole.policy([0, H], 2)[0] == H


def test_the_stochastic_counterexample():
    problem = sep.Problem(
        lambda x, u, t, v: ndtr(v), sep.total(lambda x, u, t: -u), 0, 2, input_choices=[0, 1], noise_size=1
    )
    solution = sep.solve(problem)
    states = solution.simulate(1000).states[:-1]
    papers_inputs = (states < 1).astype(float)
    assert solution.value == pytest.approx(-2)
    assert (problem.objective(np.concatenate([states, states[:1]]), papers_inputs) == -2).all()
    # From x = 1, which has probability zero, the paper's policy gives 0 and is beaten.
    assert sep.solve(problem.tail(1, 1.0)).value == pytest.approx(-1)
    assert problem.objective([1, 0.5], [0], first_step=1) == 0


def test_li_haimes():
    problem = li_haimes()
    assert problem.objective(LI_HAIMES_STATES, [1.5638699, 1.105823, 1.4871604]) == pytest.approx(74.767439, abs=1e-5)
    solution = sep.solve(problem, 200)
    run = solution.simulate()
    assert f"{solution.value:.3g}" == f"{run.objective[0]:.3g}" == "74.8"
    np.testing.assert_allclose(run.states.ravel(), LI_HAIMES_STATES, rtol=0.01)
    assert sep.solve(problem, 200, scheme="nearest").simulate().objective[0] == pytest.approx(74.767439, rel=0.002)


@both_schemes
@pytest.mark.parametrize("seed", range(12))
def test_brute_force_on_small_random_problems(seed, scheme):
    rng = np.random.default_rng(seed)
    a, b, drift = rng.normal(size=(4, 2)), rng.normal(size=(4, 2)), rng.integers(-1, 2, (4, 2, 1))
    sums, peak = sep.total(lambda x, u, t: a[t] @ x + b[t] @ u), sep.maximum(lambda x, u, t: x[0] - u[1], window={1, 2})
    visits = sep.count_visits(lambda x, u, t: x[1] > 0)
    objective = [sums + peak, sums + peak * visits, sums + sep.variance(lambda x, t: x[0])][seed % 3]
    choices = [(0, 0), (1, 0), (-1, 1), (0, -1), (1, 1), (-1, -1)]
    problem = sep.Problem(
        lambda x, u, t: x + u + drift[t], objective, [0, 0], 4, input_choices=choices, state_bounds=(-2, 2)
    )
    best, solution = min(value for _, value in enumerate_feasible(problem)), sep.solve(problem, scheme=scheme)
    assert (solution.value, solution.simulate().objective[0]) == pytest.approx((best, best))


def test_linear_quadratic_gaussian_against_riccati():
    a, b, noise = np.array([[0.6, 0.3], [-0.2, 0.5]]), np.array([[0.2], [0.6]]), np.array([[0.1], [0.2]])
    start, cost_matrix, constant = np.array([1.0, -0.5]), np.eye(2), 0.0
    for _ in range(4):
        constant += (noise.T @ cost_matrix @ noise).item()
        gain = np.linalg.solve(0.5 + b.T @ cost_matrix @ b, b.T @ cost_matrix @ a)
        cost_matrix = np.eye(2) + a.T @ cost_matrix @ (a - b @ gain)
    exact = start @ cost_matrix @ start + constant
    objective = sep.total(lambda x, u, t: (x**2).sum(axis=0) + 0.5 * u**2, lambda x: (x**2).sum(axis=0))
    problem = sep.Problem(lambda x, u, t, v: a @ x + b @ u + noise @ v, objective, start, 4, (-1, 1), noise_size=1)
    rough, solution = sep.solve(problem, 15), sep.solve(problem, 61)
    assert abs(solution.value - exact) < min(0.003 * exact, abs(rough.value - exact) / 5)
    assert solution.policy(start, 0) == pytest.approx(-gain @ start, abs=0.035)
    assert solution.simulate(3000).objective.mean() == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("epsilon", [0.1, 1e-4])
def test_the_compact_set_is_left_with_chance_epsilon(epsilon):
    walk = sep.Problem(lambda x, u, t, v: x + v, sep.total(lambda x, u, t: x**2), 0, 3, input_choices=[0], noise_size=1)
    solution = sep.solve(walk, epsilon=epsilon)
    assert [solution.axes(t)[0][-1] for t in (1, 2)] == pytest.approx(ndtri(1 - epsilon / 2) * np.array([1, 2]))


@both_schemes
def test_the_policy_is_feasible_for_the_original_problem_on_a_rough_grid(scheme):
    climb = sep.total(lambda x, u, t: -x[0])
    problem = sep.Problem(lambda x, u, t: 1.13 * x + u, climb, 0.1, 9, (-1, 1), constraint=lambda x, t: abs(x[0]) <= 2)
    solution = sep.solve(problem, 4, scheme=scheme, input_k=21)
    assert 1.8 < solution.simulate().states.max() <= 2
    states = np.linspace(-2, 2, 50)[None]
    assert (abs(1.13 * states + solution.policy(states, 5)) <= 2).all()


def test_the_battery_converges_to_the_fast_solvers_answer():
    scenario = load_scenario("phoenix_day_deterministic")
    exact, problem = dp_baseline.solve(scenario).bill_bounds[1], BatteryModel(scenario).problem()
    errors = np.array([sep.solve(problem, k, extents={4: (0, 3.2)}).value - exact for k in (10, 20, 40, 80)])
    assert (errors > 0).all()
    assert (errors[1:] < 0.6 * errors[:-1]).all()  # in proportion to the spacing
    assert errors[-1] < 0.025


def test_the_stochastic_battery_agrees_with_the_fast_solver():
    scenario = uncertain_evening()
    value = sep.solve(BatteryModel(scenario).problem(), 41, noise_points=15).value
    assert value == pytest.approx(dp_baseline.solve(scenario, "coarse").bill_bounds[1], abs=0.01)


def test_risk_aversion_trades_mean_for_tail():
    neutral = BatteryModel(uncertain_evening()).problem()
    runs = (sep.solve(each, 13, noise_points=9).simulate(3000) for each in (neutral, risk_averse(neutral, 3)))
    plain, careful = (np.sort(neutral.objective(run.states, run.inputs)) for run in runs)
    assert careful.mean() > plain.mean() + 0.03
    assert careful[-150:].mean() < plain[-150:].mean() - 0.1


def test_infeasible_and_oversized_problems_are_refused_with_their_size():
    drift = sep.Problem(lambda x, u, t: x + u, sep.total(lambda x, u, t: u), 0, 9, (1, 2), state_bounds=(0, 3))
    with pytest.raises(sep.InfeasibleError, match=r"infeasible.* nodes .*step 3.*50 inputs"):
        sep.solve(drift)
    noisy = replace(drift, dynamics=lambda x, u, t, v: u + v, horizon=1, noise_size=1)
    with pytest.raises(sep.InfeasibleError, match="infeasible on a grid of 1 nodes"):
        sep.solve(noisy)
    wide = sep.Problem(lambda x, u, t: x + u, sep.total(lambda x, u, t: u), [0] * 8, 3, (0, 1))
    with pytest.raises(ValueError, match="too large: step 1 has 50 x 50 x .* GB"):
        sep.solve(wide)
    with pytest.raises(ValueError, match="too large: .* transitions"):
        sep.solve(replace(wide, initial_state=[0]), 100_000)
    with pytest.raises(ValueError, match="too large: .* inputs"):
        sep.solve(replace(wide, input_bounds=([0] * 8, [1] * 8)))
    with pytest.raises(ValueError, match="objective is nan at step"):
        sep.solve(replace(drift, horizon=1, objective=sep.total(lambda x, u, t: np.sqrt(-u))))


def test_the_days_worst_step_is_refused_before_the_work_is_done():
    day = BatteryModel(load_scenario("phoenix_day"))
    worst = replace(day.problem(), objective=sep.maximum(day.grid_kw))
    reports = []
    with pytest.raises(ValueError, match=r"step 1 has [\d,]+ nodes on 5 axes.* in all.* Lower k"):
        sep.solve(worst, 20, progress=lambda *report: reports.append(report))
    assert reports == [(0, 96)]


def test_progress_rises_to_its_total():
    reports = []
    sep.solve(li_haimes(), 5, progress=lambda *report: reports.append(report))
    assert reports == [(done, 6) for done in (0, 1, 2, 4, 5, 6)]
