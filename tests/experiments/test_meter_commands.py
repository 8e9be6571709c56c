"""What `fit` and `sites` take and say."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sites import spiky_meter

from batt_env import Battery
from batt_env.io import fit_site, read_meter, read_tariff
from batt_env.io.meters.options import MeterOptions
from experiments import fit, sites
from experiments.cli import main
from experiments.study import site_folder

TARIFF = Path(__file__).parents[2] / "docs/home_tariff.toml"
BATTERY = Battery(capacity_kwh=4, max_charge_kw=2, max_discharge_kw=2)


@pytest.mark.parametrize("command", [fit, sites])
def test_each_command_takes_every_option_of_the_reader(command):
    assert set(MeterOptions.model_fields) - {"holds"} <= {each.name for each in dataclasses.fields(command.Settings)}


def test_sites_takes_the_flag_that_it_asks_for_and_reads_a_file_once(tmp_path, monkeypatch, capsys):
    class FittedError(Exception):
        pass

    def stop(jobs, *_):
        raise FittedError(*(job.name for job in jobs))

    reads = []
    monkeypatch.setattr(
        site_folder, "read_meter", lambda path, **options: reads.append(path) or read_meter(path, **options)
    )
    monkeypatch.setattr(sites, "run_missing", stop)
    spiky_meter(24).tz_localize("Australia/Brisbane").tz_convert("UTC").to_csv(tmp_path / "home.csv")
    flags = f"--folder {tmp_path} --hold-out-from 2021-01-25 --days 1 --battery-kw 2 --out {tmp_path / 'out'}"
    command = ["sites", "--tariff", str(TARIFF), *flags.split()]
    assert main(command) == 2
    assert "give --timezone" in capsys.readouterr().err
    reads.clear()
    with pytest.raises(FittedError, match="home.csv"):
        main([*command, "--timezone", "Australia/Brisbane"])
    assert reads == [tmp_path / "home.csv"]


def run_fit(meter, tmp_path, capsys, flags):
    meter.to_csv(tmp_path / "meter.csv")
    command = (
        f"fit --load {tmp_path / 'meter.csv'} --battery-kwh 5 --battery-kw 3 --out {tmp_path / 'site.json'} {flags}"
    )
    assert main([*command.split(), "--tariff", str(TARIFF)]) == 0
    return capsys.readouterr().out


def test_a_large_site_without_solar_is_described_in_plain_numbers(tmp_path, capsys):
    printed = run_fit(700 * spiky_meter(24)[["load_kw"]], tmp_path, capsys, "--days 1 --hold-out-from 2021-01-27")
    assert "as 1 episode to replay" in printed
    assert re.search(r"WARNING.* \d,\d{3} kW", printed)
    assert not re.search(r"\bnan\b|\de\+|solar:|\b1 \w+s\b", printed)


@pytest.mark.parametrize("site", ["homes/customer_124", "plants/plant_16"])
def test_the_default_chain_does_not_warn_of_its_own_hedge(data, tmp_path, capsys, site):
    printed = run_fit(read_meter(data / f"sites/{site}.csv.gz"), tmp_path, capsys, "--model chain --months 1,2,3")
    assert "on purpose" in printed
    assert "WARNING" not in printed


def two_way_meter(days, export_from):
    net_kw = spiky_meter(days).eval("load_kw - solar_kw")
    return pd.DataFrame({"import_kw": net_kw.clip(lower=0), "export_kw": (-net_kw).clip(lower=0)[export_from:]})


def test_a_fit_uses_the_days_that_have_both_directions_and_says_so():
    meter = two_way_meter(24, "2021-01-18")
    found = fit_site(meter, read_tariff(TARIFF), BATTERY, days=1)
    net_kw = meter.eval("import_kw - export_kw").dropna()
    np.testing.assert_allclose((found.load_kw - found.solar_kw).ravel(), net_kw)
    assert any("export is unknown on 14 days, which leaves 10 days" in note for note in found.notes)
    with pytest.raises(ValueError, match="export is unknown on 23 days, which leaves 1 day.*--columns"):
        fit_site(two_way_meter(24, "2021-01-27"), read_tariff(TARIFF), BATTERY, days=1)


def test_a_site_that_never_exports_needs_no_export_readings():
    import_kw = 0.1 + spiky_meter(24)["load_kw"]
    meter = pd.DataFrame({"import_kw": import_kw, "export_kw": 0 * import_kw[:48]})
    np.testing.assert_allclose(fit_site(meter, read_tariff(TARIFF), BATTERY, days=1).load_kw.ravel(), import_kw)
