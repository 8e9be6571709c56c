"""A fixed set of episodes that any number of policies can play."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium.envs.registration import EnvSpec

from batt_env.common.frozen import Floats
from batt_env.common.seed_ranges import Purpose
from batt_env.processes.prices.months import Paths
from batt_env.scenario import Scenario
from batt_env.simulation.observation import States
from batt_env.simulation.options import Options
from batt_env.simulation.simulator import Simulator
from batt_env.tariff import Tariff
from batt_env.task import Task, TaskLike
from dp_baseline.finite.hindsight import plan_on_lattice
from dp_baseline.finite.steps import Conditions
from dp_baseline.planner import Planner
from dp_baseline.progress import Progress
from dp_baseline.seeds import first_seed

MAX_TOTAL_STEPS = 10_000_000  # their record takes about a gigabyte
MAX_EPISODES = 1_000_000
_STEPS_PLANNED_TOGETHER = 20_000
_PRICE_NAMES = ("import_price_per_kwh", "export_price_per_kwh")

# From a step, some episodes and the shares of the rated power that their policy asks for, to those that are taken.
Override = Callable[[int, slice, Floats], Floats]


@dataclass(frozen=True)
class Rollout:
    """Everything that happened, indexed (step, episode). `states` includes the state after the last step.

    `settled` has the further `info` entries of a scenario with a connection or a market. `shares` are the actions, as
    shares of the rated power, before any was clipped. An episode counts from its entry in `first_steps`.
    """

    scenario: Scenario
    states: States
    battery_kw: Floats
    bill_so_far: Floats
    settled: dict[str, Floats]
    shares: Floats
    first_steps: np.ndarray

    @property
    def bills(self) -> Floats:
        return self.bill_so_far[-1].copy()

    @property
    def demand_bills(self) -> Floats:
        if rule := self.scenario.rule_table:
            return rule.bills(self.scenario.lattice.levels(self.grid_kw).astype(int))
        return self.scenario.demand_bill(self.states.peaks_kw[-1])

    @property
    def grid_kw(self) -> Floats:
        return self.states.net_load_kw[:-1] + self.battery_kw + self.settled.get("curtailed_kw", 0.0)

    @property
    def running_peaks_kw(self) -> Floats:
        """(step, episode, charge), after each step. Under a billing rule, its highest draw that counted."""
        if not self.scenario.billing:
            return self.states.peaks_kw[1:]
        return np.maximum.accumulate(np.maximum(self.grid_kw[..., None] * self.scenario.on_peak()[:, None], 0))

    @property
    def wear_bills(self) -> Floats:
        return self.scenario.battery.wear_cost(self.battery_kw, self.scenario.step_hours).sum(axis=0)

    def mean_kwh(self, name: str) -> float:
        """An episode's total of "curtailed_kw" or "over_limit_kw"."""
        return float(self.settled[name].sum(axis=0).mean() * self.scenario.step_hours) if self.settled else 0.0

    def at(self, step: int) -> States:
        return self.states.take(step)

    def of_episodes(self, chosen: slice) -> "Rollout":
        states = self.states.take((slice(None), chosen))
        battery_kw, bill, shares = (each[:, chosen] for each in (self.battery_kw, self.bill_so_far, self.shares))
        settled = {name: values[:, chosen] for name, values in self.settled.items()}
        return Rollout(self.scenario, states, battery_kw, bill, settled, shares, self.first_steps[chosen])

    def trace(self, episode: int) -> dict[str, Floats]:
        """One episode's `info` entries, each as an array over its steps."""
        own = self.of_episodes(slice(episode, episode + 1 or None))
        states = States(*(each[:, episode].copy() for each in self.states))
        battery_kw = self.battery_kw[:, episode].copy()
        settled = {name: values[:, episode].copy() for name, values in self.settled.items()}
        return {
            "battery_kw": battery_kw,
            "grid_kw": own.grid_kw[:, 0],
            "load_kw": states.load_kw[:-1],
            "solar_kw": states.solar_kw[:-1],
            "energy_kwh": states.energy_kwh[1:],
            "peak_kw": own.running_peaks_kw[:, 0].max(axis=1, initial=0.0),
            "bill": self.bill_so_far[:, episode].copy(),
            **settled,
        }


class Month(NamedTuple):
    """Those of `among` that share a month of prices."""

    among: "Episodes"
    chosen: slice
    market_per_kwh: Floats

    @property
    def episodes(self) -> "Episodes":
        """The same under those fixed prices."""
        own = copy.copy(self.among)
        own.scenario = own.scenario.at_prices(self.market_per_kwh)
        own.seeds = own.seeds[self.chosen]
        return own


