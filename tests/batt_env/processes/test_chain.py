"""The chain as a process. The oracle is a walk through its tables by hand."""

import json
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from scipy import stats
from sites import V0, assert_matches_single_envs, chain_paths, random_chain_scenario, random_scenario

from batt_env import Scenario, load_scenario


def idle_run(scenario, count, **options):
    """Observations (step, env, entry), their names, and the net load (step, env)."""
    envs = gym.make_vec(V0, count, scenario=scenario, **options)
    first = envs.reset(seed=0)[0]
    steps = [envs.step(np.zeros(count)) for _ in range(envs.scenario.steps)]
    seen = np.array([first, *(step[0] for step in steps[:-1])])
    return seen, envs.observation_names, np.array([step[4]["grid_kw"] for step in steps])


@pytest.mark.parametrize("seed", range(4))
def test_whole_paths_come_with_the_chances_of_the_tables(seed):
    scenario, count = random_chain_scenario(seed, steps=5), 40_000
    nodes, states = chain_paths(scenario)
    paths = []
    for (parent, _, _, net_kw), state in zip(nodes, states, strict=True):
        paths.append((*(paths[parent] if parent is not None else ()), *state, round(net_kw, 9)))
    chances = {path: node[2] for path, node in zip(paths, nodes, strict=True) if node[1] == 4}
    seen, names, net_kw = idle_run(scenario, count)
    nodes_seen = (seen[..., [name.startswith("weather") for name in names]] + 1) / 2
    by_env = np.dstack([nodes_seen, net_kw.round(9)]).swapaxes(0, 1).reshape(count, -1)
    counts = Counter(map(tuple, by_env.tolist()))
    assert counts.keys() <= chances.keys()
    assert stats.chisquare([counts[path] for path in chances], [count * p for p in chances.values()]).pvalue > 1e-4


@pytest.mark.parametrize("hide_weather", [False, True])
def test_forecasts_are_the_exact_conditional_means(hide_weather):
    scenario = random_chain_scenario(1, steps=5)
    nodes, states = chain_paths(scenario)
    lineages = []
    for index, (parent, *_) in enumerate(nodes):
        lineages.append([*(lineages[parent] if parent is not None else []), index])
    seen, names, _ = idle_run(scenario, 60, forecast_steps=3, hide_weather=hide_weather)
    full, full_names, _ = idle_run(scenario, 60)
    unit_kw = gym.make(V0, scenario=scenario).unwrapped.simulator.observer.power_unit_kw
    for env in range(60):
        state = tuple((full[1, env, [name.startswith("weather") for name in full_names]] + 1) / 2)
        ends = [
            node
            for node, line in zip(nodes, lineages, strict=True)
            if node[1] == 4 and (hide_weather or states[line[1]] == state)
        ]
        expected_kw = np.average([node[3] for node in ends], weights=[node[2] for node in ends])
        load, solar = (seen[1, env, names.index(f"forecast_{name}_3")] for name in ("load", "solar"))
        assert (load - solar) * unit_kw == pytest.approx(expected_kw, abs=1e-5)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_env_matches_single_envs_under_every_option(mode):
    options = {"forecast_steps": 2, "random_start": True, "demand_at_end": True, "hide_peak": True}
    assert_matches_single_envs(V0, mode, 30, scenario=random_chain_scenario(2, steps=9), **options)


def test_a_random_start_is_the_state_that_a_long_run_of_weeks_ends_in():
    scenario = random_chain_scenario(3, steps=2 * 70 + 1)
    (long_run, names, _), (started, _, _) = idle_run(scenario, 8000), idle_run(scenario, 8000, random_start=True)
    pair = [names.index("weather_memory"), names.index("weather_band")]
    np.testing.assert_allclose(started[0][:, pair].mean(axis=0), long_run[-1][:, pair].mean(axis=0), atol=0.05)
    level = names.index("weather_level")
    assert started[0][:, level].mean() == pytest.approx(long_run[2][:, level].mean(), abs=0.05)


def test_on_other_steps_the_chain_keeps_its_clock():
    scenario = random_chain_scenario(4, steps=96, per_day=48)
    (seen, names, own_kw), (_, _, quarters_kw), (hourly, _, _) = (
        idle_run(scenario, 6000, step_minutes=minutes) for minutes in (30, 15, 60)
    )
    np.testing.assert_array_equal(quarters_kw[::2], quarters_kw[1::2])
    np.testing.assert_allclose(quarters_kw[::2].mean(axis=1), own_kw.mean(axis=1), atol=0.1)
    weather = [name.startswith("weather") for name in names]
    np.testing.assert_allclose(hourly[..., weather].mean(axis=1), seen[::2][..., weather].mean(axis=1), atol=0.08)
    assert np.ptp(own_kw.mean(axis=1)) > 1


def test_a_chain_is_stored_in_format_2_and_a_gaussian_scenario_in_format_1(tmp_path):
    scenario = random_chain_scenario(0)
    scenario.save(tmp_path / "site.json")
    assert load_scenario(tmp_path / "site.json") == scenario
    assert json.loads(scenario.to_json())["format_version"] == 2
    gaussian = random_scenario(0, steps=4)
    back = scenario.replace(chain=None, load=gaussian.load, solar=gaussian.solar, weather=gaussian.weather)
    later = {"billing", "lattice_kw", "chain", "family", "notes", "earlier", "connection", "market", "currency"}
    assert json.loads(back.to_json()).keys() == set(Scenario.model_fields) - later
    assert back.format_version == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"chain": {"moves": [[[0.5] * 4] * 4] * 3}}, "each row of moves must sum to 1"),
        ({"chain": {"moves": [[[1 / 3] * 3] * 3] * 3}}, "each of the 2 bands"),
        ({"chain": {"load_kw": [[[[1.0]], [[1.0, 2.0]]]]}}, "load_kw must be a full table"),
        ({"chain": {"level_moves": [[[1.0]]]}}, "level_moves must have shape"),
        ({"chain": {"day_parts": [[0, 3], [1, 2]]}}, "naming all 3 tables"),
        ({"chain": {"week": [2] * 7}}, "week names kind 2"),
        ({"chain": {"start": [0, 0, 2]}}, "start must be"),
        ({"chain": {"load_kw": [[[[1.0] * 2] * 200] * 2] * 2}}, "more than the limit"),
        ({"start": {"weather": [0, 0, 0]}}, "chain.start"),
        ({"step_hours": 7.0}, "divide a day"),
        ({"weather": random_scenario(0).weather}, "either load, solar and weather, or a chain"),
    ],
)
def test_a_faulty_chain_is_named(changes, cause):
    with pytest.raises(ValueError, match=cause):
        random_chain_scenario(0).changed(**changes)
