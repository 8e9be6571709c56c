import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sites import bill_from_grid_power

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
    utility_rate, tools = (pytest.importorskip(f"PySAM.{name}") for name in ("Utilityrate5", "UtilityRateTools"))
    times = pd.date_range("2018-01-01", periods=2 * 8760, freq="30min")  # SAM's year starts on a Monday
    grid_kw = pd.Series(np.random.default_rng(0).uniform(lowest_kw, 100, len(times)), times)
    model = utility_rate.new()
    model.ElectricityRates.assign(
        {**tools.URDBv8_to_ElectricityRates(json.loads(json.dumps(urdb))), "rate_escalation": [0]}
    )
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": (100 - grid_kw).tolist(), "degradation": [0]})
    model.Load.load = [100] * len(times)
    model.execute()
    outputs = model.Outputs.export()
    energy = np.subtract(outputs["year1_monthly_ec_charge_gross_with_system"], outputs["net_billing_credits_ym"][1])
    demand = np.add(outputs["year1_monthly_dc_fixed_with_system"], outputs["year1_monthly_dc_tou_with_system"])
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
def test_real_tariffs_with_energy_tiers_need_consent(data, name):
    with pytest.raises(ValueError, match="energy tiers.*--ignore-unmodelled"):
        read_tariff(data / f"tariffs/{name}.json")
    (charge,) = read_tariff(data / f"tariffs/{name}.json", ignore_unmodelled=True).tariff(7, [False], 60).demand_charges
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
        ({"dgrules": "Buy All Sell All"}, "buy-all"),
    ],
)
def test_what_is_not_modelled_is_named_and_needs_consent(read, extra, cause):
    with pytest.raises(ValueError, match=cause):
        read(RATE | extra)
    assert cause in " ".join(read(RATE | extra, ignore_unmodelled=True).summary(7))


def test_the_typed_format():
    tariff = read_tariff(SRP).tariff(7, [False, True], 30)
    on_peak = [28 <= step < 40 for step in range(96)]
    assert tariff.import_price_per_kwh == tariff.export_price_per_kwh == tuple(np.where(on_peak, 0.0622, 0.0412))
    assert list(tariff.demand_charges[0].active) == on_peak
    assert tariff.demand_charges[0].cost(11) == pytest.approx(3 * 9.43 + 7 * 17.51 + 33.59)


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
        ("format_version = 2\nenergy = []", "format_version"),
        ('format_version = 1\n[[energy]]\nprice_per_kwh = 1\ndays = "weekdays"', "no energy price covers"),
        ('format_version = 1\n[[energy]]\nprice_per_kwh = 1\nhours = "2pm-8pm"', "hours must be"),
    ],
)
def test_unusable_tariffs_are_refused_with_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)
