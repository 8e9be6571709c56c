import hashlib

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from sites import V0, assert_same

from batt_env import FAMILIES, load_scenario
from dp_baseline.episodes import Episodes
from experiments.study.shipped.families import fit_family_site

HOME, PLANT, _ = FAMILIES
every_family = pytest.mark.parametrize("env_id", [HOME, PLANT])
# A released id never changes: its test sites, and a digest of all its sites' numbers.
PINNED = {HOME: ((2, 5, 8, 11, 14, 17), "a57311aac299"), PLANT: ((2, 5, 8, 11), "bfe1bdfeb612")}


@every_family
def test_the_sites_are_unchanged_and_share_one_layout_that_tells_them_apart(env_id):
    family = FAMILIES[env_id]
    envs = [gym.make(env_id, site=site).unwrapped for site in range(family.site_count)]
    digest = hashlib.sha256("".join(env.scenario.fingerprint() for env in envs).encode()).hexdigest()[:12]
    assert (family.test_sites, digest) == PINNED[env_id]
    assert sorted(family.test_sites + family.training_sites) == list(range(family.site_count))
    assert all(env.observation_space == envs[0].observation_space for env in envs)
    assert {env.observation_names for env in envs} == {envs[0].observation_names}
    traits = [name.startswith("site_") for name in envs[0].observation_names]
    assert len({tuple(env.reset(seed=0)[0][traits]) for env in envs}) == family.site_count
    assert all(env.scenario.recording is None and "CC BY" in env.scenario.credit for env in envs)
    assert gym.make(env_id).unwrapped.scenario == envs[0].scenario


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_mix_of_sites_matches_their_single_envs(mode):
    sites, options = FAMILIES[PLANT].test_sites, {"max_episode_steps": 5, "random_start": True}
    mix = gym.make_vec(PLANT, 6, site="test", autoreset_mode=mode, **options)
    makers = [lambda env=env: gym.make(PLANT, site=sites[env % 4], **options) for env in range(6)]
    oracle = SyncVectorEnv(makers, autoreset_mode=mode)
    assert mix.scenarios == tuple(env.unwrapped.scenario for env in oracle.envs)
    assert_same(mix.reset(seed=3), oracle.reset(seed=3))
    for actions in np.random.default_rng(0).uniform(-1, 1, (14, 6, 1)):
        with pytest.raises(ValueError, match="NaN in sub-environment 5"):
            mix.step([0, 0, 0, 0, 0, np.nan])
        result = mix.step(actions)
        assert_same(result, oracle.step(actions))
        if mode is AutoresetMode.DISABLED and result[3].any():
            assert_same(*(envs.reset(options={"reset_mask": result[3].copy()}) for envs in (mix, oracle)))


def test_the_training_mix_holds_no_test_site():
    names = {scenario.name for scenario in gym.make_vec(HOME, 28, site="training").scenarios}
    assert names == {f"sydney_homes_{site:02}" for site in range(20) if site not in PINNED[HOME][0]}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gym.make(HOME, site=20), "from 0 to 19"),
        (lambda: gym.make(HOME, site=-1), "from 0 to 19"),
        (lambda: gym.make(HOME, site="train"), "from 0 to 19"),
        (lambda: gym.make(HOME, site="training"), "make_vec"),
        (lambda: gym.make(V0, site=0), "a single one"),
        (lambda: gym.make_vec(V0, 2, site="training"), "a single one"),
        (lambda: gym.make_vec(HOME, 3, site="training"), "to mix 14 sites"),
        (lambda: gym.make_vec(HOME, 3, site=[]), "names no site"),
    ],
)
def test_a_wrong_site_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.long
@every_family
def test_the_recipe_makes_the_shipped_sites_and_their_monthly_peaks_resemble_the_later_ones(env_id, data):
    ratios = []
    for site in range(FAMILIES[env_id].site_count):
        scenario, fit = fit_family_site(env_id, site, data)
        shipped = load_scenario(FAMILIES[env_id].name, site)
        assert scenario.replace(chain=shipped.chain) == shipped
        np.testing.assert_allclose(scenario.chain.moves, shipped.chain.moves, atol=2e-3)
        np.testing.assert_allclose(scenario.chain.load_kw, shipped.chain.load_kw, rtol=0.01, atol=0.01)
        later = fit.scenario.recording
        recorded_kw = np.subtract(later.load_kw, later.solar_kw)[:, scenario.tariff.on_peak()[:, 0]].max(axis=1)
        ratios.append(Episodes(shipped, 100, 0, "pilot").play_idle().states.peaks_kw[-1].mean() / recorded_kw.mean())
    assert np.median(ratios) == pytest.approx(1, abs=0.06)
    assert 0.8 < min(ratios) <= max(ratios) < 1.45
