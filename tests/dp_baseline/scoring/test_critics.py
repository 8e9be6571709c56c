import gymnasium as gym
import numpy as np
import pytest
from market_site import market_site
from recorded_site import fitted
from sites import V0, random_scenario

from agents import Idle, aids
from batt_env.simulation.observation import Observer
from dp_baseline import Benchmark, plots, solve

SETTING = {"discrete_actions": 5, "demand_at_end": True, "gamma": 0.95}


def wandering(seed=0, count=5):
    rng = np.random.default_rng(seed)
    return lambda observation: rng.integers(count)


@pytest.fixture(scope="module")
def benchmark():
    return Benchmark(V0, 40, **SETTING)


@pytest.fixture(scope="module")
def key():
    return solve(V0, **SETTING)


def test_every_form_of_the_key_has_no_error(benchmark, key):
    for critic, against in ((key.value, "V*"), (key.q_values, "Q*"), (key.q_value, "Q*")):
        result = benchmark.critic_error(critic, wandering())
        assert (result.against, result.best_action_share) == (against, 1.0 if against == "Q*" else None)
        assert result.error < 1e-5
    assert benchmark.critic_error(solve(V0).value, wandering()).error > 0.1


def test_an_error_is_found_at_its_time_of_day(benchmark, key):
    def wrong_after_noon(batch):
        values = key.q_values(batch)
        late = batch[:, 0] >= 0.5
        values[late] = values[late].mean(axis=1, keepdims=True) * 2 - values[late]
        return values

    low = benchmark.critic_error(lambda batch: key.value(batch) - 0.23 * (batch[:, 0] >= 0.5), key)
    np.testing.assert_allclose(low.by_time_of_day["bias"], [0] * 24 + [-0.23] * 24, atol=1e-5)
    assert (low.bias, low.error) == pytest.approx((-0.115, 0.23 * 0.5**0.5), abs=0.01)
    result = benchmark.critic_error(wrong_after_noon, wandering())
    shares = result.by_time_of_day["best_action_share"]
    assert shares[:11.9].min() == 1
    assert shares[12.0:].max() < 0.05
    assert result.best_action_share == pytest.approx(0.5, abs=0.04)
    assert result.action_regret > 0.01
    assert "best action in" in str(result)


def test_a_q_critic_is_judged_at_the_actions_taken_even_if_clipped(benchmark, key):
    def critic(batch):
        return key.q_values(batch) + np.arange(5)

    assert benchmark.critic_error(critic, lambda _: 1).bias == pytest.approx(1)
    wrapped = benchmark.with_wrappers([gym.wrappers.RecordEpisodeStatistics])
    assert wrapped.critic_error(critic, lambda _: 4).bias == pytest.approx(4)


def test_a_continuous_q_critic_and_a_torch_module(v0_optimum):
    benchmark = Benchmark(V0, 20)
    result = benchmark.critic_error(lambda batch, shares: v0_optimum.q_value(batch, shares) + 0.1, lambda _: 0.2)
    assert (result.bias, result.error, result.best_action_share) == pytest.approx((0.1, 0.1, 1), abs=1e-5)
    torch = pytest.importorskip("torch")

    class Q(torch.nn.Module):
        def forward(self, observations, actions):
            return torch.cat([observations, actions], dim=1).sum(dim=1, keepdim=True)

    expected = benchmark.critic_error(lambda batch, shares: batch.sum(axis=1) + shares[:, 0], lambda _: 0.2)
    assert benchmark.critic_error(Q(), lambda _: 0.2).error == pytest.approx(expected.error, rel=1e-5)


@pytest.mark.parametrize("gamma", [1.0, 0.8])
def test_against_the_policys_own_value(gamma):
    """With no demand charge, net metering and a linear sun, an idle battery's value has a closed form."""
    scenario = random_scenario(0, charges=0)
    prices = np.array(scenario.tariff.import_price_per_kwh)
    scenario = scenario.changed(tariff={"export_price_per_kwh": prices})
    scenario = scenario.replace(solar=scenario.solar.replace(mean_kw=[20.0] * 12, max_kw=40))
    observer = Observer(scenario)

    def idle_value(batch):
        states = observer.decode(batch)
        ahead = np.arange(12) - states.step[:, None]
        weather = states.weather * scenario.weather.A[0][0] ** ahead.clip(0)
        net_kw = np.array(scenario.load.mean_kw) - 20 - np.array(scenario.solar.std_kw) * weather
        return -(net_kw * prices * scenario.step_hours * gamma ** ahead.clip(0) * (ahead >= 0)).sum(axis=1)

    benchmark = Benchmark(scenario, 50, gamma=gamma)
    own = benchmark.critic_error(idle_value, Idle(scenario), against="policy")
    assert own.error < 1e-3 < 0.05 < benchmark.critic_error(idle_value, Idle(scenario)).error
    shifted = benchmark.critic_error(lambda batch, _: idle_value(batch) + 0.1, Idle(scenario), against="policy")
    assert (shifted.against, shifted.bias) == ("the policy's own Q", pytest.approx(0.1, abs=1e-3))


