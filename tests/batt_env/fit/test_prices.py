import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from market_site import BATTERY, TARIFF, invented_prices, market_site
from sites import V0, play, spiky_meter

from batt_env import load_scenario
from batt_env.fit.prices.days import price_days
from batt_env.io import fit_site, read_prices, read_tariff
from experiments.cli import main
from experiments.report.price_check import price_statistics
from experiments.study.shipped.markets import as_shipped, day_ahead_fit


def fitted(prices, rates=None, **keywords):
    return fit_site(spiky_meter(56), rates or read_tariff(TARIFF), BATTERY, prices=prices, days=7, **keywords)


def assert_alike(scenario, real_days, tolerance):
    real = price_statistics(scenario, real_days)
    generated = price_statistics(scenario, scenario.process.months.table[:1200].reshape(-1, real_days.shape[1]))
    assert generated == pytest.approx(real, rel=tolerance)


def test_generated_prices_resemble_invented_ones():
    prices = invented_prices(364)
    assert_alike(fitted(prices, step_minutes=60).scenario, prices.to_numpy().reshape(-1, 24), 0.12)


def test_the_shipped_generator_resembles_germanys_prices_and_can_be_fitted_again(data):
    shipped = load_scenario("plant_day_ahead")
    assert_alike(shipped, price_days(read_prices(data / "prices/de_day_ahead_2023_2024.csv.gz"), 60).to_numpy(), 0.1)
    again = as_shipped(day_ahead_fit(data))
    for name, table in shipped.market.day_ahead:
        np.testing.assert_allclose(getattr(again.market.day_ahead, name), table, atol=2e-4)
    assert again.replace(market=shipped.market) == shipped
    assert (shipped.recording, shipped.earlier, shipped.market.replayed) == (None, None, None)


def test_held_out_days_are_replayed_at_their_own_prices_which_the_fit_never_saw():
    prices = invented_prices(56)
    changed = prices.where(prices.index < "2021-02-15", 2 * prices)
    first, second = (fitted(each, hold_out_from="2021-02-15").scenario for each in (prices, changed))
    assert first.market == second.market
    for days, seed, begins in (("later", 1, "2021-02-22"), ("earlier", 2, "2021-01-18")):
        episode = play(gym.make(V0, scenario=second, recorded=days), lambda observation: [0.0], seed)
        np.testing.assert_allclose(episode["export_price_per_kwh"][::2] + 0.01, changed[begins:][:168], atol=1e-9)
        np.testing.assert_allclose(episode["load_kw"], spiky_meter(56)["load_kw"][begins:][:336], atol=1e-6)


def test_prices_of_another_year_leave_recorded_days_under_generated_ones_and_say_so():
    scenario = fitted(invented_prices(56, start="2024-01-01"), hold_out_from="2021-02-15").scenario
    assert any("later days, so those are played under generated prices" in note for note in scenario.notes)
    bills = [
        play(gym.make(V0, scenario=scenario, replay=True), lambda _: [0.0], seed)["bill"][-1] for seed in (0, 1, 2)
    ]
    assert bills[0] == bills[2] != bills[1]


def test_the_days_of_a_clock_change_are_laid_on_24_hours():
    times = (
        invented_prices(240, start="2024-03-30").index.tz_localize("UTC").tz_convert("Europe/Berlin").tz_localize(None)
    )
    days = price_days(read_prices(pd.Series(np.arange(len(times)), times), unit="MWh"), 60) * 1000
    assert np.diff(days.loc["2024-03-31"][:4]) == pytest.approx([1, 0.5, 0.5])
    assert np.diff(days.loc["2024-10-27"][:4]) == pytest.approx([1, 1.5, 1.5])


@pytest.mark.parametrize("minutes", [5, 15])
def test_finer_prices_are_averaged_over_the_steps(minutes):
    assert fitted(invented_prices(14, minutes=minutes)).scenario.market.day_ahead.step_minutes == 30


def test_a_price_that_never_moves_can_be_fitted():
    scenario = fitted(0 * invented_prices(14) + 0.1).scenario
    np.testing.assert_allclose(scenario.process.months.table[:5], 0.1)


def test_what_does_not_go_together_is_refused_with_the_cause(tmp_path):
    prices, rates = invented_prices(56), read_tariff(TARIFF)
    for arguments, cause in (
        ((None, rates), "needs that market's prices"),
        ((prices, replace(rates, market=None)), "format_version = 2"),
        ((prices, replace(rates, currency="GBP")), "in EUR, and the tariff in GBP"),
        ((1000 * prices, rates), "not a MWh"),
        ((prices[:100], rates), "only 4 whole days"),
    ):
        with pytest.raises(ValueError, match=cause):
            fitted(*arguments)
    (tmp_path / "old.toml").write_text(TARIFF.read_text().replace("version = 2", "version = 1"))
    with pytest.raises(ValueError, match="need format_version = 2"):
        read_tariff(tmp_path / "old.toml")
    with pytest.raises(ValueError, match="whole days"):
        market_site().replace(step_hours=0.5)


@pytest.mark.long
def test_from_files_to_results_in_euros(tmp_path, capsys):
    spiky_meter(56).to_csv(tmp_path / "meter.csv", index_label="time")
    (1000 * invented_prices(56)).round(2).rename("DK1 (EUR/MWh)").to_csv(tmp_path / "prices.csv", index_label="start")
    files = ["--load", tmp_path / "meter.csv", "--tariff", TARIFF, "--prices", tmp_path / "prices.csv"]
    site = ["--battery-kwh", 6, "--battery-kw", 3, "--days", 1, "--model", "chain", "--max-import-kw", 4]
    assert main(["fit", *map(str, [*files, *site, "--step-minutes", 60, "--out", tmp_path / "site.json"])]) == 0
    assert "negative, % of the time" in capsys.readouterr().out
    flags = ["--scenario", tmp_path / "site.json", *files[-2:], "--episodes", 3, "--agents", "--out", tmp_path]
    assert main(["compare", *map(str, flags)]) == 0
    results = json.loads((tmp_path / "results.json").read_text())
    assert (results["currency"], len(results["scenario"]["market"]["replayed"]["first_days"])) == ("EUR", 40)
    assert {"optimum", "day-ahead dp", "mpc", "rule"} <= results["policies"].keys()
    assert "bill EUR" in (table := (tmp_path / "results.md").read_text())
    assert "over limit kWh" in table
    assert "$" not in table + (tmp_path / "report.html").read_text()
