"""Every task, option, aid and agent together. A cell is refused with its cause, or agrees with a plain loop.

The tasks are the catalogue's, cut to three days of hours. `pytest -m every_cell` walks all; the quick tests a sample.
"""

import functools
import itertools
import re
from dataclasses import replace
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from market_site import invented_prices
from sites import V0

from agents import aids
from agents.recipes import PLAIN_DAY, recipe_for
from agents.roster import BASELINES, JAX, LEARNERS, Site, learner_and_track
from batt_env.catalogue import CATALOGUE
from batt_env.task import Task
from dp_baseline import Benchmark
from dp_baseline.episodes import Episodes

pytestmark = pytest.mark.filterwarnings("ignore:aim_at_draw heeds", "ignore:forecast_steps shows")

TASKS = {each.name: each.env_id for each in CATALOGUE}
OPTIONS = {
    "none": {},
    "discrete_actions": {"discrete_actions": 5},
    "forecast_steps": {"forecast_steps": 2},
    **{name: {name: True} for name in ("hide_peak", "hide_weather", "demand_at_end", "random_start", "replay")},
    "earlier": {"recorded": "earlier"},
    "history": {"recorded": "later", "history": True},
    "prices": {"prices": invented_prices(21)},
}
VIEWS = ("discrete_actions", "forecast_steps", "hide_peak", "hide_weather", "history")
AIDS = ["none", *(name for name in aids.__all__ if name != "wrappers_of")]
ACTING_AIDS = ("aim_at_draw", "steer_rule", "finer_clock")
TRAINED = list(dict.fromkeys([*LEARNERS, *(LEARNERS[name].plain_name for name in PLAIN_DAY)]))
AGENTS = ["a user's", *BASELINES, *TRAINED]
BRIEFLY = {"n_steps": 8, "batch_size": 8, "learning_starts": 8, "buffer_size": 100, "updates": 5, "pairs": 2}


class Cell(NamedTuple):
    task: str
    option: str
    agent: str
    aid: str


@functools.cache
def site_of(name):
    """With invented recorded days: three weeks to train on, and an episode to replay."""
    task = Task.of(TASKS[name], step_minutes=60)
    short = Task.of(task, days=min(task.scenario.days, 3)).scenario
    states = Episodes(short, 22, 0, "pilot").play_idle().states
    rows = {name: getattr(states, name)[:-1].T for name in ("load_kw", "solar_kw")}
    dates = (np.datetime64("2018-01-01") + np.arange(21)).astype(str).tolist()
    earlier = {"dates": dates, **{name: each[1:].reshape(-1, 24)[:21].tolist() for name, each in rows.items()}}
    later = {"first_days": ["2018-01-22"], **{name: each[:1].tolist() for name, each in rows.items()}}
    return short.replace(earlier=earlier, recording=later)


def causes_to_refuse(cell):
    task, option, agent, aid = cell
    is_alone = agent.endswith(" alone")
    is_reference = agent in BASELINES and not is_alone
    is_jax = agent in TRAINED and learner_and_track(agent)[0].library is JAX
    on_history = agent in ("jax_recorded", "steer_rule on history alone")
    rules = {
        "replays day-ahead prices": option == "prices" and task != "day-ahead",
        "has no day-ahead prices": agent == "day-ahead dp" and task != "day-ahead",
        "is for a Fee on several top peaks": agent == "one-peak optimum" and task != "top-three",
        "is for demand charges": agent == "peak-blind optimum" and task in ("top-three", "day-ahead"),
        "zero on a lattice": agent in ("jax_gradient", "jax_recorded") and task == "top-three",
        "own continuous action": option == "discrete_actions" and aid in ACTING_AIDS[:2] and not is_reference,
        "the environment takes Discrete": is_alone and option == "discrete_actions",
        "the environment gives": is_alone and (option != "history" if on_history else option in VIEWS),
        "takes one demand charge": on_history and task in ("two-peaks", "top-three"),
        f"functional environment has no {option}": is_jax and option in ("forecast_steps", "random_start"),
        "takes no discrete_actions": is_jax and option == "discrete_actions" and agent != "pqn",
        "recorded days under a market": is_jax and option in ("earlier", "history") and task in ("day-ahead", "spot"),
        "trains on simulated episodes": is_jax and not on_history and option in ("earlier", "history"),
        "needs recorded=": is_jax and on_history and option != "history",
    }
    return [cause for cause, applies in rules.items() if applies]


@functools.lru_cache(maxsize=1)
def benchmark_of(task, option):
    return Benchmark(site_of(task), 1, **OPTIONS[option])


