"""The answer key for a discount, a charge paid at the end, and few actions."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from market_site import market_site
from real_time_site import random_priced_scenario
from sites import (
    LAYOUTS,
    V0,
    assert_is_the_mean_of,
    chain_paths,
    demand_cost,
    idle_net_load_kw,
    play,
    random_chain_scenario,
    random_scenario,
    returns_in_a_plain_loop,
    tree_optimum,
    wild_policy,
    with_two_charges,
    with_windows,
)

from batt_env import Connection, Tier, load_scenario
from dp_baseline import Benchmark, Resolution, score, solve


def acting(key):
    return lambda observation: key.predict(observation)[0]


def small_chain(seed, steps=4):
    """With no charge, one or two, on hours that may begin late and end early."""
    scenario = random_chain_scenario(seed, steps)
    if seed % 4 == 3:
        return with_two_charges(scenario, seed, LAYOUTS[seed // 4 % 4])
    return with_windows(scenario, seed, seed % 4 > 0)


@pytest.mark.parametrize("seed", range(16))
def test_discounted_bounds_hold_the_trees_optimum(seed):
    scenario = small_chain(seed)
    setting = {"gamma": (0.5, 0.9, 0.0, 0.99, 0.7)[seed % 5], "demand_at_end": seed % 3 == 0}
    key = solve(scenario, "default" if seed % 2 else "coarse", **setting)
    exact = tree_optimum(scenario, chain_paths(scenario)[0], **setting)
    lower, upper = key.bill_bounds
    assert lower - 1e-8 <= exact <= upper + 1e-8
    assert upper - lower < 0.01
    first = gym.make(V0, scenario=scenario).reset()[0]
    assert key.value(first) == pytest.approx(-exact, abs=0.01)
    returns = returns_in_a_plain_loop(V0, acting(key), 4000, scenario=scenario, **setting)
    assert_is_the_mean_of(returns, -exact, slack=0.01)


@pytest.mark.parametrize("demand_at_end", [False, True])
@pytest.mark.parametrize("gamma", [0.9, 0.99])
@pytest.mark.parametrize("self_discharge", [None, 0.0], ids=["as shipped", "where it would rest"])
def test_the_discounted_known_day_is_the_lps(gamma, demand_at_end, self_discharge):
    changes = {} if self_discharge is None else {"battery": {"self_discharge_per_hour": self_discharge}}
    scenario = load_scenario("phoenix_day_deterministic").changed(start={"peak_kw": 0.3}, **changes)
    path = [(step - 1 if step else None, step, 1.0, net_kw) for step, net_kw in enumerate(idle_net_load_kw(scenario))]
    exact = tree_optimum(scenario, path, gamma, demand_at_end)
    key = solve(scenario, "coarse", gamma=gamma, demand_at_end=demand_at_end)
    assert key.bill_bounds[0] - 1e-7 <= exact <= key.bill_bounds[1] + 1e-7
    (earned,) = returns_in_a_plain_loop(V0, acting(key), 1, gamma, scenario=scenario, demand_at_end=demand_at_end)
    assert earned == pytest.approx(-exact, abs=0.005)


def brute_force_q(scenario, count, gamma, demand_at_end):
    """Of each first action, over every later action and path."""
    nodes, _ = chain_paths(scenario)
    battery, tariff, hours = scenario.battery, scenario.tariff, scenario.step_hours
    kept = (1 - battery.self_discharge_per_hour) ** hours

    def charge(peaks_kw):
        return sum(map(demand_cost, tariff.demand_charges, peaks_kw))

    def q_values(node, energy_kwh, peaks_kw):
        _, step, chance, net_kw = nodes[node]
        for share in np.linspace(-1, 1, count):
            if share > 0:
                added_kwh = share * battery.max_charge_kw * hours * battery.charge_efficiency
                added_kwh = min(added_kwh, battery.capacity_kwh / kept - energy_kwh)
                drawn_kw = net_kw + added_kwh / hours / battery.charge_efficiency
            else:
                added_kwh = max(share * battery.max_discharge_kw * hours / battery.discharge_efficiency, -energy_kwh)
                drawn_kw = net_kw + added_kwh / hours * battery.discharge_efficiency
            pairs = zip(peaks_kw, tariff.demand_charges, strict=True)
            after_kw = [max(peak_kw, drawn_kw) if each.active[step] else peak_kw for peak_kw, each in pairs]
            prices = tariff.import_price_per_kwh if drawn_kw > 0 else tariff.export_price_per_kwh
            value = -hours * drawn_kw * prices[step]
            if not demand_at_end:
                value -= charge(after_kw) - charge(peaks_kw)
            elif step == scenario.steps - 1:
                value -= charge(after_kw) - charge(start_kw)
            for child in (index for index, each in enumerate(nodes) if each[0] == node):
                best = max(q_values(child, kept * (energy_kwh + added_kwh), after_kw))
                value += gamma * nodes[child][2] / chance * best
            yield value

    start_kw = [scenario.start.peak_kw] * len(tariff.demand_charges)
    return np.array(list(q_values(0, scenario.start.energy_kwh, start_kw)))


@pytest.mark.parametrize("seed", range(12))
def test_few_actions_give_what_brute_force_gives(seed):
    scenario = small_chain(seed, steps=3 + seed % 2)
    count, gamma, demand_at_end = (5, 3)[seed % 2], (1.0, 0.8, 1.0)[seed % 3], seed % 5 < 2
    key = solve(scenario, discrete_actions=count, gamma=gamma, demand_at_end=demand_at_end)
    exact = brute_force_q(scenario, count, gamma, demand_at_end)
    first = gym.make(V0, scenario=scenario).reset()[0]
    np.testing.assert_allclose(key.q_values(first), exact, atol=2e-3)
    assert key.value(first) == pytest.approx(exact.max(), abs=2e-3)
    assert key.bill_bounds[0] <= -exact.max() + 1e-7 <= key.bill_bounds[1] + 2e-7
    assert key.measured_value.value == pytest.approx(exact.max(), abs=2e-3)
    assert not key.is_proved


@pytest.mark.parametrize("seed", range(4))
def test_behind_a_connection_no_sequence_of_few_actions_does_better(seed):
    scenario = random_scenario(seed, steps=4, stochastic=False)
    prices = np.array(scenario.tariff.import_price_per_kwh) - 0.12 * (seed % 2)  # some are negative
    scenario = scenario.changed(
        battery={"wear_cost_per_kwh": 0.01},
        tariff={"import_price_per_kwh": prices, "export_price_per_kwh": prices - 0.02},
        connection=Connection(max_import_kw=3.5, max_export_kw=0.5),
    )
    plans = np.array(list(itertools.product(range(5), repeat=4)))
    columns = iter(plans.T)
    options = {"scenario": scenario, "discrete_actions": 5}
    best = returns_in_a_plain_loop(V0, lambda _: next(columns), len(plans), **options).max()
    key = solve(scenario, discrete_actions=5)
    assert returns_in_a_plain_loop(V0, acting(key), 1, **options) == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize(
    "setting",
    [
        {"demand_at_end": True},
        {"gamma": 0.95},
        {"discrete_actions": 5},
        {"discrete_actions": 21, "demand_at_end": True, "gamma": 0.99},
    ],
    ids=str,
)
def test_on_the_day_values_are_the_mean_returns(setting):
    key = solve(V0, **setting)
    options = {name: value for name, value in setting.items() if name != "gamma"}
    env = gym.make(V0, **options)
    env.action_space.seed(0)
    observations = play(env, lambda _: env.action_space.sample(), seed=0)["observations"]
    action = 1 if "discrete_actions" in setting else -0.5
    # At step 30 the peak is far above the optimum's own, between sparse nodes, where its policy loses up to a cent.
    for step, slack in ((0, 0.004), (30, 0.012), (44, 1e-3)):
        seen = observations[step]
        returns = returns_in_a_plain_loop(V0, acting(key), 1500, start=seen, **setting)
        assert_is_the_mean_of(returns, key.value(seen), slack)
        returns = returns_in_a_plain_loop(V0, acting(key), 1500, start=seen, first_action=action, **setting)
        assert_is_the_mean_of(returns, key.q_value(seen, action), slack)
    assert key.value(observations[-1]) == 0


def test_under_real_time_prices_the_value_is_the_mean_return():
    scenario = random_priced_scenario(0)
    setting = {"discrete_actions": 5, "demand_at_end": True, "gamma": 0.9}
    key = solve(scenario, **setting)
    returns = returns_in_a_plain_loop(V0, acting(key), 20_000, scenario=scenario, **setting)
    assert_is_the_mean_of(returns, key.value(gym.make(V0, scenario=scenario).reset()[0]), slack=0.005)


def test_under_day_ahead_prices_each_months_value_is_its_mean_return():
    scenario = market_site()
    setting = {"discrete_actions": 5, "demand_at_end": True, "gamma": 0.98}
    key = solve(scenario, "coarse", **setting)
    env = gym.make(V0, scenario=scenario, discrete_actions=5, demand_at_end=True)
    episode = play(env, acting(key), seed=0)
    paid = {name: episode[name] for name in ("import_price_per_kwh", "export_price_per_kwh")}
    month = scenario.replace(market=None, tariff=scenario.tariff.replace(**paid))
    returns = returns_in_a_plain_loop(V0, acting(solve(month, "coarse", **setting)), 2000, scenario=month, **setting)
    first = episode["observations"][0]
    assert_is_the_mean_of(returns, key.value(first), slack=0.01 * abs(returns.mean()))
    assert key.q_values(first).max() == pytest.approx(key.value(first))


@pytest.mark.parametrize(("count", "at_least"), [(5, 0.79), (11, 0.9), (21, 0.95)])
def test_a_score_keeps_its_scale_and_reports_the_ceiling(count, at_least):
    key = solve(V0, discrete_actions=count)
    result = score(lambda batch: key.predict(batch)[0], episodes=50, discrete_actions=count)
    assert result.ceiling == pytest.approx(result.score)
    assert f"scores {result.ceiling:.4f}" in str(result)
    benchmark = Benchmark(V0, 1000, discrete_actions=count, gamma=0.5)
    assert at_least < benchmark.score(key).score == pytest.approx(benchmark.ceiling)
    assert benchmark.score(benchmark.optimum).score == 1
    assert score(key, episodes=50).ceiling is None


def test_a_key_in_another_setting_never_becomes_the_scale(v0_optimum):
    benchmark = Benchmark(V0, 100)
    assert benchmark.score(solve(V0, gamma=0.9)).score < 0.7
    assert benchmark.score(solve(V0, demand_at_end=True)).score == 1
    late = play(gym.make(V0), wild_policy(0), seed=0)["observations"][40]
    assert (
        benchmark.optimum.value(late) == v0_optimum.value(late) > Benchmark(V0, 5, demand_at_end=True).key.value(late)
    )
    with pytest.raises(ValueError, match="optimum= takes no other"):
        Benchmark(V0, 5, optimum=solve(V0, gamma=0.9))


def test_an_index_is_never_taken_for_a_share(v0_optimum):
    key = solve(V0, discrete_actions=21)
    batch = play(gym.make(V0), wild_policy(0), seed=0)["observations"][28:31]
    indices = np.array([0, 1, 17])
    np.testing.assert_array_equal(key.q_value(batch, indices), key.q_values(batch)[range(3), indices])
    np.testing.assert_array_equal(key.q_value(batch, key.predict(batch)[0]), key.value(batch))
    assert key.predict(batch[0])[0] in gym.spaces.Discrete(21)
    for action, cause in ((0.5, "could be a share"), (1.0, "could be a share"), (21, "got 21"), (-1, "got -1")):
        with pytest.raises(ValueError, match=cause):
            key.q_value(batch, action)
    with pytest.raises(ValueError, match="looks like an index"):
        v0_optimum.q_value(batch, indices)
    for doubtful in (indices.astype(float), np.int64(1)):
        with pytest.warns(UserWarning, match="read as shares"):
            v0_optimum.q_value(batch, doubtful)
    np.testing.assert_array_equal(v0_optimum.q_value(batch, [-1, 0, 1]), v0_optimum.q_value(batch, [-1.0, 0.0, 1.0]))
    with pytest.raises(ValueError, match="cannot be listed"):
        v0_optimum.q_values(batch)


def test_another_view_is_converted_or_refused(v0_optimum):
    def seen(wrap=lambda env: env, **options):
        return play(wrap(gym.make(V0, **options)), wild_policy(0), seed=0)["observations"]

    np.testing.assert_array_equal(solve(V0, forecast_steps=2).value(seen(forecast_steps=2)), v0_optimum.value(seen()))
    for observation in seen(hide_weather=True, forecast_steps=1)[1:]:
        with pytest.raises(ValueError, match="another view"):
            v0_optimum.value(observation)
    with pytest.raises(ValueError, match="another view|time must lie"):
        v0_optimum.predict(seen(gym.wrappers.NormalizeObservation))
    for options in ({"hide_peak": True}, {"forecast_steps": 2}):
        with pytest.raises(ValueError, match="12 numbers"):
            v0_optimum.value(seen(**options))
    with pytest.warns(UserWarning, match="unless you made it up"):
        v0_optimum.predict(np.zeros(12))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"gamma": 1.01}, "gamma"),
        ({"gamma": np.nan}, "gamma"),
        ({"discrete_actions": 4}, "odd"),
        ({"discrete_actions": 5, "tolerance": 0.01}, "few actions"),
        ({"hide_peak": True}, "whole state"),
        ({"random_start": True}, "scenario's start"),
        ({"gama": 0.9}, "Did you mean 'gamma'"),
    ],
)
def test_what_has_no_key_is_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        solve(V0, **keywords)


def test_a_discount_needs_a_charge_that_is_convex_wherever_the_peak_passes():
    day = load_scenario("phoenix_day_deterministic")
    tiers = [Tier(price_per_kw=0.6), Tier(from_kw=0.1, price_per_kw=0.3)]
    scenario = day.changed(tariff={"demand_charges": [day.tariff.demand_charges[0].replace(tiers=tiers)]})
    with pytest.raises(ValueError, match="under a discount"):
        solve(scenario, "coarse", gamma=0.99)
    key = solve(scenario, "coarse", gamma=0.99, demand_at_end=True)
    (earned,) = returns_in_a_plain_loop(V0, acting(key), 1, 0.99, scenario=scenario, demand_at_end=True)
    assert key.bill_bounds[0] - 1e-7 <= -earned <= key.bill_bounds[1] + 1e-3


def test_each_setting_has_its_own_cache_entry():
    resolution = Resolution(energy_nodes=33, peak_nodes=9, weather_nodes=(5,))
    settings = [{}, {"gamma": 0.9}, {"gamma": 0.9, "demand_at_end": True}, {"discrete_actions": 3}]
    for setting in settings * 2:
        bounds = (solve(random_scenario(0), resolution, cache=cache, **setting).bill_bounds for cache in (True, False))
        assert next(bounds) == next(bounds)


@pytest.mark.long
def test_on_the_month_few_actions_earn_their_value():
    month = "BatteryDemandChargeMonth-v0"
    setting = {"discrete_actions": 11, "gamma": 0.999}
    key = solve(month, **setting)
    value = key.value(gym.make(month).reset()[0])
    assert_is_the_mean_of(returns_in_a_plain_loop(month, acting(key), 600, **setting), value, slack=0.1)
    assert key.measured_value.value == pytest.approx(value, rel=0.01)
