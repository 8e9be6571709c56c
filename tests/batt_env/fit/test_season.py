"""Energy tiers and ratchets, from a rate file to a scenario."""

import gzip
import json

import numpy as np
import pytest
from sites import pysam_charges, spiky_meter

from agents import Idle, ThresholdRule
from batt_env import Battery, load_scenario
from batt_env.io import fit_site, read_meter, read_tariff, read_weather
from dp_baseline import Benchmark, solve
from dp_baseline.episodes import Episodes
from dp_baseline.solver.solve import require_solvable
from experiments.cli import main

METER = spiky_meter(28)[["load_kw"]] * 20  # about 10,000 kWh and 140 kW a month
BATTERY = Battery(capacity_kwh=40, max_charge_kw=20, max_discharge_kw=20, charge_efficiency=0.8)
EVENINGS = [[int(16 <= hour < 20) for hour in range(24)]] * 12
FLAT = {
    "energyratestructure": [[{"rate": 0.1}]],
    "energyweekdayschedule": [[0] * 24] * 12,
    "energyweekendschedule": [[0] * 24] * 12,
    "flatdemandstructure": [[{"rate": 10}]],
    "flatdemandmonths": [0] * 12,
}
ON_PEAK = {
    "demandratestructure": [[{"rate": 0}], [{"rate": 5}]],
    "demandweekdayschedule": EVENINGS,
    "demandweekendschedule": EVENINGS,
}


@pytest.fixture
def rates_of(tmp_path):
    def write_and_read(rate, **options):
        (tmp_path / "rate.json").write_text(json.dumps(rate))
        return read_tariff(tmp_path / "rate.json", **options)

    return write_and_read


def with_ladders(*ladders):
    """Each tier is (price, max, unit). A second ladder holds on weekday evenings."""
    periods = [[dict(zip(("rate", "max", "unit"), tier, strict=False)) for tier in ladder] for ladder in ladders]
    return FLAT | {"energyratestructure": periods} | ({"energyweekdayschedule": EVENINGS} if periods[1:] else {})


def as_pysam_needs_it(tiers):
    """It sees blocks in kWh per kW only if the first tier is one, and bills nothing beyond the last block."""
    *tiers, last = tiers
    last = {key: value for key, value in last.items() if key != "max"}
    block = next((k for k, tier in enumerate(tiers) if tier.get("unit") == "kWh/kW"), None)
    if block is None:
        return [*tiers, last]
    if block:
        rest_of_block = {key: value for key, value in tiers[block].items() if key in ("rate", "adj")}
        tiers = [tiers[block] | {"rate": 0, "adj": 0}, *tiers[:block], rest_of_block, *tiers[block + 1 :]]
    return [*tiers, last | {"unit": "kWh/kW"}]


def savings_here_and_in_pysam(scenario, urdb, month, cut_kw):
    """Of the rule on one episode, which PySAM bills as a January with nothing on the 31st."""
    urdb = {
        key: [value[month - 1]] * 12 if "schedule" in key or "months" in key else value for key, value in urdb.items()
    }
    urdb["energyratestructure"] = list(map(as_pysam_needs_it, urdb["energyratestructure"]))
    episodes = Episodes(scenario, 1, 0, "pilot")
    idle = episodes.play_idle()
    rollouts = (idle, episodes.play(ThresholdRule(scenario, idle.states.peaks_kw[-1, 0] - cut_kw)))
    year_steps = round(8760 / scenario.step_hours)
    years_kw = (np.pad(each.trace(0)["grid_kw"], (0, year_steps - scenario.steps)) for each in rollouts)
    idle_bill, bill = (sum(pysam_charges(urdb, year_kw))[0] for year_kw in years_kw)
    return (rollouts[0].bills - rollouts[1].bills).item(), idle_bill - bill


@pytest.mark.parametrize(
    ("ladders", "price_per_kwh", "price_per_kw"),
    [
        ([[(0, 100), (0.08,)]], 0.08, 10),
        ([[(0.12, 1e6), (0.08,)]], 0.12, 10),
        ([[(0.12, 100, "kWh daily"), (0.09, 1000, "kWh daily"), (0.05,)]], 0.09, 10),
        ([[(0.12, 20, "kWh/kW"), (0.08, 400, "kWh/kW"), (0.05,)]], 0.08, 10 + 20 * 0.04),
        ([[(0.2, 500, "kWh"), (0.12, 20, "kWh/kW"), (0.05,)]], 0.05, 10 + 20 * 0.07),
        ([[(0, 20, "kWh/kW"), (0.2, 500, "kWh"), (0.1,), (0.06, 400, "kWh/kW"), (0.01,)]], 0.06, 10 + 20 * 0.04),
        ([[(0.1, 3000), (0.06,)], [(0.3, 3000), (0.15,)]], None, 10),
    ],
)
def test_tiers_get_their_marginal_prices_and_the_savings_are_pysams(rates_of, ladders, price_per_kwh, price_per_kw):
    urdb = with_ladders(*ladders)
    scenario = fit_site(METER, rates_of(urdb), BATTERY, months=[1]).scenario
    (charge,) = scenario.tariff.demand_charges
    assert charge.cost(1) == pytest.approx(price_per_kw)
    assert price_per_kwh is None or scenario.tariff.import_price_per_kwh == pytest.approx([price_per_kwh] * 1440)
    assert scenario.tariff.net_metered
    assert "0% cross a tier's boundary with an idle battery, and 0% with" in scenario.notes[1]
    assert not any("approximate" in note for note in scenario.notes)
    ours, theirs = savings_here_and_in_pysam(scenario, urdb, 1, cut_kw=10)
    assert ours > 20
    assert ours == pytest.approx(theirs, abs=0.01 if price_per_kwh else 0.1)


