"""Fits and replays of prices that have gaps, ties, two steps, or another clock."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from market_site import BATTERY, TARIFF, invented_prices, market_site
from sites import V0, play, spiky_meter

from batt_env import load_scenario
from batt_env.io import fit_site, read_prices, read_tariff
from experiments.cli import main

HELSINKI = "Europe/Helsinki"


def fitted(prices, rates=None, **keywords):
    rates = replace(rates or read_tariff(TARIFF), demand_window_minutes=None)
    return fit_site(spiky_meter(56), rates, BATTERY, prices=prices, days=7, **keywords)


def without(prices, first, last):
    return prices.drop(prices[first:last].index)


def paid(scenario, seed, **options):
    """The market's price in each hour."""
    episode = play(gym.make(V0, scenario=scenario, **options), lambda observation: [0.0], seed)
    return episode["export_price_per_kwh"][:: round(1 / scenario.step_hours)] + 0.01


@pytest.mark.parametrize(
    ("clock", "zone", "timezone", "hour"),
    [
        ("Europe/Berlin", None, None, 13),
        ("Europe/Berlin", None, HELSINKI, 14),
        ("UTC", None, HELSINKI, 14),
        ("UTC", None, "Europe/Berlin", 13),
        ("Etc/GMT-2", "FI", None, 14),
        ("Europe/Madrid", None, "Europe/Lisbon", 12),
        ("America/Chicago", None, "America/New_York", 14),
        ("UTC", None, "America/New_York", 13),
        ("Australia/Brisbane", None, "Australia/Adelaide", 14),  # 13:30 in summer
    ],
)
def test_tomorrows_prices_appear_by_the_markets_clock(clock, zone, timezone, hour, tmp_path):
    prices = invented_prices(56).tz_localize("UTC").tz_convert(clock)
    (1000 * prices).rename(f"{zone or 'price'} (EUR/MWh)").to_csv(tmp_path / "prices.csv", index_label="start")
    fit = fitted(read_prices(tmp_path / "prices.csv", timezone=timezone))
    assert f"tomorrow's prices appear at {hour}:00 on the site's clock" in "\n".join(fit.notes)
    assert ("west of its market" in "\n".join(fit.notes)) == (hour < 13)
    assert fitted(tmp_path / "prices.csv", timezone=timezone).scenario == fit.scenario
    env = gym.make(V0, scenario=fit.scenario)
    seen = play(env, lambda observation: [0.0], 0)["observations"]
    assert seen[:, env.unwrapped.observation_names.index("tomorrow_published")].argmax() == 2 * hour


def test_a_replay_says_when_its_prices_would_be_shown_before_they_exist():
    with pytest.warns(UserWarning, match="from 13:00, but on these prices' clock they usually appear at 14:00"):
        env = gym.make(V0, scenario=market_site(), prices=invented_prices(14).tz_localize(HELSINKI))
    assert "14:00" in env.unwrapped.scenario.notes[-1]


def test_a_series_is_replayed_as_its_file_would_be():
    local = invented_prices(14, start="2021-06-07")
    in_utc = local.tz_localize("Europe/Berlin").tz_convert("UTC")
    with pytest.raises(ValueError, match="in UTC"):
        paid(market_site(), 0, prices=in_utc)
    with pytest.raises(ValueError, match="has different prices"):
        paid(market_site(), 0, prices=pd.concat([local, 2 * local[:5]]))
    np.testing.assert_allclose(paid(market_site(), 0, prices=in_utc.tz_convert("Europe/Berlin")), local[:72], atol=1e-9)
    assert fitted(in_utc, timezone="Europe/Berlin").scenario == fitted(local).scenario


def mixed_steps(hourly_days, quarterly_days):
    hours = invented_prices(hourly_days)
    return pd.concat([hours, invented_prices(quarterly_days, 1, hours.index[-1] + pd.Timedelta(hours=1), 15)])


def test_a_replay_keeps_the_weeks_of_both_steps():
    prices = mixed_steps(42, 14)
    replayed = gym.make(V0, scenario=market_site(), prices=prices).unwrapped.scenario.market.replayed
    hourly = prices.resample("h").mean().to_numpy().reshape(8, -1)
    np.testing.assert_allclose(replayed.price_per_kwh, hourly[:, :72], atol=1e-8)


@pytest.mark.parametrize(
    ("hourly_days", "told"), [(42, "all are taken as 60-minute means"), (7, "only the short ones")]
)
def test_a_fit_does_not_blend_hours_with_quarters(hourly_days, told):
    prices = mixed_steps(hourly_days, 56 - hourly_days)
    of_one_step = prices.resample("h").mean() if hourly_days == 42 else prices[24 * hourly_days :]
    fit, alike = (fitted(each, step_minutes=15) for each in (prices, of_one_step))
    assert told in "\n".join(fit.notes)
    for name, table in alike.scenario.market.day_ahead:
        np.testing.assert_allclose(getattr(fit.scenario.market.day_ahead, name), table, atol=2e-3)