@functools.lru_cache(maxsize=1)
def policy_of(task, option, agent):
    benchmark = benchmark_of(task, option)
    if agent in BASELINES:
        return BASELINES[agent].make(Site(benchmark))
    pytest.importorskip("stable_baselines3")
    pytest.importorskip("optax")
    import torch

    from agents.rl import train

    learner, track = learner_and_track(agent)
    if learner.library.is_missing:
        pytest.skip(learner.library.hint)
    usual = recipe_for(learner.name, benchmark.scenario, track)
    keywords = {name: BRIEFLY.get(name, value) for name, value in usual.keywords.items()}
    recipe = replace(usual, steps=32, num_envs=4, keywords=keywords)
    trained = train(learner.name, benchmark.episodes.task.without_held_out(), recipe=recipe)
    torch.manual_seed(0)
    for weights in trained.network.parameters():  # so briefly trained, it might do nothing
        weights.data += 0.1 * torch.randn_like(weights)
    return trained


class Restless:
    """A user's policy for any action space, which presses the peak upward."""

    def __init__(self, space):
        self.space = space

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        wave = np.sin(40 * observation[0] + observation.sum())
        return (np.full(self.space.shape, wave, np.float32) if self.space.shape else round(2 + 2 * wave)), None


def plain_loop(env, policy, seed):
    """The bill and the rewards' sum of a whole episode, through any truncations."""
    observation, _ = env.reset(seed=seed)
    rewards, state, terminated = [], None, False
    while not terminated:
        action, state = policy.predict(observation, state, np.array([not rewards]), True)
        observation, reward, terminated, truncated, info = env.step(action)
        rewards.append(reward)
        if truncated and not terminated:
            observation, _ = env.reset()
    return info["bill"], sum(rewards)


def made(cell, aid, leaving_out=()):
    keywords = {name: value for name, value in OPTIONS[cell.option].items() if name not in leaving_out}
    env = gym.make(V0, scenario=site_of(cell.task), **keywords)
    return env if aid == "none" else getattr(aids, aid)(env)


def scored(cell):
    wrappers = [] if cell.aid == "none" else [getattr(aids, cell.aid)]
    benchmark = benchmark_of(cell.task, cell.option).with_wrappers(wrappers)
    policy = Restless(made(cell, cell.aid).action_space) if cell.agent == "a user's" else policy_of(*cell[:3])
    if cell.agent == "random":
        policy = BASELINES["random"].make(Site(benchmark))
    return benchmark, policy, benchmark.score(policy, diagnose=False)


def check(cell):
    if causes := causes_to_refuse(cell):
        with pytest.raises(ValueError, match="|".join(map(re.escape, causes))):
            scored(cell)
        return
    benchmark, policy, result = scored(cell)
    (seed,) = benchmark.episodes.seeds
    unseen = VIEWS if getattr(policy, "fully_informed", False) else ()
    # Only a user's policy acts through the wrappers: ours apply their own.
    aid = "none" if cell.aid in ACTING_AIDS and cell.agent != "a user's" else cell.aid

    def play(own_aid):
        fresh = BASELINES["random"].make(Site(benchmark)) if cell.agent == "random" else policy
        return plain_loop(made(cell, own_aid, unseen), fresh, seed)

    close = functools.partial(pytest.approx, rel=1e-5, abs=1e-5)
    bill, rewards = play(aid)
    assert result.bill == close(play("none")[0] if aid in ("daily_restarts", "stagger") else bill)
    # What an aid adds to the return is the same for any policy and option, and scale_reward's is a factor.
    own_aid = "none" if aid in ACTING_AIDS else aid
    idle = BASELINES["idle"].make(Site(benchmark))
    idle_bill, idle_rewards = plain_loop(made(cell, own_aid, (*VIEWS, "demand_at_end")), idle, seed)
    if aid == "scale_reward":
        assert rewards == close(bill * idle_rewards / idle_bill)
    else:
        assert -rewards + idle_rewards + idle_bill == close(bill)
    if own_aid in ("none", "daily_restarts"):
        assert rewards == close(-bill)
    if cell.option == "forecast_steps" and not unseen:
        assert result.track == "aided"


@pytest.mark.every_cell
@pytest.mark.parametrize(("task", "option"), list(itertools.product(TASKS, OPTIONS)))
def test_every_cell(task, option):
    for agent, aid in itertools.product(AGENTS, AIDS):
        cell = Cell(task, option, agent, aid)
        try:
            check(cell)
        except BaseException as error:
            error.add_note(str(cell))
            raise


def sample(count):
    """Each task, option, aid and agent comes up, in seeded company."""
    rng = np.random.default_rng(0)
    columns = (np.resize(rng.permutation(list(each)), count).tolist() for each in (TASKS, OPTIONS, AGENTS, AIDS))
    return [Cell(*row) for row in zip(*columns, strict=True)]


ONCE_WRONG = [
    Cell("month", "demand_at_end", "a user's", "daily_restarts"),
    Cell("month", "demand_at_end", "a user's", "stagger"),
    Cell("day", "forecast_steps", "ppo_plain", "none"),
    Cell("day", "hide_peak", "steer_rule alone", "none"),
]


@pytest.mark.parametrize("cell", [*sample(len(AGENTS)), *ONCE_WRONG], ids="/".join)
def test_a_sample_of_the_cells(cell):
    check(cell)
