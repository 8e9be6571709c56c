import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sites import bill_from_grid_power, pysam_charges

from batt_env import Profile, load_scenario
from batt_env.io import read_tariff

SRP = Path(__file__).parents[4] / "docs/srp_e27.toml"
AFTERNOONS = [[int(month in (5, 6) and 12 <= hour < 18) for hour in range(24)] for month in range(12)]
RATE = {
    "label": "a",
    "energyratestructure": [[{"rate": 0.05, "adj": 0.01, "sell": 0.02}], [{"rate": 0.2, "sell": 0.03}]],
    "energyweekdayschedule": AFTERNOONS,
    "energyweekendschedule": [[0] * 24] * 12,
    "demandratestructure": [[{"rate": 0, "max": 60}, {"rate": 0}], [{"rate": 4, "max": 60}, {"rate": 9, "adj": 1}]],
    "demandweekdayschedule": AFTERNOONS,
    "demandweekendschedule": [[0] * 24] * 12,
    "flatdemandstructure": [[{"rate": 3}], [{"rate": 7}]],
    "flatdemandmonths": [0] * 6 + [1] * 6,
    "dgrules": "Net Billing Instantaneous",
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "tariff").write_text(content if isinstance(content, str) else json.dumps(content))
        return read_tariff(tmp_path / "tariff", **options)

    return write_and_read


def assert_agrees_with_pysam(rates, urdb, lowest_kw):
    times = pd.date_range("2018-01-01", periods=2 * 8760, freq="30min")  # SAM's year starts on a Monday
    grid_kw = pd.Series(np.random.default_rng(0).uniform(lowest_kw, 100, len(times)), times)
    energy, demand = pysam_charges(urdb, grid_kw)
    for month, month_kw in grid_kw.groupby(times.month):
        tariff, nothing = (
            rates.tariff(month, month_kw.index.day_of_week[::48] >= 5, 30),
            Profile(mean_kw=[0] * len(month_kw)),
        )
        scenario = load_scenario("phoenix_day").replace(tariff=tariff, load=nothing, solar=nothing)
        energy_bill = bill_from_grid_power(scenario.changed(tariff={"demand_charges": []}), month_kw)
        assert energy_bill == pytest.approx(energy[month - 1], abs=0.005)
        assert bill_from_grid_power(scenario, month_kw) - energy_bill == pytest.approx(demand[month - 1], abs=0.005)


@pytest.mark.parametrize(
    "name", ["psco_residential_demand_rd", "fpl_gsld1", "pge_e19_secondary", "sdge_al_tou_secondary"]
)
def test_real_tariffs_agree_with_pysam_to_the_cent(data, name):
    path = data / f"tariffs/{name}.json"
    urdb = json.loads(path.read_text())
    assert_agrees_with_pysam(read_tariff(path), urdb.get("items", [urdb])[0], lowest_kw=-20)


def test_tiers_and_net_billing_agree_with_pysam_to_the_cent(read):
    with_units = {
        **RATE,
        "energyratestructure": [[{**tier, "unit": "kWh"} for tier in each] for each in RATE["energyratestructure"]],
    }
    assert_agrees_with_pysam(read(RATE), with_units, lowest_kw=-40)


@pytest.mark.parametrize("name", ["south_central_ppd_lp1_tiered", "reopt_multi_tier_tou_demand"])
def test_real_tariffs_with_energy_tiers_are_read_and_warn_until_a_site_prices_them(data, name):
    rates = read_tariff(data / f"tariffs/{name}.json")
    with pytest.warns(UserWarning, match="priced at the last one"):
        (charge,) = rates.tariff(7, [False], 60).demand_charges
    assert [tier.from_kw for tier in charge.tiers] == [0, 100]


def test_every_wrapper_gives_the_same_tariff(read):
    wrappers = (RATE, [RATE], {"items": [RATE]}, json.dumps(json.dumps({"items": [RATE]})))
    assert len({read(each).tariff(7, [False, True], 60) for each in wrappers}) == 1
    two = {"items": [{**RATE, "label": "b", "flatdemandstructure": None}, RATE]}
    with pytest.raises(ValueError, match="2 rates.*--tariff-label"):
        read(two)
    assert len(read(two, label="b").tariff(7, [False], 60).demand_charges) == 1


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ({"lookbackpercent": 0.8}, "ratchet"),
        ({"demandratchetpercentage": [0.5] * 12}, "ratchet"),
        ({"coincidentratestructure": [[{"rate": 5}]]}, "coincident"),
        ({"flatDemandUnits": "kVA"}, "kVA"),
        ({"flatdemandstructure": [[{"rate": 3, "unit": "kVA"}]] * 2}, "kVA.*--power-factor"),
        ({"demandunits": "kVA"}, "kVA"),
        ({"demandrateunit": "kW daily"}, "kW daily"),
        ({"dgrules": "Buy All Sell All"}, "buy-all"),
        ({"dgrules": "Feed-in"}, "unknown export rule"),
        ({"usenetmetering": True}, "disagree"),
        ({"energyratestructure": [[{"rate": 1, "max": 9, "sell": 1}, {"rate": 1, "sell": 0.5}]] * 2}, "sell prices"),
        ({"energyratestructure": [[{"rate": 3, "max": 9}, {"rate": 2, "max": 5}, {"rate": 1}]] * 2}, "do not ascend"),
    ],
)
def test_what_is_not_modelled_is_named_and_needs_consent(read, extra, cause):
    with pytest.raises(ValueError, match=cause):
        read(RATE | extra)
    assert re.search(f"LEFT OUT: .*{cause}", " ".join(read(RATE | extra, ignore_unmodelled=True).summary(7)))


