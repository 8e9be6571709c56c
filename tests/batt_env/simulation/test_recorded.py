"""Episodes of real readings, and the meter's history."""

import gzip

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from recorded_site import FIRST_LATER_DAY, METER, fitted
from scipy.optimize import linprog
from sites import V0, bill_from_grid_power, play, wild_policy

from batt_env import FAMILIES, Battery, functional, load_scenario
from batt_env.simulation.history import NAMES, lowest_caps_kw
from batt_env.site_files import SITE_FILES
from dp_baseline import Benchmark
from dp_baseline.episodes import Episodes

HOME, PLANT, _ = FAMILIES
EARLIER = {"recorded": "earlier", "history": True}
LATER = {"recorded": "later", "history": True}
MONDAYS = pd.date_range(METER.index[0], FIRST_LATER_DAY, freq="7D", inclusive="left")


@pytest.fixture(scope="module")
def site():
    return fitted()


def observations_of(env, count, **keywords):
    """(step, episode, entry) under an idle battery, with the last observation. Episode i is that of seed i."""
    envs = (
        gym.make_vec(env, count, **keywords)
        if isinstance(env, str)
        else gym.make_vec(V0, count, scenario=env, **keywords)
    )
    seen = [envs.reset(seed=0)[0]]
    is_over = [False]
    while not is_over[0]:
        observations, _, is_over, _, _ = envs.step(np.zeros((count, 1)))
        seen.append(observations)
    return np.array(seen)


def test_the_earlier_episodes_are_the_meters_weeks_from_each_monday(site):
    env = gym.make(V0, scenario=site, recorded="earlier")
    for seed, monday in enumerate(MONDAYS):
        episode = play(env, wild_policy(seed), seed)
        week = METER[monday:][: site.steps]
        np.testing.assert_allclose(episode["load_kw"], week.load_kw, atol=1e-6)
        grid_kw = week.load_kw - week.solar_kw + episode["battery_kw"]
        assert -episode["rewards"].sum() == pytest.approx(bill_from_grid_power(site, grid_kw), abs=1e-4)
    assert len(Episodes(site, 100, 0, "tuning", recorded="earlier").seeds) == len(MONDAYS)


def test_resets_with_no_seed_reach_every_earlier_episode(site):
    env = gym.make(V0, scenario=site, recorded="earlier")
    env.reset(seed=0)
    assert len({env.reset()[0].tobytes() for _ in range(60)}) == len(MONDAYS)


def test_later_is_replay(site):
    np.testing.assert_array_equal(observations_of(site, 3, recorded="later"), observations_of(site, 3, replay=True))


@pytest.mark.parametrize("model", ["chain", "gaussian"])
def test_changing_the_later_days_changes_no_earlier_episode(model):
    altered = METER.copy()
    altered[FIRST_LATER_DAY:] *= 3
    usual, changed = fitted(model=model), fitted(altered, model=model)
    count = 2 * len(MONDAYS)
    keywords = EARLIER | {"forecast_steps": 3}
    np.testing.assert_array_equal(*(observations_of(each, count, **keywords) for each in (usual, changed)))
    np.testing.assert_equal(*(functional.make_params(each, **EARLIER) for each in (usual, changed)))
    assert gym.make(V0, scenario=usual, **EARLIER).unwrapped.scenario.recording is None
    assert not np.array_equal(*(observations_of(each, 1, **LATER) for each in (usual, changed)))


def test_days_held_out_between_the_fitted_ones_are_not_in_their_history():
    usual = fitted(hold_out_from=None, hold_out=0.3)
    altered = METER.copy()
    for first in pd.to_datetime(usual.recording.first_days):
        altered.loc[first : first + pd.Timedelta("6D23h")] *= 3
    changed = fitted(altered, hold_out_from=None, hold_out=0.3)
    assert changed.recording != usual.recording
    np.testing.assert_array_equal(*(observations_of(each, 10, **EARLIER) for each in (usual, changed)))


@pytest.mark.parametrize("step", [0, 13, 24, 100])
def test_no_observation_depends_on_a_later_reading(site, step):
    altered = METER.copy()
    altered.loc[pd.Timestamp(FIRST_LATER_DAY) + pd.Timedelta(hours=step + 1) :, "load_kw"] += 2
    usual, changed = (observations_of(each, 1, **LATER) for each in (site, fitted(altered)))
    np.testing.assert_array_equal(usual[: step + 1], changed[: step + 1])
    assert not np.array_equal(usual[step + 1], changed[step + 1])


