import json

import gymnasium as gym
import pytest
from sites import V0, play, random_scenario

from batt_env import Scenario, load_scenario
from batt_env.common.files import replacing


@pytest.mark.parametrize("seed", range(5))
def test_json_round_trip_is_exact(seed, tmp_path):
    scenario = random_scenario(seed, charges=seed % 3)
    scenario.save(tmp_path / "site.json")
    assert gym.make(V0, scenario=tmp_path / "site.json").unwrapped.scenario == scenario


def test_keywords_change_battery_tariff_and_start():
    env = gym.make(
        "BatteryDemandChargeDeterministic-v0",
        battery={"capacity_kwh": 13.5, "self_discharge_per_hour": 0},
        tariff={"import_price_per_kwh": 0.1, "demand_price_per_kw": 2.0},
        start={"energy_kwh": 10, "peak_kw": 1.0},
    )
    episode = play(env, lambda observation: [0.0], seed=0)
    assert episode["energy_kwh"][-1] == 10
    assert episode["bill"][-1] == pytest.approx(0.05 * episode["grid_kw"].sum() + 2 * (episode["peak_kw"][-1] - 1))


@pytest.mark.parametrize(
    ("kwargs", "cause"),
    [
        ({"battery": {"capacity_kwh": -1}}, "capacity_kwh.*greater than 0"),
        ({"battery": {"max_charge_kw": float("nan")}}, "max_charge_kw.*finite"),
        ({"battery": {"charge_efficiency": 0.99}}, "create energy"),
        ({"battery": {"capacity": 3}}, "no field 'capacity'; it has capacity_kwh"),
        ({"start": {"energy_kwh": 9}}, "above the capacity"),
        ({"start": {"weather": [1.0]}}, "one number for each"),
        ({"tariff": {"import_price_per_kwh": [0.1] * 24}}, "has 48 steps"),
        ({"tariff": {"demand_price_per_kw": -1}}, "price_per_kw"),
        ({"render_mode": "pdf"}, "render_mode"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_impossible_parameters_are_named(kwargs, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(V0, **kwargs).reset()


def test_an_unstable_weather_matrix_is_refused():
    with pytest.raises(ValueError, match="unstable.*1.0100"):
        load_scenario("phoenix_day_solar_only").changed(weather={"A": [[1.01]]})


@pytest.mark.parametrize(
    ("text", "cause"),
    [("{", "not valid JSON"), ("[]", "not a scenario"), (json.dumps({"format_version": 99}), "format 99.*upgrade")],
)
def test_bad_files_are_named(text, cause, tmp_path):
    (tmp_path / "site.json").write_text(text)
    with pytest.raises(ValueError, match=f"site.json: .*{cause}"):
        load_scenario(tmp_path / "site.json")


def test_an_oversized_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.json", "wb") as file:
        file.truncate(2**33)
    with pytest.raises(ValueError, match="limit of 128 MB"):
        load_scenario(tmp_path / "huge.json")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def fail_half_way():
        with replacing(tmp_path / "site.json") as scratch:
            scratch.write_text("half")
            raise OSError("disk full")

    random_scenario(0).save(tmp_path / "site.json")
    with pytest.raises(OSError, match="disk full"):
        fail_half_way()
    assert [Scenario.from_json(path.read_text()) for path in tmp_path.iterdir()] == [random_scenario(0)]


def test_a_scenario_opens_after_an_editor_quoted_its_version_or_changed_its_code_page(tmp_path):
    scenario = load_scenario("phoenix_day").replace(name="Zürich")
    text = scenario.to_json().replace("\\u00fc", "ü").replace('"format_version": 1', '"format_version": "1"')
    (tmp_path / "site.json").write_text(text, encoding="cp1252")
    assert load_scenario(tmp_path / "site.json") == scenario
    with pytest.raises(ValueError, match="must be a whole number from 1, got 'one'"):
        scenario.from_json('{"format_version": "one"}')
