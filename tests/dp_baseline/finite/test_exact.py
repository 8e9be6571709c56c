"""The exact solver, against brute force over whole histories and against QuantEcon."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from finite_site import HOME, RULES, STEPPED, TOP_THREE, brute_force, finite, nearest_move, small_site
from sites import V0, play

from batt_env import billing
from dp_baseline import Benchmark, solve, tabular

CASES = [(name, seed) for seed, name in enumerate(RULES)]


@pytest.mark.parametrize(("name", "seed"), [*CASES, ("top three", 5), ("top three", 7)])
def test_the_optimum_is_that_over_whole_histories(name, seed):
    lower, upper = solve(finite(seed, name)).bill_bounds
    assert lower == upper == pytest.approx(brute_force(small_site(seed), RULES[name][1]), rel=1e-12)


def test_it_is_so_where_the_level_moves_at_night():
    site = small_site(0, shape=(2, 1, 1))
    assert solve(finite(0, shape=(2, 1, 1))).bill_bounds[0] == pytest.approx(brute_force(site, RULES["top three"][1]))


@pytest.mark.parametrize("seed", [2, 3])
def test_it_is_so_among_few_actions(seed):
    site = small_site(seed)
    expected = brute_force(
        site, RULES["ratchet"][1], lambda _, rung, net_kw: [nearest_move(site, rung, net_kw, a) for a in (-1, 0, 1)]
    )
    key = solve(finite(seed, "ratchet"), discrete_actions=3)
    assert key.is_proved
    assert key.bill_bounds == pytest.approx((expected, expected))


@pytest.mark.parametrize("aversion", [1e-9, 0.5, 400])
def test_an_aversion_to_risk_minimises_the_exponential_utility(aversion):
    expected = brute_force(small_site(1), RULES["top three"][1], aversion=aversion if aversion > 1e-6 else 0)
    assert solve(finite(1), risk_aversion=aversion).bill_bounds == pytest.approx((expected, expected), rel=1e-8)


def test_an_averse_optimum_trades_the_mean_for_the_worst_tenth():
    benchmark = Benchmark(TOP_THREE, 1000, days=3, lattice_kw=1, demand_scale=3)
    neutral = benchmark.score(benchmark.optimum)
    averse = benchmark.score(solve(benchmark.scenario, risk_aversion=0.05))
    assert neutral.bill < averse.bill < averse.worst_tenth_bill < neutral.worst_tenth_bill
    assert neutral.worst_tenth_bill == pytest.approx(np.sort(neutral.episode_bills)[-100:].mean())


@pytest.mark.parametrize(("name", "seed"), CASES[::2])
def test_hindsight_is_the_best_plan_for_each_episode(name, seed):
    benchmark = Benchmark(finite(seed, name), 4)
    states = benchmark.episodes.play_idle().states
    for episode, bill in enumerate(benchmark.hindsight().episode_bills):
        nodes = [(step, 1, states.net_load_kw[step, episode], states.solar_kw[step, episode]) for step in range(7)]
        path = nodes, [[step + 1] for step in range(6)] + [[]]
        assert bill == pytest.approx(brute_force(small_site(seed), RULES[name][1], tree=path))


SETTINGS = [
    ("top three", 1.0, {}),
    ("ratchet", 1.0, {"demand_at_end": True, "discrete_actions": 5}),
    ("a user's", 0.9, {"discrete_actions": 3}),
    ("daily, on some hours", 0.8, {"demand_at_end": True}),
]


@pytest.mark.filterwarnings("ignore:infinite horizon solution methods")
@pytest.mark.parametrize(("name", "gamma", "options"), SETTINGS)
def test_values_of_every_state_and_action_are_quantecons(name, gamma, options):
    markov = pytest.importorskip("quantecon.markov")
    scenario = finite(5, name, shape=(2, 2, 2))
    arrays, key = tabular(scenario, **options), solve(scenario, gamma=gamma, **options)
    states, actions = np.indices(arrays.rewards.shape).reshape(2, -1)
    peer = markov.DiscreteDP(arrays.rewards.ravel(), arrays.transitions, gamma, states, actions)
    values = markov.backward_induction(peer, scenario.steps)[0][0]
    np.testing.assert_allclose(key.value(arrays.observations), values[:-1], atol=1e-10)
    q_values = arrays.rewards + gamma * (arrays.transitions @ values).reshape(arrays.rewards.shape)
    for action in range(q_values.shape[1]):
        found = key.q_value(arrays.observations, arrays.actions[:, action])
        np.testing.assert_allclose(found, q_values[:-1, action], atol=1e-10)
    best = key.predict(arrays.observations)[0]
    np.testing.assert_allclose(key.q_value(arrays.observations, best), values[:-1], atol=1e-9)


@pytest.mark.parametrize(("name", "options"), [(name, options) for name, _, options in SETTINGS[:2]])
def test_the_arrays_are_the_environments(name, options):
    scenario = finite(1, name, shape=(2, 2, 2))
    arrays, env = tabular(scenario, **options), gym.make(V0, scenario=scenario, **options)
    rng = np.random.default_rng(0)
    count = arrays.rewards.shape[1]
    surprises = []
    for seed in range(60):
        state, is_over = arrays.state_of(env.reset(seed=seed)[0]), False
        assert state == 0
        while not is_over:
            action = rng.integers(count)
            observation, reward, is_over, *_ = env.step(arrays.actions[state, action])
            assert reward == pytest.approx(arrays.rewards[state, action])
            chances = arrays.transitions[[state * count + action]].toarray()[0]
            state = arrays.state_of(observation)
            assert chances[state] > 0
            surprises.append(chances[state] - chances @ chances)
    assert abs(np.mean(surprises)) < 3 * np.std(surprises) / np.sqrt(len(surprises))
    np.testing.assert_allclose(arrays.transitions.sum(axis=1), 1)


def test_tables_that_do_not_fit_memory_are_computed_again():
    keywords = {"days": 3, "lattice_kw": 1}
    roomy, cramped = (solve(TOP_THREE, memory_gb=gb, **keywords) for gb in (1, 0.035))
    observations = play(gym.make(TOP_THREE, **keywords), lambda each: roomy.predict(each)[0], seed=0)["observations"]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(cramped)).value(observations), roomy.value(observations))


def test_an_action_is_given_between_rungs_but_no_value():
    key = solve(finite(0))
    observation = gym.make(V0, scenario=finite(0)).reset(seed=0)[0]
    expected = key.predict(observation)[0]
    observation[1] += 0.1
    assert key.predict(observation)[0] == expected
    with pytest.raises(ValueError, match="whole rungs"):
        key.value(observation)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: solve(TOP_THREE, billing={"count": 4}), r"[\d,]+ memories x 13 rungs x 54 .* GB.* raise lattice_kw"),
        (lambda: solve(HOME, risk_aversion=1), "give lattice_kw"),
        (lambda: solve(finite(0), risk_aversion=-1), "greater than or equal to 0"),
        (lambda: solve(finite(0), risk_aversion=1, gamma=0.9), "gamma or risk_aversion"),
        (lambda: Benchmark(finite(0), optimum=solve(finite(0), risk_aversion=1)), "no aversion to risk"),
        (lambda: Benchmark(TOP_THREE, 3000, billing={"count": 4}).hindsight(), "fewer episodes"),
        (lambda: tabular(HOME), "only a finite task"),
        (lambda: tabular(TOP_THREE), "too large for arrays"),
        (lambda: tabular(finite(0), hide_peak=True), "whole simulated state"),
    ],
)
def test_what_cannot_be_solved_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_task_too_large_to_solve_is_scored_against_hindsight():
    benchmark = Benchmark(HOME, 2, billing=billing.top_peaks(4, STEPPED), lattice_kw=0.5)
    assert benchmark.reference == "hindsight"
    assert "raise lattice_kw" in benchmark.notes[0]
    assert Benchmark(HOME, 2, billing=billing.top_peaks(3, STEPPED), lattice_kw=0.5).reference == "optimum"
