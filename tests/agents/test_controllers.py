import numpy as np
import pytest
from sites import V0, idle_net_load_kw, path_optimum, random_scenario

from agents import MPC, Idle, Random, SelfConsumption, ThresholdRule
from batt_env import Battery, Connection
from batt_env.io import fit_site, read_meter, read_tariff
from dp_baseline import Benchmark, solve
from dp_baseline.episodes import Episodes


def test_the_baselines_score_as_an_independent_prototype_did(v0_optimum):
    benchmark = Benchmark(V0, 200, optimum=v0_optimum)
    scenario = benchmark.scenario
    assert benchmark.score(Idle(scenario)).score == 0
    assert benchmark.score(Random(scenario)).score < 0
    assert benchmark.score(ThresholdRule.tuned(scenario)).score == pytest.approx(0.89, abs=0.03)
    assert benchmark.score(MPC(scenario)).score == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_mpc_is_optimal_when_nothing_is_uncertain(seed):
    scenario = random_scenario(seed, charges=seed % 4, stochastic=False)
    bill = Episodes(scenario, 1, 0, "scoring").play(MPC(scenario)).bills[0]
    assert bill == pytest.approx(path_optimum(scenario, idle_net_load_kw(scenario)), abs=1e-5)


def test_the_rule_holds_the_draw_at_its_threshold():
    episodes = Episodes("BatteryDemandChargeDeterministic-v0", 1, 0, "scoring")
    trace = episodes.play(ThresholdRule(episodes.scenario, [1.0])).trace(0)
    np.testing.assert_allclose(trace["grid_kw"][32:41], 1.0, atol=1e-5)
    assert trace["energy_kwh"][[26, -1]] == pytest.approx([8, 0], abs=1e-6)


def test_tuning_and_scoring_share_no_episode():
    tuning, scoring = (Episodes(V0, 200_000, 0, purpose).seeds for purpose in ("tuning", "scoring"))
    assert not set(tuning) & set(scoring)
    assert not set(scoring) & set(Episodes(V0, 200_000, 1, "scoring").seeds)


def test_the_rule_fills_from_the_grid_only_when_and_as_far_as_it_is_told():
    episodes = Episodes("BatteryDemandChargeDeterministic-v0", 1, 0, "scoring")
    rule = ThresholdRule(episodes.scenario, [9.0], grid_hours="cheapest", fill=0.5, reserve=0.25)
    trace = episodes.play(rule).trace(0)
    np.testing.assert_allclose(trace["energy_kwh"][3:12], 4, atol=0.01)
    buys_to_charge = (trace["battery_kw"] > 1e-6) & (trace["grid_kw"] > 1e-6)
    assert not buys_to_charge[27:].any()
    assert trace["energy_kwh"][27:41].min() == pytest.approx(2, abs=0.01)
    with pytest.raises(ValueError, match="from 0 to 1"):
        ThresholdRule(episodes.scenario, [1.0], fill=2)


@pytest.mark.long
@pytest.mark.parametrize("model", [{"model": "gaussian"}, {"model": "chain", "level_spread": 0.0}])
def test_on_a_sunny_home_the_opponents_match_published_ones(data, tmp_path, model):
    """The case of Pierre Haessig's solarhome-control-bench, whose results are in euros a day."""
    meter = read_meter(data / "meter/ausgrid_customer12_2011-2012.csv", unit="kW") * [1, 4 / 1.04]
    (tmp_path / "tariff.toml").write_text(
        "format_version = 1\nexport_price_per_kwh = 0\n"
        'energy = [{ price_per_kwh = 0.2 }, { price_per_kwh = 0.1, hours = "00:00-06:00" }]'
    )
    parts = (read_tariff(tmp_path / "tariff.toml"), Battery(capacity_kwh=8, max_charge_kw=5, max_discharge_kw=5))
    connection = Connection(max_import_kw=3, max_export_kw=0, curtails_solar=True)
    fitted = fit_site(meter["2011-10-29":"2011-11-28"], *parts, connection=connection, **model).scenario
    fitted = fitted.changed(start={"energy_kwh": 4})
    later = meter["2011-11-29":"2011-12-28"]
    recording = {"first_days": ["2011-11-29"], **{name: [later[name].tolist()] for name in later}}
    episodes = Episodes(fitted.replace(recording=recording), 1, 0, "scoring", replay=True)
    own, mpc, dp = (episodes.play(make(fitted)) for make in (SelfConsumption, MPC, solve))
    assert episodes.play_hindsight().bills[0] / 30 == pytest.approx(0.35373359, abs=1e-8)
    assert own.bills[0] / 30 == pytest.approx(0.56331, abs=1e-5)
    assert mpc.bills[0] / 30 == pytest.approx(0.5086, rel=0.01)
    assert dp.bills[0] / 30 < 0.5233
    assert not any(each.settled["over_limit_kw"].any() for each in (own, mpc, dp))


def test_mpc_waits_for_the_sun_only_where_a_surplus_would_be_wasted():
    def first_power_kw(export_price):
        scenario = random_scenario(0, steps=4, charges=0).changed(
            step_hours=1.0,
            battery=Battery(capacity_kwh=4, max_charge_kw=2, max_discharge_kw=2),
            tariff={"import_price_per_kwh": 0.2, "export_price_per_kwh": export_price},
            load={"mean_kw": [1, 1, 1, 3]},
            solar={"mean_kw": [0, 0, 1.1, 0]},
            start={"energy_kwh": 1.0, "weather": None},
        )
        return Episodes(scenario, 1, 0, "scoring").play(MPC(scenario)).battery_kw[0, 0]

    assert first_power_kw(0.0) == pytest.approx(-1)
    assert first_power_kw(0.2) > 0