def test_nor_does_a_fit_of_real_time_prices():
    prices = mixed_steps(28, 28)
    mixed, short = (fitted(None, real_time_prices=each, step_minutes=15) for each in (prices, prices[24 * 28 :]))
    assert mixed.scenario.market == short.scenario.market


@pytest.mark.parametrize(
    ("days", "gap", "first"), [("later", "2021-02-24", "2021-02-15"), ("earlier", "2021-01-13", "2021-01-04")]
)
def test_a_missing_day_costs_only_that_day_its_real_prices(days, gap, first):
    prices = invented_prices(56)
    scenario = fitted(without(prices, gap, gap), hold_out_from="2021-02-15").scenario
    assert [note for note in scenario.notes if gap in note and f"{days} days" in note]
    played = np.concatenate([paid(scenario, seed, recorded=days) for seed in (0, 1)]).reshape(14, 24)
    is_real = np.isclose(played, prices[first:][: 14 * 24].to_numpy().reshape(14, 24), atol=1e-9).all(axis=1)
    assert np.flatnonzero(~is_real).tolist() == [9]
    first_week_of_a_month = scenario.process.months.table.reshape(-1, 7, 24)
    assert np.isclose(first_week_of_a_month[:, 2], played[9], atol=1e-9).all(axis=1).any()


def test_a_missing_day_leaves_the_other_real_time_prices_too():
    published = invented_prices(56)
    real_time = published + invented_prices(56, 1).abs()
    gappy = without(published, "2021-02-24", "2021-02-24")
    scenario = fitted(gappy, real_time_prices=real_time, hold_out_from="2021-02-15").scenario
    np.testing.assert_allclose(paid(scenario, 0, replay=True), real_time["2021-02-15":][:168], atol=1e-7)


def test_scattered_gaps_are_held_and_leave_every_day():
    prices = invented_prices(56)
    gappy = prices.drop(prices.index[7::24])
    fit = fitted(gappy)
    assert "on 56 days, a price was held through a gap of up to two hours" in fit.notes
    np.testing.assert_allclose(fit.prices.day_ahead.to_numpy().ravel(), gappy.reindex(prices.index).ffill())
    np.testing.assert_allclose(
        paid(market_site(), 0, prices=gappy), gappy.reindex(prices.index).ffill()[:72], atol=1e-9
    )


HOURS = np.arange(24)


@pytest.mark.parametrize(
    "day_per_mwh",
    [np.where(HOURS < 12, 50, 100), np.where(HOURS == 18, 300, 50), 40 + 3 * HOURS, HOURS // 8 * 40 - 20],
    ids=["two prices", "one dear hour", "a ramp", "three prices"],
)
def test_a_day_that_always_has_the_same_prices_is_generated_as_it_is(day_per_mwh):
    prices = 0 * invented_prices(56) + np.tile(day_per_mwh, 56) / 1000
    days = fitted(prices).scenario.process.months.table.reshape(-1, 24)
    np.testing.assert_allclose(np.unique(days, axis=0), [day_per_mwh / 1000], atol=1e-9)


def test_a_price_that_is_often_at_its_floor_is_generated_there_as_often():
    prices = invented_prices(364).clip(lower=0.05)
    generated = fitted(prices).scenario.process.months.table
    assert (generated == 0.05).mean() == pytest.approx((prices == 0.05).mean(), rel=0.05)


def test_a_fee_in_cents_is_named():
    rates = read_tariff(TARIFF)
    in_cents = replace(rates, import_price_per_kwh=100 * rates.import_price_per_kwh)
    (warning,) = [note for note in fitted(invented_prices(14), in_cents).notes if "WARNING" in note]
    assert "usually costs 8 EUR beside the market's price" in warning
    assert "typed in cents, write 0.08" in warning
    in_yen = 150 * invented_prices(14)
    in_yen.attrs.clear()
    assert not [note for note in fitted(in_yen, replace(in_cents, currency="JPY")).notes if "WARNING" in note]


@pytest.mark.parametrize("is_unlike", [False, True])
def test_the_command_warns_when_generated_savings_are_not_the_real_ones(is_unlike, tmp_path, capsys):
    prices = invented_prices(28)
    if is_unlike:  # flat days at levels that change each week, which the model scatters over days and hours
        prices = 0 * prices + np.repeat([0.05, 0.3, 0.1, 0.4], 7 * 24)
    (1000 * prices).rename("EUR/MWh").to_csv(tmp_path / "prices.csv", index_label="start")
    flags = ["--tariff", TARIFF, "--prices", tmp_path / "prices.csv", "--battery-kwh", 6, "--battery-kw", 3]
    assert main(["fit", *map(str, [*flags, "--days", 7, "--step-minutes", 60, "--out", tmp_path / "site.json"])]) == 0
    assert ("WARNING: trading saves" in capsys.readouterr().out) == is_unlike
    assert any("trading saves" in note for note in load_scenario(tmp_path / "site.json").notes) == is_unlike
