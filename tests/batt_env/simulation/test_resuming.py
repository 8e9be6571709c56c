import gymnasium as gym
import numpy as np
import pytest
from sites import V0, play, random_chain_scenario, random_scenario, wild_policy

from agents import aids

HOME = "BatteryDemandChargeHome-v0"
CASES = {
    "day": (V0, {}),
    "forecasts": (V0, {"forecast_steps": 3, "random_start": True, "render_mode": "ansi"}),
    "at the end": (V0, {"scenario": random_scenario(1, charges=2), "demand_at_end": True}),
    "chain": (V0, {"scenario": random_chain_scenario(3, steps=12)}),
    "home": (HOME, {"site": 3}),
    "spot": ("BatteryDemandChargeSpot-v0", {}),
}


@pytest.mark.parametrize(("env_id", "options"), CASES.values(), ids=CASES)
def test_with_the_same_seed_an_episode_goes_on_as_it_did(env_id, options):
    env = gym.make(env_id, **options)
    episode = play(env, wild_policy(0), seed=5)
    act = wild_policy(0)
    actions = [act(None) for _ in episode["rewards"]]
    first = 2 * len(actions) // 3
    observation, info = env.reset(seed=5, options={"observation": episode["observations"][first]})
    np.testing.assert_allclose(observation, episode["observations"][first], atol=1e-6)
    assert (info["energy_kwh"], info["peak_kw"], info["bill"]) == pytest.approx(
        (episode["energy_kwh"][first - 1], episode["peak_kw"][first - 1], 0), abs=1e-5
    )
    observations, rewards, ends, _, _ = zip(*map(env.step, actions[first:]), strict=True)
    np.testing.assert_allclose(observations, episode["observations"][first + 1 :], atol=1e-4)
    np.testing.assert_allclose(rewards, episode["rewards"][first:], atol=1e-4)
    assert ends == (False,) * (len(ends) - 1) + (True,)


def test_without_a_seed_the_weather_is_new_and_follows_the_model():
    envs = gym.make_vec(V0, 20_000)
    seen = play(gym.make(V0), wild_policy(0), seed=0)["observations"][24]
    envs.reset(seed=0, options={"observation": seen})
    first = envs.step(np.zeros(20_000))[0][:, 5:8]
    envs.reset(options={"observation": seen})
    assert (envs.step(np.zeros(20_000))[0][:, 5:8] != first).all()
    weather = envs.unwrapped.scenario.weather
    np.testing.assert_allclose(first.mean(axis=0), np.array(weather.A) @ seen[5:8], atol=0.02)
    np.testing.assert_allclose(np.cov(first.T), np.array(weather.B) @ np.transpose(weather.B), atol=0.02)


def test_each_of_mixed_sites_goes_on_from_its_own_observation():
    envs = gym.make_vec(HOME, 5, site=[0, 1, 2])
    envs.reset(seed=0)
    earlier = [envs.step(np.full(5, 0.4))[0] for _ in range(9)]
    mask = np.array([False, True, True, True, False])
    observations, info = envs.reset(options={"observation": earlier[2], "reset_mask": mask})
    np.testing.assert_allclose(observations, np.where(mask[:, None], earlier[2], earlier[-1]), atol=1e-6)
    assert info["_bill"].tolist() == mask.tolist()
    with pytest.raises(ValueError, match="not of this environment"):
        envs.reset(options={"observation": earlier[2][::-1]})
    np.testing.assert_array_equal(envs.unwrapped.simulator.observe(), observations)


def test_an_environment_that_hides_the_state_takes_the_default_observation_only():
    full = play(gym.make(V0), wild_policy(0), seed=0)["observations"][30]
    env = gym.make(V0, hide_weather=True, forecast_steps=1)
    own, _ = env.reset(options={"observation": full})
    assert own.shape == full.shape
    np.testing.assert_allclose(own[:5], full[:5], atol=1e-6)
    with pytest.raises(ValueError, match="another view"):
        env.reset(options={"observation": own})


@pytest.mark.parametrize("aid", [aids.stagger, aids.daily_restarts])
@pytest.mark.parametrize("make", [gym.make, lambda env_id: gym.make_vec(env_id, 3)], ids=["single", "vector"])
def test_no_aid_overrides_the_observation(aid, make):
    seen = play(gym.make(HOME), wild_policy(0), seed=0)["observations"][47]
    env = aid(make(HOME))
    for seed in (0, None):  # the second time at a midnight, where a restart waits
        observation, info = env.reset(seed=seed, options={"observation": seen})
        np.testing.assert_allclose(np.atleast_2d(observation)[-1], seen, atol=1e-6)
        assert info.keys() == env.step(env.action_space.sample())[4].keys()


def changed(column, value):
    return lambda episode: np.where(np.arange(12) == column, value, episode[9])


@pytest.mark.parametrize(
    ("choose", "cause"),
    [
        (lambda episode: episode[-1], "ends an episode"),
        (lambda episode: episode[:2], "one observation"),
        (lambda episode: "noon", "one observation"),
        (lambda episode: episode[9][:-1], "12 numbers"),
        (changed(1, 1.5), "its energy is 1.5"),
        (changed(4, -1), "its peak is -1"),
        (changed(2, np.nan), "NaN"),
    ],
)
def test_what_is_no_state_is_refused(choose, cause):
    env = gym.make(V0)
    observations = play(env, wild_policy(0), seed=0)["observations"]
    with pytest.raises(ValueError, match=cause):
        env.reset(options={"observation": choose(observations)})


@pytest.mark.parametrize(
    ("env_id", "options", "cause"),
    [("BatteryDemandChargeDayAhead-v0", {}, "still to be published"), (V0, {"max_episode_steps": 9}, "first step")],
)
def test_where_no_episode_can_go_on_it_says_why(env_id, options, cause):
    envs = gym.make_vec(env_id, 2, **options)
    with pytest.raises(ValueError, match=cause):
        envs.reset(options={"observation": envs.reset(seed=0)[0]})


@pytest.mark.parametrize("env_id", [V0, "BatteryDemandChargeSpot-v0"])
def test_minari_records_the_infos(env_id, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    pytest.importorskip("jax", reason="Minari's DataCollector needs JAX")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make(env_id, start={"energy_kwh": 2.0}), record_infos=True)
    episode = play(env, lambda _: env.action_space.sample(), seed=0)
    with pytest.warns(UserWarning, match="is set to None"):
        infos = env.create_dataset("mine-v0")[0].infos
    np.testing.assert_array_equal(infos["energy_kwh"], [2.0, *episode["energy_kwh"]])
    np.testing.assert_array_equal(infos["bill"], [0.0, *episode["bill"]])
