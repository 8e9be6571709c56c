"""From a typed billing rule to a finite task."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from market_site import BATTERY, invented_prices
from sites import V0, play, spiky_meter, wild_policy

from batt_env import load_scenario
from batt_env.io import fit_site, read_tariff
from dp_baseline import Benchmark
from experiments.cli import main
from experiments.study.shipped.markets import as_shipped
from experiments.study.shipped.top_three import top_three_fit

STORED = Path(__file__).parents[2] / "stored" / "tariff_v3.toml"


def typed(tmp_path, billing, version=3, **keywords):
    path = tmp_path / "tariff.toml"
    path.write_text(f"format_version = {version}\nenergy = [{{ price_per_kwh = 0 }}]\n[billing]\n{billing}")
    return read_tariff(path, **keywords)


def ratcheted(daily_kw):
    first, second = daily_kw[:2].max(), daily_kw[2:].max()
    return 3 * (max(first, 0.8 * 7) + max(second, 0.8 * max(first, 7)))


@pytest.mark.parametrize(
    ("billing", "bill_of"),
    [
        ('rule = "top_peaks"\ncount = 2\nprice_per_kw = 30', lambda daily_kw: 4 * np.sort(daily_kw)[2:].mean()),
        ('rule = "daily_peaks"\nup_to_kw = [4]\namounts = [2, 1]', lambda daily_kw: np.where(daily_kw > 4, 1, 2).sum()),
        ('rule = "ratchet"\nshare = 0.8\nperiod_days = 2\nearlier_peak_kw = 7\nprice_per_kw = 3', ratcheted),
    ],
)
def test_each_typed_rule_bills_as_it_says(billing, bill_of, tmp_path):
    fit = fit_site(spiky_meter(28), typed(tmp_path, billing), BATTERY, days=4, step_minutes=60, lattice_kw=1)
    episode = play(gym.make(V0, scenario=fit.scenario), wild_policy(0), seed=0)
    assert episode["bill"][-1] == pytest.approx(bill_of(np.ceil(episode["grid_kw"].reshape(4, 24).max(axis=1))))


def test_the_command_fits_a_rule_with_day_ahead_prices_and_its_days_can_be_replayed(tmp_path, capsys):
    spiky_meter(42).to_csv(tmp_path / "meter.csv", index_label="start")
    (1000 * invented_prices(42)).rename("price (EUR/MWh)").to_csv(tmp_path / "prices.csv", index_label="start")
    files = {"load": "meter.csv", "prices": "prices.csv", "tariff": STORED, "out": "home.json"}
    flags = [each for name, file in files.items() for each in (f"--{name}", str(tmp_path / file))]
    sizes = "--battery-kwh 4 --battery-kw 3 --days 3 --hold-out 0.15 --lattice-kw 2 --level-spread 0 --model chain"
    assert main(["fit", *flags, *sizes.split()]) == 0
    assert "the 2 highest daily peaks" in " ".join(capsys.readouterr().out.split())
    benchmark = Benchmark(tmp_path / "home.json", 1, replay=True)
    result = benchmark.score(benchmark.optimum)
    assert 0 < result.score <= 1
    daily_kw = 2 * np.ceil(result.first_episode["grid_kw"].reshape(3, 24)[:, 7:21].max(axis=1) / 2)
    billed_kw = np.sort(daily_kw)[1:].mean()
    assert result.demand_bill == pytest.approx(
        ([9, 15, 27][int(billed_kw > 2) + int(billed_kw > 5)] + 0.3 * billed_kw) / 10
    )


def test_a_larger_site_gets_a_coarser_lattice(tmp_path):
    rates = typed(tmp_path, 'rule = "top_peaks"\ncount = 3\nprice_per_kw = 1')
    small, large = (fit_site(scale * spiky_meter(28), rates, BATTERY, step_minutes=60).scenario for scale in (0.5, 3))
    assert small.lattice_kw < large.lattice_kw
    assert {Benchmark(each, 1).reference for each in (small, large)} == {"optimum"}


@pytest.mark.parametrize(
    ("billing", "keywords", "cause"),
    [
        ('rule = "top_peaks"\nprice_per_kw = 1', {}, "needs count"),
        ('rule = "daily_peaks"\ncount = 3\nprice_per_kw = 1', {}, "got count"),
        ('rule = "daily_peaks"', {}, "needs a fee"),
        ('rule = "daily_peaks"\nup_to_kw = [2, 5]\namounts = [1, 2]', {}, "need 3 amounts"),
        ('rule = "daily_peaks"\nprice_per_kw = 1', {"version": 2}, "format_version = 3"),
        ('rule = "daily_peaks"\nprice_per_kw = 1\n[[demand]]\nprice_per_kw = 1', {}, "one or the other"),
        ('rule = "daily_peaks"\nprice_per_kw = 1', {"ratchet_share": 0.5}, "state a ratchet there"),
        ('rule = "top"', {}, "top_peaks"),
    ],
)
def test_a_rule_that_is_not_whole_is_refused(billing, keywords, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        typed(tmp_path, billing, **keywords)


def test_the_note_says_what_rounding_adds_to_the_fee(tmp_path):
    steady = spiky_meter(28).assign(load_kw=1.3, solar_kw=0.0)
    rates = typed(tmp_path, 'rule = "daily_peaks"\nprice_per_kw = 10')
    fit = fit_site(steady, rates, BATTERY, days=2, step_minutes=60, lattice_kw=1)
    assert "mean fee of $26.00 into $40.00" in fit.scenario.notes[-1]


def test_the_study_of_models_refuses_a_rule(tmp_path, capsys):
    spiky_meter(2).to_csv(tmp_path / "meter.csv")
    flags = ["--folder", tmp_path, "--tariff", STORED, "--hold-out-from", "2021-02-01", "--battery-kw", 3]
    assert main(["sites", *map(str, flags), "--out", str(tmp_path / "out")]) == 2
    assert "[billing] rule cannot have" in " ".join(capsys.readouterr().err.split())


def test_the_top_three_task_can_be_fitted_again(data):
    fitted, shipped = as_shipped(top_three_fit(data)), load_scenario("home_top_three")
    assert fitted.replace(chain=shipped.chain) == shipped
    np.testing.assert_allclose(fitted.chain.load_kw, shipped.chain.load_kw, atol=0.05)
