"""What other libraries, and mistyping users, ask of the environments."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from sites import V0, assert_matches_single_envs, play, random_scenario

from dp_baseline import score, solve


@pytest.mark.parametrize(
    ("call", "typed", "meant"),
    [
        (gym.make, "hide_peek", "hide_peak"),
        (gym.make, "batery", "battery"),
        (gym.make, "step_minute", "step_minutes"),
        (gym.make, "max_episode_step", "max_episode_steps"),
        (gym.make_vec, "n_envs", "num_envs"),
        (gym.make_vec, "autoreset", "autoreset_mode"),
        (lambda env, **keywords: score(abs, env, **keywords), "wrapper", "wrappers"),
        (lambda env, **keywords: score(abs, env, **keywords), "n_episodes", "episodes"),
        (gym.make, "count", None),
        (gym.make, "frameskip", None),
    ],
)
def test_an_unknown_keyword_is_both_errors_and_names_the_nearest(call, typed, meant):
    with pytest.raises(TypeError, match=f"got an unexpected keyword argument '{typed}'") as raised:
        call(V0, **{typed: 1})
    assert isinstance(raised.value, ValueError)
    assert f"Did you mean '{meant}'?" in str(raised.value) if meant else "Did you mean" not in str(raised.value)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("BatteryDemandCharg-v0", V0),
        ("batterydemandcharge-v0", V0),
        ("BatteryDemandCharge", V0),
        ("batt_env:BatteryDemandChargeMonht-v0", "BatteryDemandChargeMonth-v0"),
        ("phoenix_mnth", "phoenix_month"),
    ],
)
def test_a_mistyped_id_names_the_nearest(typed, meant):
    for call in (solve, lambda env: score(abs, env)):
        with pytest.raises(ValueError, match=f"Did you mean '{meant}'"):
            call(typed)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("limit", [1, 5, 12, 13, -1])
def test_max_episode_steps_truncates_as_gymnasiums_time_limit_does(mode, limit):
    assert_matches_single_envs(V0, mode, 30, scenario=random_scenario(1), max_episode_steps=limit, random_start=True)


def test_a_step_limit_must_be_positive():
    with pytest.raises(ValueError, match="max_episode_steps"):
        gym.make_vec(V0, 2, max_episode_steps=0)


@pytest.mark.filterwarnings("error")
def test_unknown_reset_options_draw_a_warning():
    envs = gym.make_vec(V0, 2)
    for env in (gym.make(V0), envs):
        env.reset(options={})
        with pytest.warns(UserWarning, match="ignores.*'energy'"):
            env.reset(options={"energy": 3})
    envs.reset(options={"reset_mask": np.array([True, False])})


def test_torchrl_lives_the_same_episode():
    torchrl_envs, torch = pytest.importorskip("torchrl.envs"), pytest.importorskip("torch")
    env = torchrl_envs.GymEnv(V0)
    rollout = env.rollout(100, lambda observation: torch.tensor([0.25]), auto_reset=False, tensordict=env.reset(seed=3))
    rewards = play(gym.make(V0), lambda observation: [0.25], 3)["rewards"]
    np.testing.assert_allclose(rollout["next", "reward"].ravel(), rewards, rtol=1e-6)
