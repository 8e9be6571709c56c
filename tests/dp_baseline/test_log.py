import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from sites import V0, play, random_scenario

from agents import Idle, Random, aids
from dp_baseline import PolicyError, log_episodes, solve

SCENARIO = random_scenario(0)


def leaning(batch):
    return 2.4 * batch[:, 0] - 1.1


leaning.batched = True


@pytest.mark.parametrize(("noise", "epsilon"), [(0.3, 0.0), (0.3, 0.2), (0.0, 0.2), (0.0, 1.0), (0.0, 0.0), (5.0, 0.0)])
def test_continuous_actions_have_their_density_or_their_mass(noise, epsilon):
    log = log_episodes(leaning, SCENARIO, 4000, 0, noise=noise, epsilon=epsilon)
    actions = log.actions[..., 0].astype(float)
    centres = (2.4 * log.observations[:, :-1, 0] - 1.1).clip(-1, 1).astype(float)
    if noise:
        normal = stats.norm(centres, noise)
        at_bounds = np.where(actions > 0, normal.sf(1), normal.cdf(-1))
        expected = np.where(np.abs(actions) == 1, at_bounds, normal.pdf(actions) + epsilon / 2 / (1 - epsilon))
        np.testing.assert_allclose(log.probabilities, (1 - epsilon) * expected, rtol=1e-5)
    for step in (0, 5, 11):  # an atom comes as often as its mass says
        for atom in np.unique(actions[log.is_mass[:, step], step]):
            at_atom = actions[:, step] == atom
            assert at_atom.mean() == pytest.approx(log.probabilities[at_atom, step][0], abs=0.03)
    if epsilon or noise > 1:  # weights of one over the density measure the interval's length
        assert np.mean(~log.is_mass / log.probabilities) == pytest.approx(2, abs=0.06)
    assert log.is_mass.all() == (noise == epsilon == 0)
    assert log.is_mass.any() == (epsilon < 1)


@pytest.mark.parametrize(("noise", "epsilon"), [(0.4, 0.0), (0.2, 0.3), (0.0, 0.3), (0.0, 0.0)])
def test_discrete_actions_come_as_often_as_their_probabilities_say(noise, epsilon):
    log = log_episodes(lambda _: 3, SCENARIO, 500, 0, noise=noise, epsilon=epsilon, discrete_actions=5)
    taken = np.unique(log.actions)
    chances = np.array([log.probabilities[log.actions == action][0] for action in taken])
    np.testing.assert_allclose(np.bincount(log.actions.ravel())[taken] / log.actions.size, chances, atol=0.02)
    assert chances.sum() == pytest.approx(1, abs=2e-3)
    assert log.is_mass.all()


@pytest.mark.parametrize(
    ("policy", "wrappers", "options"),
    [
        (lambda seen: seen[3] - seen[2], None, {"hide_peak": True, "random_start": True}),
        (lambda seen: 0.1, [aids.aim_at_draw], {"demand_at_end": True}),
        (Idle(SCENARIO), None, {"discrete_actions": 7, "forecast_steps": 2}),
    ],
)
def test_a_log_replays_in_the_environment_itself(policy, wrappers, options):
    log = log_episodes(policy, SCENARIO, 4, noise=0.2, wrappers=wrappers, **options)
    actions = iter(log.actions[3])
    replayed = play(gym.make(V0, scenario=SCENARIO, **options), lambda _: next(actions), log.seeds[3])
    np.testing.assert_array_equal(replayed["observations"], log.observations[3])
    np.testing.assert_array_equal(replayed["rewards"], log.rewards[3])


def test_noise_is_added_beneath_the_wrappers():
    halving = [lambda env: gym.wrappers.TransformAction(env, lambda action: action / 2, env.action_space)]
    wrapped = log_episodes(lambda _: 0.5, SCENARIO, 5, 1, noise=0.2, wrappers=halving)
    bare = log_episodes(lambda _: 0.25, SCENARIO, 5, 1, noise=0.2)
    np.testing.assert_array_equal(wrapped.actions, bare.actions)
    np.testing.assert_array_equal(wrapped.probabilities, bare.probabilities)


def test_logs_share_weather_only_when_given_one_seed():
    def suns(seed):
        return log_episodes(leaning, SCENARIO, 3, seed).observations[:, 1:, 5]

    assert (suns(None) != suns(None)).all()
    assert (suns(4) == suns(4)).all()


def test_a_policy_that_samples_by_itself_gets_no_probabilities():
    with pytest.warns(UserWarning, match="chances of its actions are unknown"):
        log = log_episodes(Random(SCENARIO), SCENARIO, 3, noise=0.1)
    assert (log.probabilities, log.is_mass, log.rewards.shape) == (None, None, (3, 12))


@pytest.mark.parametrize("keywords", [{"noise": -1}, {"noise": 1e-9}, {"noise": np.inf}, {"epsilon": 2}])
def test_bad_noise_is_refused(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        log_episodes(leaning, SCENARIO, 3, **keywords)


def test_exploring_hides_no_nan():
    with pytest.raises(PolicyError, match="NaN"):
        log_episodes(lambda _: np.nan, SCENARIO, 3, epsilon=1)


def test_a_key_labels_only_the_environment_that_it_was_solved_for():
    generated = "BatteryDemandChargeGenerated-v0"
    key = solve(generated, site=1)
    for keywords in ({"site": 2}, {"site": 1, "discrete_actions": 5}, {"site": 1, "demand_at_end": True}):
        with pytest.raises(ValueError, match="that key was solved for another"):
            log_episodes(lambda _: 0, generated, 2, key=key, **keywords)
    log = log_episodes(key, generated, 2, key=key, site=1)
    np.testing.assert_allclose(log.optimal_actions, log.actions, atol=1e-3)
