import hashlib
import json

import gymnasium as gym
import numpy as np
import pytest
from sites import assert_is_the_mean_of, path_optimum, play, wild_policy

from batt_env import FAMILIES, Scenario, load_scenario
from batt_env.generated import RANGES_FILE, site_fields
from batt_env.task import Task
from dp_baseline import Benchmark, solve
from dp_baseline.episodes import Episodes
from experiments.study.shipped.generated import rate_ranges, site_ranges

GENERATED = "BatteryDemandChargeGenerated-v0"
FAMILY = FAMILIES[GENERATED]


def test_all_sites_are_unchanged_differ_and_fit_the_shared_space():
    sites = [site_fields(site) for site in range(FAMILY.site_count)]
    assert hashlib.sha256(json.dumps(sites).encode()).hexdigest()[:12] == "605857a889da"
    assert (FAMILY.training_sites, FAMILY.test_sites) == (tuple(range(9800)), tuple(range(9800, 10_000)))
    traits = np.array([[value for _, value in each["family"]["traits"]] for each in sites])
    assert len(np.unique(traits, axis=0)) == 10_000
    assert np.abs(traits).max() <= 1
    highest_kw = max(each["load"]["max_kw"] + each["battery"]["max_charge_kw"] for each in sites)
    assert max(highest_kw, *(each["solar"]["max_kw"] for each in sites)) <= 40


def test_sites_share_one_space_and_its_units():
    first = gym.make(GENERATED)
    for site in range(1, 10_000, 500):
        env = gym.make(GENERATED, site=site)
        scenario = env.unwrapped.scenario
        assert env.observation_space == first.observation_space
        assert Scenario.from_json(scenario.to_json()) == scenario == load_scenario("generated_sites", site)
        episode = play(env, wild_policy(site), seed=0)
        seen = dict(zip(env.unwrapped.observation_names, episode["observations"][:-1].T, strict=True))
        np.testing.assert_allclose(5 * seen["load"], episode["load_kw"], rtol=1e-6)
        np.testing.assert_allclose(0.25 * seen["price"], scenario.tariff.import_price_per_kwh, rtol=1e-6)


def test_hide_site_leaves_out_the_constants_and_nothing_else():
    shown, hidden = (gym.make(GENERATED, site=7, hide_site=hides) for hides in (False, True))
    kept = [not name.startswith("site_") for name in shown.unwrapped.observation_names]
    assert sum(kept) == 11 < len(kept)
    whole, seen = (play(env, wild_policy(0), seed=3)["observations"] for env in (shown, hidden))
    np.testing.assert_array_equal(seen, whole[:, kept])
    np.testing.assert_allclose(hidden.reset(options={"observation": seen[30]})[0], seen[30], rtol=1e-6)
    key = solve(GENERATED, site=7, hide_site=True)
    np.testing.assert_array_equal(key.value(seen), key.value(whole))
    result = Benchmark(GENERATED, 10, site=7, hide_site=True).score(lambda observation: observation[10])
    assert "is not told which site it is at" in result.notes[-1]


def test_the_quick_solution_is_tight_and_one_sites_optimum_fails_at_the_others():
    benchmarks = [Benchmark(GENERATED, 50, site=site, purpose="tuning") for site in range(7)]
    assert all(each.optimum.resolution.is_quick for each in benchmarks)
    assert np.median([each.optimum.relative_gap for each in benchmarks]) < 0.01
    pairs = [(own, other) for own in benchmarks for other in benchmarks if own is not other]
    scores = [other.score(own.optimum, diagnose=False).score for own, other in pairs]
    assert np.reshape(scores, (7, 6)).mean(axis=1).max() < 0.6


@pytest.mark.parametrize("site", range(10, 14))
def test_the_quick_bounds_hold_a_linear_program_and_the_policys_own_bills(site):
    known = Episodes(GENERATED, 1, 0, "pilot", site=site, noise_scale=0).play_idle()
    lower, upper = solve(known.scenario).bill_bounds
    assert lower - 1e-9 <= path_optimum(known.scenario, known.states.net_load_kw[:-1, 0]) <= upper + 1e-9
    benchmark = Benchmark(GENERATED, 1000, site=site, purpose="tuning")
    lower, upper = benchmark.optimum.bill_bounds
    assert_is_the_mean_of(benchmark.reference_bills, (lower + upper) / 2, slack=upper - lower)


def test_a_quick_solution_is_not_cached_and_a_longer_episode_gets_the_usual_work(tmp_path, monkeypatch):
    monkeypatch.setenv("BATTBENCH_CACHE", str(tmp_path))
    assert solve(GENERATED, site=1).relative_gap < 0.05
    assert not list(tmp_path.iterdir())
    assert not solve(GENERATED, "coarse", site=1, days=2).resolution.is_quick


def test_a_batch_takes_as_many_training_sites_as_it_has_copies():
    names = [each.name for each in gym.make_vec(GENERATED, 3, site="training").scenarios]
    assert names == [f"generated_sites_0{site}" for site in range(3)]
    assert Task.of(GENERATED, site=np.array([5, 9800])).test_sites == [9800]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gym.make(GENERATED, site=10_000), "from 0 to 9999"),
        (lambda: gym.make(GENERATED, recorded="earlier"), "a generated site has no recorded days"),
        (lambda: gym.make("BatteryDemandCharge-v0", hide_site=True), "this scenario has none"),
        (lambda: gym.make_vec(GENERATED, 8, site="test"), "to mix 200 sites"),
        (lambda: gym.make_vec(GENERATED, 9000, site="training", days=30), "limit of 5,000,000 steps"),
        (lambda: gym.make_vec(GENERATED, 8, site=range(10**12)), "far more than there are"),
    ],
)
def test_what_has_no_meaning_or_no_room_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.long
def test_the_ranges_are_those_of_the_measured_sites_and_the_real_rates(data):
    shipped = json.loads(RANGES_FILE.read_text())
    for name, measured in (rate_ranges(data) | site_ranges()).items():
        if name.endswith("_days"):
            for day, own in zip(measured, shipped[name], strict=True):
                assert np.hstack(list(day.values())) == pytest.approx(np.hstack(list(own.values())), abs=2e-3)
        else:
            assert measured == pytest.approx(shipped[name], abs=2e-4)