def test_a_short_episode_has_the_prices_of_the_whole_month(rates_of):
    rates = rates_of(with_ladders([(0.2, 5000), (0.08,)]))
    assert set(fit_site(METER, rates, BATTERY, months=[1], days=1).scenario.tariff.import_price_per_kwh) == {0.08}


def test_a_month_near_a_boundary_is_called_approximate_in_every_score(rates_of):
    rates = rates_of(with_ladders([(0.2, METER["load_kw"].mean() * 720), (0.08,)]))
    scenario = fit_site(METER, rates, BATTERY, months=[1], days=1, step_minutes=60).scenario
    stored = scenario.from_json(scenario.to_json())
    assert stored.format_version == 3
    benchmark = Benchmark(stored, 2, optimum=solve(stored, "coarse"))
    assert "prices are approximate" in str(benchmark.score(Idle(stored), diagnose=False))


def test_a_ratchets_floor_is_the_starting_peak(rates_of):
    rates = rates_of(FLAT | {"lookbackpercent": 0.8}, last_year_peak_kw=150)
    scenario = fit_site(METER, rates, BATTERY, days=1).scenario
    assert scenario.start.peak_kw == 120
    assert "later months' bills is not modelled" in scenario.notes[0]


def test_beside_an_on_peak_charge_the_floor_holds_for_the_all_hours_one(rates_of):
    rates = rates_of(FLAT | ON_PEAK | {"demandratchetpercentage": [80] * 12}, last_year_peak_kw=150)
    scenario = fit_site(METER, rates, BATTERY).scenario
    assert scenario.demand_bill(np.array([[100.0, 90], [130, 90]])).tolist() == [5 * 90, 10 * 10 + 5 * 90]


def test_the_command_takes_last_years_peak_a_power_factor_and_wear(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    METER.to_csv("meter.csv")
    (tmp_path / "rate.json").write_text(json.dumps(FLAT | {"flatdemandunit": "kVA"}))
    command = "fit --load meter.csv --tariff rate.json --battery-kwh 40 --battery-kw 20 --days 3 --power-factor 0.8"
    assert main([*command.split(), "--last-year-peak-kw", "100"]) != 0
    assert "needs --ratchet-share" in capsys.readouterr().err
    assert main(f"{command} --last-year-peak-kw 100 --ratchet-share 0.5 --wear-cost-per-kwh 0.02".split()) == 0
    scenario = load_scenario("site.json")
    assert (scenario.start.peak_kw, scenario.battery.wear_cost_per_kwh) == (50, 0.02)
    assert scenario.tariff.demand_charges[0].cost(8) == pytest.approx(10 * 10 * 3 / 30)


@pytest.mark.full_size
def test_the_sample_of_real_rates_on_the_store(data, rates_of):
    pytest.importorskip("pvlib")
    load = read_meter(data / "load/crb8760_norm_Phoenix_RetailStore.dat", annual_kwh=593_924, year=2017)
    solar = {"weather": read_weather(data / "weather/phoenix_skyharbor_722780_tmy3.csv"), "solar_kw": 200}
    battery = load_scenario("phoenix_store").battery
    solvable, savings = 0, {"exact": [], "approximate": []}
    with gzip.open(data / "tariffs/urdb_400_demand_rates.jsonl.gz") as lines:
        sample = list(map(json.loads, lines))
    for urdb in sample:
        try:
            scenario = fit_site(load, rates_of(urdb), battery, months=[7], **solar).scenario
            require_solvable(scenario)
        except ValueError:
            continue
        solvable += 1
        if scenario.notes:
            kind = "approximate" if "approximate" in scenario.notes[-1] else "exact"
            savings[kind].append(savings_here_and_in_pysam(scenario, urdb, 7, cut_kw=60))
    assert solvable >= 330
    ours, theirs = np.transpose(savings["exact"])
    assert len(ours) > 70
    np.testing.assert_allclose(ours, theirs, atol=0.01)