def test_the_noise_of_a_sampling_policys_returns_is_no_error_of_its_critic():
    """At one price, with a lossless battery that is never full or empty, random actions earn nothing on average."""
    scenario = random_scenario(0, charges=0, stochastic=False).changed(
        battery={"capacity_kwh": 200, "max_charge_kw": 4, "max_discharge_kw": 4},
        tariff={"import_price_per_kwh": 0.2, "export_price_per_kwh": 0.2},
        start={"energy_kwh": 100},
    )
    process = scenario.process
    net_kw = process.power(np.arange(12), process.typical_weather()).net_load_kw
    values = -0.2 * scenario.step_hours * net_kw[::-1].cumsum()[::-1]
    rng = np.random.default_rng(0)

    def policy(batch):
        return rng.uniform(-1, 1, len(batch))

    policy.batched = True
    noise = 0.2 * scenario.step_hours * 4 * (6.5 / 3 / 8) ** 0.5
    result = Benchmark(scenario, 50).critic_error(
        lambda batch: values[np.rint(batch[:, 0] * 12).astype(int)], policy, against="policy"
    )
    assert result.error < 0.35 * noise


def test_the_critic_gets_the_agents_view_whoever_plays(v0_optimum):
    result = Benchmark(V0, 10, hide_peak=True).critic_error(lambda batch: batch @ np.zeros(11), v0_optimum)
    assert "sees less" in result.notes[0]
    forecasting = Benchmark(V0, 10, forecast_steps=2)
    assert forecasting.critic_error(forecasting.key.value, v0_optimum).error < 1e-5


def test_under_day_ahead_prices_each_month_has_its_key():
    scenario = market_site()
    benchmark = Benchmark(scenario, 2, optimum=solve(scenario, "coarse"), discrete_actions=3)
    result = benchmark.critic_error(lambda batch: benchmark.key.q_values(batch) + 1, wandering(count=3))
    assert (result.bias, result.error) == pytest.approx((1, 1), abs=1e-3)
    assert "knows each month's" in result.notes[0]


def test_the_plots_use_the_benchmarks_own_key(benchmark, key):
    figure = plots.critic_against_optimum(lambda batch: key.q_values(batch) + 0.25, wandering(), benchmark)
    assert figure.axes[0].get_title().endswith("0.25")
    assert figure.axes[0].get_xlabel().startswith("Q*")
    own, best, regret = (axes.collections[0].get_array() for axes in plots.action_map(key, benchmark).axes[:3])
    np.testing.assert_allclose(own, best, atol=1e-5)
    assert regret.max() < 1e-4


def test_what_would_be_misread_is_refused(v0_optimum):
    benchmark = Benchmark(V0, 5)
    aided = benchmark.with_wrappers([aids.aim_at_draw])
    assert aided.critic_error(v0_optimum.value, lambda _: 0.0).error < 1e-5
    for check, cause in (
        (lambda: aided.critic_error(v0_optimum.q_value, lambda _: 0.0), "a wrapper changes the actions"),
        (lambda: aided.critic_error(v0_optimum.value, v0_optimum), "stays out of the wrappers"),
        (lambda: benchmark.critic_error(lambda batch: batch, v0_optimum), "discrete_actions="),
        (lambda: benchmark.critic_error(lambda batch: batch[:, 0] * np.nan, v0_optimum), "NaN"),
        (lambda: benchmark.critic_error(v0_optimum.value, v0_optimum, against="best"), "'optimum' or 'policy'"),
        (lambda: Benchmark(fitted(), replay=True).critic_error(np.sum, np.sum), "recorded days"),
    ):
        with pytest.raises(ValueError, match=cause):
            check()