@pytest.mark.parametrize(
    ("flag", "sell", "export_price"), [(False, {}, 0), ("false", {"sell": 0.02}, 0.02), (True, {"sell": 0.02}, 0.1)]
)
def test_usenetmetering_decides_what_export_earns(read, flag, sell, export_price):
    rate = RATE | {"dgrules": None, "usenetmetering": flag, "energyratestructure": [[{"rate": 0.1, **sell}]] * 2}
    assert set(read(rate).tariff(7, [False], 60).export_price_per_kwh) == {export_price}


def test_a_power_factor_converts_kva(read):
    rate = RATE | {"flatdemandstructure": [[{"rate": 3, "max": 100, "unit": "kVA"}, {"rate": 5}]] * 2}
    all_hours, afternoons = read(rate, power_factor=0.8).tariff(7, [False], 60).demand_charges
    assert all_hours.cost(120) == pytest.approx(100 * 3 + 50 * 5)  # 120 kW are 150 kVA
    assert afternoons.cost(50) == 200
    with pytest.raises(ValueError, match="--power-factor must be"):
        read(rate, power_factor=80)


def test_charges_on_the_same_hours_become_one(read):
    always = {f"demand{day}schedule": [[1] * 24] * 12 for day in ("weekday", "weekend")}
    (charge,) = read(RATE | always).tariff(7, [False, True], 60).demand_charges
    assert charge.cost(100) == 7 * 100 + 4 * 60 + 10 * 40


def test_a_negative_demand_tier_is_billed_as_it_stands(read):
    rate = RATE | {"flatdemandstructure": [[{"rate": 0, "adj": -0.5, "max": 5}, {"rate": 20}]] * 2}
    assert read(rate).tariff(1, [False], 60).demand_charges[0].cost(100) == 1897.5


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        ({"demandcomments": "Ratchet: billed on at least 80% of last year's peak."}, "comments mention a ratchet"),
        ({"description": "Billing demand is at least half the highest in the preceding 11 months"}, "a ratchet"),
        ({"servicetype": "Delivery"}, "delivery alone"),
        ({"demandattrs": [{"Capacity charge": "$0.75/kW"}]}, "free text"),
        ({"country": "MEX"}, "own currency"),
    ],
)
def test_what_only_the_text_says_gets_a_note(read, extra, note):
    assert note in " ".join(read(RATE | extra).notes)
    assert note not in " ".join(read(RATE).notes)


def test_the_typed_format():
    tariff = read_tariff(SRP).tariff(7, [False, True], 30)
    on_peak = [28 <= step < 40 for step in range(96)]
    assert tariff.import_price_per_kwh == tariff.export_price_per_kwh == tuple(np.where(on_peak, 0.0622, 0.0412))
    assert list(tariff.demand_charges[0].active) == on_peak
    assert tariff.demand_charges[0].cost(11) == pytest.approx(3 * 9.43 + 7 * 17.51 + 33.59)


@pytest.mark.parametrize("above", ["// from OpenEI\n", "# from OpenEI\n\n", "/* from\nOpenEI */ ", "```json\n"])
def test_json_may_follow_a_comment(read, above):
    assert read(above + json.dumps(RATE)).summary(7) == read(RATE).summary(7)
    with pytest.raises(ValueError, match="not valid JSON"):
        read(above + json.dumps(RATE)[:-1])


def test_typed_words_may_be_in_any_case_and_the_version_quoted(read):
    shouted = SRP.read_text().replace('"weekdays"', '"WEEKDAYS"').replace("format_version = 1", 'format_version = "1"')
    assert read(shouted).summary(7) == read_tariff(SRP).summary(7)


def test_typed_hours_wrap_past_midnight(read):
    text = 'format_version = 1\n[[energy]]\nprice_per_kwh = 2\n[[energy]]\nprice_per_kwh = 1\nhours = "22:00-1:30"'
    assert read(text).tariff(1, [False], 60).import_price_per_kwh == (1, 1.5, *[2] * 20, 1, 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{", "not valid JSON"),
        ({"name": "x"}, "no energyratestructure"),
        (RATE | {"energyweekdayschedule": [[7] * 24] * 12}, "energyweekdayschedule"),
        (RATE | {"energyratestructure": [0.1, 0.2]}, "lists of periods"),
        (RATE | {"flatdemandstructure": [[{"rate": None}]] * 2}, "has no rate"),
        (RATE | {"energyratestructure": [[{"rate": 2}, {"rate": 1}]] * 2}, "needs a max"),
        (RATE | {"energyratestructure": [[{"rate": 2, "max": 5, "unit": "therms"}, {"rate": 1}]] * 2}, "5 therms"),
        (RATE | {"usenetmetering": "perhaps"}, "true or false"),
        ("format_version = 4\nenergy = []", "format_version"),
        ('format_version = 1\n[[energy]]\nprice_per_kwh = 1\ndays = "weekdays"', "no energy price covers"),
        ('format_version = 1\n[[energy]]\nprice_per_kwh = 1\nhours = "2pm-8pm"', "hours must be"),
    ],
)
def test_unusable_tariffs_are_refused_with_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)
