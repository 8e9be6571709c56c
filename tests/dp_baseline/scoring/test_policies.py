"""Every kind of policy, against a plain loop."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from sites import V0, bills_in_a_plain_loop, random_scenario

from dp_baseline import Benchmark, PolicyError, plots, solve

SITE = random_scenario(1)
ENTRIES = gym.make(V0, scenario=SITE).observation_space.shape[0]


@functools.cache
def benchmark(**options):
    return Benchmark(SITE, 8, optimum=solve(SITE, "coarse"), **options)


def assert_scores_like(policy, plain, **options):
    bills = bills_in_a_plain_loop(gym.make(V0, scenario=SITE, **options), plain, benchmark().episodes.seeds)
    assert not np.allclose(bills, benchmark().idle_bills)
    for wrappers in ([], [gym.Wrapper]):
        result = benchmark(**options).with_wrappers(wrappers).score(policy)
        np.testing.assert_allclose(result.episode_bills, bills, atol=1e-5)


def by_the_clock(observation):
    return 0.3 if observation[0] < 0.49 else -0.3


class Counting:
    steps = 100

    def reset(self):
        self.steps = 0

    def act(self, observation):
        self.steps += 1
        return 0.3 if self.steps <= 6 else -0.3

    __call__ = act


class CountingPredictor(Counting):
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return np.full((*observation.shape[:-1], 1), self.act(observation)), None


class OwnPredict:
    def predict(self, observation):
        return by_the_clock(observation)


@pytest.mark.parametrize(
    "policy",
    [Counting(), Counting().act, functools.partial(Counting().act), CountingPredictor(), CountingPredictor().predict],
)
def test_reset_is_called_before_each_episode(policy):
    assert_scores_like(policy, by_the_clock)


def test_a_reset_that_cannot_be_called_is_refused():
    policy = Counting()
    policy.reset = lambda seed: None
    with pytest.raises(PolicyError, match="without arguments"):
        benchmark().score(policy)


def test_a_method_named_predict_may_be_a_plain_function():
    assert_scores_like(OwnPredict().predict, by_the_clock)


def test_a_function_may_hand_on_what_predict_returned_but_no_other_pair():
    assert_scores_like(lambda observation: (by_the_clock(observation), None), by_the_clock)
    with pytest.raises(PolicyError, match="returned 2 things"):
        benchmark().score(lambda observation: (0.1, -0.5))


@pytest.mark.parametrize("index", [7, np.int64(7), np.array([7])])
def test_an_index_is_not_clipped_as_a_share_of_power(index):
    with pytest.raises(PolicyError, match="discrete_actions="):
        benchmark().score(lambda observation: index)
    assert benchmark().score(lambda observation: 7.0).bill == benchmark().score(lambda observation: 1).bill


def test_jax_arrays_are_actions():
    jnp = pytest.importorskip("jax.numpy")
    assert_scores_like(lambda seen: jnp.tanh(jnp.asarray(seen)[2:3] - 0.5), lambda seen: np.tanh(seen[2:3] - 0.5))


@pytest.fixture
def torch():
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    return torch


def as_function(torch, module):
    return lambda observation: module.eval()(torch.tensor(observation)[None]).detach().numpy()[0]


@pytest.mark.parametrize("middle", ["Tanh", "Dropout", "BatchNorm1d", "Flatten"])
def test_a_torch_module_is_run_in_evaluation_mode_and_left_as_it_was(torch, middle):
    layer = getattr(torch.nn, middle)(*[8] * (middle == "BatchNorm1d"))
    module = torch.nn.Sequential(torch.nn.Linear(ENTRIES, 8), layer, torch.nn.Linear(8, 1))
    module[2].eval()
    bills = benchmark().score(module).episode_bills
    plots.action_map(module, benchmark())
    assert [part.training for part in module] == [True, True, False]
    assert_scores_like(module, as_function(torch, module))
    np.testing.assert_array_equal(benchmark().score(module).episode_bills, bills)


def test_modules_of_other_habits(torch):
    class Agent(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.head = torch.nn.Linear(ENTRIES, 1)

        def forward(self, array):
            return self.head(torch.from_numpy(array))

        def act(self, tensor):
            return self.head(tensor)

    agent = Agent()
    plain = as_function(torch, agent.head)
    for policy in (agent, agent.act, lambda seen: agent(seen), lambda seen: [agent(seen)[0]]):
        assert_scores_like(policy, plain)
    assert_scores_like(
        lambda seen: agent(seen).bfloat16(), lambda seen: agent(seen).bfloat16().float().detach().numpy()
    )
    double = torch.nn.Linear(ENTRIES, 1).double()
    double.load_state_dict(agent.head.state_dict())
    double.batched = True
    assert_scores_like(double, plain)


def test_a_q_network_takes_its_best_action_and_needs_discrete_actions(torch):
    network = torch.nn.Linear(ENTRIES, 5)
    assert_scores_like(network, lambda seen: as_function(torch, network)(seen).argmax(), discrete_actions=5)
    for options in ({}, {"discrete_actions": 7}):
        with pytest.raises(PolicyError, match="shape"):
            benchmark(**options).score(network)