def _premiums_per_kwh(rollout: Rollout, usual: Tariff) -> Floats:
    """How far the prices lay above the usual ones: (episode, import or export, step)."""
    if not rollout.settled:
        return np.zeros((len(rollout.bills), 2, 1))
    return np.stack([rollout.settled[name].T - getattr(usual, name) for name in _PRICE_NAMES], axis=1)


def _planned_on_lattice(idle: Rollout, progress: Progress | None) -> Floats:
    scenario = idle.scenario
    prices = (
        idle.settled.get(name, np.outer(getattr(scenario.tariff, name), np.ones(len(idle.bills))))
        for name in _PRICE_NAMES
    )
    known = Conditions(idle.states.net_load_kw[:-1], idle.states.solar_kw[:-1], *prices)
    return plan_on_lattice(scenario, known, idle.states.energy_kwh[0], progress)


def most_episodes(scenario: Scenario) -> int:
    return min(MAX_TOTAL_STEPS // scenario.steps, MAX_EPISODES)


def curve_episodes(task: Task) -> "Episodes":
    """The tuning episodes that measure every point of a learning curve, and its reference."""
    return Episodes(task, max(10_000 // task.scenario.steps, 16), 0, "tuning")


class Episodes:
    """Episode i is the one that `env.reset(seed=seeds[i])` begins. A recorded episode is played at most once.

    With `starts`, each jumps to its own state when it comes to that state's step, and counts from there.
    """

    starts: States | None = None

    def __init__(self, env: TaskLike, count: int, seed: int, purpose: Purpose, **env_kwargs: Any) -> None:
        self.task = Task.of(env, **env_kwargs).one_site().for_purpose(purpose)
        self.scenario = self.task.scenario
        self.options = self.task.options
        self._simulator = simulator = Simulator(1, self.scenario, self.options)
        limit = most_episodes(self.scenario)
        if not isinstance(count, int | np.integer) or not 1 <= count <= limit:
            raise ValueError(f"episodes must be a whole number from 1 to {limit} for this scenario, got {count!r}")
        count = int(min(count, simulator.episode_limit))
        self.seeds = range(first_seed(purpose, seed), first_seed(purpose, seed) + count)

    @functools.cached_property
    def spec(self) -> EnvSpec | None:
        """As gym.make gives it for the same arguments. Some wrappers read it."""
        return self.task.make_env().spec

    def first(self, count: int) -> Self:
        """The first few of these episodes."""
        few = copy.copy(self)
        few.seeds = self.seeds[:count]
        return few

    def from_states(self, starts: States, skipped: int) -> Self:
        """One episode for each state, on the seeds of this run that follow so many."""
        own = copy.copy(self)
        own.starts = starts
        own.seeds = range(self.seeds.start + skipped, self.seeds.start + skipped + len(starts.step))
        return own

    def states_to_resume(self, observations: np.ndarray) -> States:
        return self._simulator.states_to_resume(observations, np.arange(len(observations)))

    def jump(self, simulator: Simulator, step: int, episodes: slice) -> bool:
        """Put those of the simulator's episodes that start at this step in their states. Whether there were any."""
        if self.starts is None:
            return False
        starts = self.starts.take(episodes)
        envs = np.flatnonzero(starts.step == step)
        if envs.size:
            simulator.set_states(starts.take(envs), envs)
        return bool(envs.size)

    @property
    def paths(self) -> Paths | None:
        """Under a market, each episode's prices."""
        return self._simulator.paths_of(self.seeds)

    def by_month(self) -> list[Month]:
        """Under day-ahead prices. Episode i has the prices of episode i modulo their number."""
        paths, months = self.paths, self._simulator.months
        assert paths
        assert months
        count = len(np.unique(paths.rows))
        return [Month(self, slice(first, None, count), months.by_step(paths.rows[first])) for first in range(count)]

    def options_for(self, policy: Any) -> Options:
        """Policies marked `fully_informed` get the default observation and action, whatever the options.

        A solution for few actions keeps those.
        """
        if not getattr(policy, "fully_informed", False):
            return self.options
        return self.options.fully_informed().replace(discrete_actions=getattr(policy, "own_discrete_actions", 0))

    def options_lifted_for(self, policy: Any) -> list[str]:
        """The names of the options that would have changed what it sees or does."""
        own = self.options_for(policy)
        return [name for name, value in self.options if value != getattr(own, name) and name != "demand_at_end"]

    def simulator_for(self, policy: Any, count: int = 1) -> Simulator:
        return Simulator(count, self.scenario, self.options_for(policy))

    def seen_in(self, simulator: Simulator, states: States, episodes: np.ndarray) -> np.ndarray:
        """The observations of states in the episodes of these numbers, without any history."""
        paths = self.paths if self.scenario.has_day_ahead_prices else None
        return simulator.view.observe(simulator.observer.encode(states, paths and paths.take(episodes)))

    def play(self, policy: Any, progress: Progress | None = None) -> Rollout:
        """Run one of the project's own policies, whose predict() takes batches. A user's needs a `Player`."""
        state = None

        def act(observations: np.ndarray, step: int) -> np.ndarray:
            nonlocal state
            actions, state = policy.predict(observations, state, np.full(len(observations), step == 0), True)
            return actions

        return self.run(act, self.options_for(policy), progress=progress)

    def run(
        self,
        act: Callable[[np.ndarray, int], Any],
        options: Options,
        together: bool = True,
        progress: Progress | None = None,
        override: Override | None = None,
    ) -> Rollout:
        """`act` maps a batch of observations and their step to actions: of all episodes together, or of one."""
        count = len(self.seeds)
        steps = self.scenario.steps
        simulator = Simulator(count if together else 1, self.scenario, options)
        snapshots = np.empty((steps + 1, len(simulator.observer.units), count)).transpose(0, 2, 1)
        shares, battery_kw, bill = np.empty((3, steps, count))
        settled = np.empty((len(simulator.settled_names), steps, count))
        for first in range(0, count, simulator.count):
            envs = slice(first, first + simulator.count)
            observations = simulator.reset(np.arange(simulator.count), self.seeds[envs])
            snapshots[0, envs] = simulator.snapshot()
            for step in range(steps):
                if self.jump(simulator, step, envs):
                    observations = simulator.observe()
                    snapshots[step, envs] = simulator.snapshot()
                asked = simulator.read_actions(act(observations, step))
                shares[step, envs] = override(step, envs, asked) if override else asked
                transition = simulator.play_shares(shares[step, envs])
                observations, _, battery_kw[step, envs], bill[step, envs], settled[:, step, envs] = transition
                snapshots[step + 1, envs] = simulator.snapshot()
                if progress and (together or step == steps - 1):
                    progress(first * steps + (step + 1) * simulator.count, count * steps)
        by_name = dict(zip(simulator.settled_names, settled, strict=True))
        first_steps = self.starts.step if self.starts else np.zeros(count, int)
        return Rollout(
            self.scenario, simulator.observer.split(snapshots), battery_kw, bill, by_name, shares, first_steps
        )

    def play_idle(self) -> Rollout:
        return self.play_plan(np.zeros((self.scenario.steps, len(self.seeds))))

    def play_hindsight(self, progress: Progress | None = None) -> Rollout:
        """The cheapest dispatch of each episode with its weather and prices known in advance: a bound, not a policy."""
        idle = self.play_idle()
        return self.play_plan((_planned_on_lattice if self.scenario.billing else self._planned_kw)(idle, progress))

    def _planned_kw(self, idle: Rollout, progress: Progress | None) -> Floats:
        start = idle.at(0)
        known = (idle.states.net_load_kw[:-1].T, start.energy_kwh, start.peaks_kw, idle.states.solar_kw[:-1].T)
        plans_kw = np.empty_like(idle.battery_kw)
        count = len(self.seeds)
        together = max(_STEPS_PLANNED_TOGETHER // self.scenario.steps, 1)
        usual = self.scenario.at_usual_prices()
        planner = Planner(usual)
        premiums = _premiums_per_kwh(idle, usual.tariff)
        alike: dict[bytes, list[int]] = {}  # episodes with the same prices
        for episode, own in enumerate(premiums):
            alike.setdefault(own.tobytes(), []).append(episode)
        done = 0
        for chosen in map(np.array, alike.values()):
            plan_all = planner.window(0, self.scenario.steps, 1.0, 0.0, *premiums[chosen[0]])
            for share in np.split(chosen, range(together, len(chosen), together)):
                plans_kw[:, share] = plan_all(*(each[share] for each in known)).T
                done += len(share)
                if progress:
                    progress(done, count)
        return plans_kw

    def play_plan(self, battery_kw: Floats) -> Rollout:
        """Draw the power (step, episode), as far as the battery allows."""
        shares = self.scenario.battery.share_of_rating(battery_kw)
        return self.run(lambda _, step: shares[step], self.options.fully_informed())
