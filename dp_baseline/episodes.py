"""A fixed set of episodes that any number of policies can play."""

from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

import batt_env
from batt_env.frozen import Floats
from batt_env.kernels import layout as at
from batt_env.observation import States
from batt_env.scenario import Scenario, ScenarioLike
from batt_env.simulator import Simulator
from dp_baseline.linear_program import DispatchProgram
from dp_baseline.policies import Actor, Policy, PolicyError
from dp_baseline.seeds import Purpose, first_seed
from dp_baseline.tables import Progress

MAX_TOTAL_STEPS = 10_000_000  # their record takes about a gigabyte
MAX_EPISODES = 1_000_000


@dataclass(frozen=True)
class Rollout:
    """Everything that happened, indexed (step, episode). `states` includes the state after the last step."""

    scenario: Scenario
    states: States
    battery_kw: Floats
    bill_so_far: Floats

    @property
    def bills(self) -> Floats:
        return self.bill_so_far[-1].copy()

    @property
    def demand_bills(self) -> Floats:
        return self.scenario.demand_bill(self.states.peaks_kw[-1])

    def at(self, step: int) -> States:
        return States(*(field[step] for field in self.states))

    def trace(self, episode: int) -> dict[str, Floats]:
        """One episode's `info` entries, each as an array over its steps."""
        states = States(*(field[:, episode].copy() for field in self.states))
        battery_kw = self.battery_kw[:, episode].copy()
        return {
            "battery_kw": battery_kw,
            "grid_kw": states.net_load_kw[:-1] + battery_kw,
            "load_kw": states.load_kw[:-1],
            "solar_kw": states.solar_kw[:-1],
            "energy_kwh": states.energy_kwh[1:],
            "peak_kw": states.peaks_kw[1:].max(axis=1, initial=0.0),
            "bill": self.bill_so_far[:, episode].copy(),
        }


def env_arguments(env: ScenarioLike, **overrides: Any) -> dict[str, Any]:
    """The environment's keyword arguments, from a registered id or anything that names a scenario."""
    if isinstance(env, gymnasium.Env | gymnasium.vector.VectorEnv):
        raise TypeError("give the environment's id or scenario and its keyword arguments, not the environment")
    if isinstance(env, str) and (env_id := env.removeprefix("batt_env:")).startswith("BatteryDemandCharge"):
        if env_id in batt_env.ENV_IDS:
            return {**gymnasium.spec(env_id).kwargs, **overrides}
        if not env_id.endswith(".json"):
            raise ValueError(f"unknown environment {env!r}; the ids are {', '.join(batt_env.ENV_IDS)}")
    return {"scenario": env, **overrides}


def curve_episodes(scenario: Scenario, **options: Any) -> "Episodes":
    """The tuning episodes that measure every point of a learning curve, and its reference."""
    return Episodes(scenario, max(10_000 // scenario.steps, 16), 0, "tuning", **options)


class Episodes:
    """Episode i is the one that `env.reset(seed=seeds[i])` begins. A recorded episode is played at most once."""

    def __init__(self, env: ScenarioLike, count: int, seed: int, purpose: Purpose, **env_kwargs: Any) -> None:
        simulator = Simulator(1, **env_arguments(env, **env_kwargs))
        self.scenario, self.options = simulator.scenario, simulator.options
        limit = min(MAX_TOTAL_STEPS // self.scenario.steps, MAX_EPISODES)
        if not isinstance(count, int | np.integer) or not 1 <= count <= limit:
            raise ValueError(f"episodes must be a whole number from 1 to {limit} for this scenario, got {count!r}")
        if self.options.replay and self.scenario.recording:
            if purpose != "scoring":
                raise ValueError(f"recorded episodes are held out for scoring, not for {purpose}")
            count = min(count, len(self.scenario.recording.first_days))
        self.seeds = range(first_seed(purpose, seed), first_seed(purpose, seed) + count)

    def simulator_for(self, policy: Policy | None, count: int = 1) -> Simulator:
        """Policies marked `fully_informed` get the default observation and action, whatever the options."""
        options = self.options.fully_informed() if getattr(policy, "fully_informed", False) else self.options
        return Simulator(count, self.scenario, **dict(options))

    def play(self, policy: Policy, progress: Progress | None = None) -> Rollout:
        """Run `policy`: on all episodes at once if it takes batches, else one after another."""
        simulator = self.simulator_for(policy)
        actor = Actor(policy, simulator.reset(np.arange(1), self.seeds[:1])[0])
        count, steps = len(self.seeds), self.scenario.steps
        if actor.batched:
            simulator = self.simulator_for(policy, count)
        states = np.empty((steps + 1, len(simulator.observer.units), count))
        battery_kw, bill = np.empty((2, steps, count))
        for first in range(0, count, simulator.count):
            envs = slice(first, first + simulator.count)
            observations = simulator.reset(np.arange(simulator.count), self.seeds[envs])
            states[0, :, envs] = simulator.state_rows
            for step in range(steps):
                try:
                    observations, outcome, _ = simulator.step(simulator.read_actions(actor.act(observations, step)))
                except Exception as error:
                    where = f"step {step}" + ("" if actor.batched else f" of episode {first}")
                    raise PolicyError(f"the policy failed at {where}: {type(error).__name__}: {error}") from error
                states[step + 1, :, envs] = simulator.state_rows
                battery_kw[step, envs], bill[step, envs] = outcome[at.OUT_BATTERY], outcome[at.OUT_BILL]
                if progress and (actor.batched or step == steps - 1):
                    progress(first * steps + (step + 1) * simulator.count, count * steps)
        return Rollout(self.scenario, simulator.observer.split(states.transpose(0, 2, 1)), battery_kw, bill)

    def play_idle(self) -> Rollout:
        return self._play_plan(np.zeros((self.scenario.steps, len(self.seeds))))

    def play_hindsight(self, progress: Progress | None = None) -> Rollout:
        """The cheapest dispatch of each episode with its weather known in advance: a bound, not a policy."""
        idle, program = self.play_idle(), DispatchProgram(self.scenario)
        start, plans_kw = idle.at(0), np.empty_like(idle.battery_kw)
        for episode, net_load_kw in enumerate(idle.states.net_load_kw[:-1].T):
            plan = program.solve(net_load_kw, start.energy_kwh[episode], start.peaks_kw[episode])
            plans_kw[:, episode] = plan.battery_kw
            if progress:
                progress(episode + 1, len(self.seeds))
        return self._play_plan(plans_kw)

    def _play_plan(self, battery_kw: Floats) -> Rollout:
        return self.play(_Plan(self.scenario.battery.share_of_rating(battery_kw)))


class _Plan:
    batched = fully_informed = True

    def __init__(self, actions: Floats) -> None:
        self._actions = iter(actions)

    def __call__(self, observations: np.ndarray) -> Floats:
        return next(self._actions)