def test_the_history_is_appended_and_is_what_its_names_say(site):
    env = gym.make(V0, scenario=site, **LATER).unwrapped
    step = 24 + 9  # a Tuesday morning
    plain, seen = (observations_of(site, 1, recorded="later", history=each)[step, 0] for each in (False, True))
    np.testing.assert_array_equal(seen[: len(plain)], plain)
    assert env.observation_names[len(plain) :] == NAMES
    now = pd.Timestamp(FIRST_LATER_DAY) + pd.Timedelta(hours=step)
    net_kw = METER.load_kw - METER.solar_kw
    past_kw = net_kw[now.normalize() - pd.Timedelta(days=28) : now.normalize() - pd.Timedelta(hours=1)]
    weekdays_kw = past_kw[past_kw.index.day_of_week < 5]
    by_hour = weekdays_kw.groupby(weekdays_kw.index.hour)
    expected_kw = {
        "net_1": net_kw[now - pd.Timedelta(hours=1)],
        "net_3": net_kw[now - pd.Timedelta(hours=3)],
        "usual_now": by_hour.mean()[9],
        "usual_3h": by_hour.mean()[10:13].mean(),
        "high_8h": by_hour.max()[10:18].mean(),
        "peak_month": weekdays_kw.between_time("14:00", "19:00").max(),
    }
    found_kw = dict(zip(env.observation_names, seen * env.simulator.observer.power_unit_kw, strict=True))
    assert {name: found_kw[f"history_{name}"] for name in expected_kw} == pytest.approx(expected_kw, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_days_lowest_cap_is_a_linear_programs(seed):
    rng = np.random.default_rng(seed)
    battery = Battery(
        capacity_kwh=rng.uniform(1, 5),
        max_charge_kw=1.0,
        max_discharge_kw=2.0,
        charge_efficiency=0.9,
        discharge_efficiency=0.8,
    )
    net_kw, on_peak = rng.uniform(0, 5, 12), rng.random(12) < 0.7
    so_far, nothing = np.tril(np.ones((12, 12))), np.zeros((12, 1))
    gain = np.hstack([0.9 * so_far, -so_far / 0.8, nothing])  # charges, discharges, the cap
    draw = np.hstack([np.eye(12), -np.eye(12), nothing - 1])[on_peak]
    limits = [*np.zeros(12), *np.full(12, battery.capacity_kwh), *-net_kw[on_peak]]
    bounds = [(0, 1)] * 12 + [(0, 2)] * 12 + [(0, None)]
    best = linprog(np.eye(25)[-1], np.vstack([gain, -gain, draw]), limits, bounds=bounds)
    found_kw = lowest_caps_kw(battery, 1.0, net_kw[None], on_peak[None], net_kw[on_peak].max(keepdims=True))
    assert found_kw[0] == pytest.approx(best.fun, abs=1e-3)


@pytest.mark.parametrize("options", [{"recorded": "earlier"}, EARLIER, LATER, EARLIER | {"hide_weather": True}])
def test_the_single_vector_and_functional_environments_agree(site, options):
    count = 3
    actions = np.random.default_rng(0).uniform(-1, 1, (site.steps, count, 1))
    envs = gym.make_vec(V0, count, scenario=site, **options)
    env = gym.make(V0, scenario=site, **options)
    params = functional.make_params(site, **options)
    state, pure = functional.reset(params, (count,), 4 + np.arange(count))
    batch, single = envs.reset(seed=4)[0], env.reset(seed=5)[0]
    for action in actions:
        np.testing.assert_array_equal(batch[1], single)
        np.testing.assert_allclose(pure, batch, atol=1e-6)
        assert batch in envs.observation_space
        batch, rewards, *_ = envs.step(action)
        single = env.step(action[1])[0]
        state, pure, pure_rewards, *_ = functional.step(params, state, action, np.zeros((count, 0)))
        np.testing.assert_allclose(pure_rewards, rewards, atol=1e-9)


def test_a_step_that_resets_itself_goes_on_to_the_next_episode(site):
    params = functional.make_params(site, **EARLIER)
    state, _ = functional.reset(params, (2,), np.array([0, len(MONDAYS) - 1]))
    for _ in range(site.steps):
        state, seen, *_ = functional.step_autoreset(params, state, np.zeros(2), np.zeros((2, 0)))
    np.testing.assert_array_equal(seen, functional.reset(params, (2,), np.array([1, 0]))[1])


def test_gymnasium_accepts_it(site):
    check_env(gym.make(V0, scenario=site, **EARLIER).unwrapped, skip_render_check=True)


def test_a_saved_site_keeps_its_days(site, tmp_path):
    site.save(tmp_path / "site.json")
    assert load_scenario(tmp_path / "site.json") == site


def test_the_earlier_days_are_scored_against_hindsight_with_a_warning(site):
    result = Benchmark(site, recorded="earlier", purpose="tuning").score(lambda _: 0.0)
    assert result.reference == "hindsight"
    assert "for training and tuning" in str(result)
    with pytest.raises(ValueError, match="held out for scoring"):
        Benchmark(site, recorded="later", purpose="tuning")


@pytest.mark.parametrize(
    ("env_id", "options", "cause"),
    [
        (V0, {"recorded": "earlier"}, "--keep-days"),
        (V0, {"recorded": "all"}, "'earlier' or 'later'"),
        (HOME, {"history": True}, "needs recorded="),
        (HOME, {"recorded": "earlier", "replay": True}, "does not go with"),
        (HOME, {"recorded": "earlier"}, "battbench data"),
        (PLANT, {"recorded": "later"}, "battbench data"),
    ],
)
def test_what_cannot_be_played_is_refused(env_id, options, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(env_id, **options)


def with_rescaled_days(source, folder, env_id, is_changed):
    """A copy of site 0's file, in a folder of its own."""
    files = SITE_FILES[FAMILIES[env_id].name]
    meter = pd.read_csv(source / files.folder / files.names[0], index_col=0)
    meter[is_changed(meter.index >= files.first_later_day)] *= 2
    (folder / files.folder).mkdir(parents=True)
    (folder / files.folder / files.names[0]).write_bytes(gzip.compress(meter.to_csv().encode(), 1))
    return str(folder)


@pytest.mark.parametrize(("env_id", "count"), [(HOME, 44), (PLANT, 26)])
def test_a_familys_earlier_episodes_do_not_reach_its_later_days(env_id, count, site_files, tmp_path, monkeypatch):
    assert len(Episodes(env_id, 100, 0, "tuning", recorded="earlier").seeds) == count
    earlier = observations_of(env_id, count, **EARLIER)
    monkeypatch.setenv("BATTBENCH_DATA", with_rescaled_days(site_files, tmp_path, env_id, lambda is_later: is_later))
    np.testing.assert_array_equal(observations_of(env_id, count, **EARLIER), earlier)
    with pytest.raises(ValueError, match="later days in .* are cut short or changed"):
        observations_of(env_id, 1, **LATER)


def test_a_file_that_is_not_the_sites_own_is_refused(site_files, tmp_path, monkeypatch):
    monkeypatch.setenv("BATTBENCH_DATA", with_rescaled_days(site_files, tmp_path, PLANT, np.logical_not))
    with pytest.raises(ValueError, match="is not the file that german_plants_00 was fitted to"):
        gym.make(PLANT, recorded="earlier")


def with_lines(source, folder, change):
    """A folder of data that holds the first plant, with other lines."""
    name = "sites/plants/plant_09.csv.gz"
    lines = gzip.decompress((source / name).read_bytes()).decode().splitlines()
    (folder / name).parent.mkdir(parents=True)
    (folder / name).write_bytes(gzip.compress("\r\n".join(change(lines)).encode(), 1))
    return str(folder)


def with_two_readings_swapped(lines, row):
    (stamp, first), (next_stamp, second) = (line.split(",") for line in lines[row : row + 2])
    assert first != second
    return [*lines[:row], f"{stamp},{second}", f"{next_stamp},{first}", *lines[row + 2 :]]


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda lines: lines[: -40 * 96], {"replay": True}),
        (lambda lines: lines[: 213 * 96], {"replay": True}),
        (lambda lines: with_two_readings_swapped(lines, 30_010), {"replay": True}),
        (lambda lines: with_two_readings_swapped(lines, 10_000), {"recorded": "earlier"}),
        (lambda lines: lines[:1], {"recorded": "earlier"}),
    ],
    ids=["cut short", "no later day", "later readings", "earlier readings", "empty"],
)
def test_days_that_are_not_the_sites_own_are_never_played(change, options, site_files, tmp_path, monkeypatch):
    monkeypatch.setenv("BATTBENCH_DATA", with_lines(site_files, tmp_path, change))
    with pytest.raises(ValueError, match="run battbench data again"):
        gym.make(PLANT, **options)


def test_the_same_readings_saved_otherwise_are_played(site_files, tmp_path, monkeypatch):
    later = observations_of(PLANT, 1, **LATER)
    monkeypatch.setenv("BATTBENCH_DATA", with_lines(site_files, tmp_path, list))
    np.testing.assert_array_equal(observations_of(PLANT, 1, **LATER), later)


def test_a_mix_of_sites_plays_each_ones_own_days(site_files):
    mixed = observations_of(HOME, 2, site=[0, 1], **EARLIER)
    np.testing.assert_array_equal(mixed[:, 1], observations_of(HOME, 2, site=1, **EARLIER)[:, 1])
