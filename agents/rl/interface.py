"""What stands between a network and the bare environment: its aids' arithmetic, and normalised observations."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from gymnasium.spaces import Box, Discrete
from pydantic import Field, model_validator
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.aids import from_history
from agents.aids.actions import Draw, HistorySteering, Steering
from agents.aids.clock import CLOCK_NAMES, with_clock
from agents.recipes import Recipe
from agents.rule import sample_episodes, untuned_rule
from batt_env import Scenario
from batt_env.common.frozen import Floats, Frozen
from batt_env.simulation import history
from batt_env.simulation.observation import States
from batt_env.simulation.options import Options, action_space_of, actions_for
from batt_env.simulation.simulator import Simulator
from batt_env.task import Task

LEAST_DEVIATION = 0.1
CLIP_DEVIATIONS = 10.0


class Interface(Frozen):
    """`levels` > 0 makes the network's output discrete; `env_levels` > 0 says that the environment's action is.

    `draw` or `steering` holds an action aid's constants. If they go `by_site`, they are only the first site's. An
    interface `from_history` has the inputs and the threshold of `agents.aids.from_history`.
    """

    observation_names: tuple[str, ...] = Field(min_length=1, max_length=4096)
    mean: tuple[float, ...]
    deviation: tuple[float, ...]
    levels: int = Field(ge=0, le=1001)
    env_levels: int = Field(ge=0, le=1001)
    draw: Draw | None
    steering: Steering | None = None
    finer_clock: bool = False
    by_site: bool = False
    from_history: bool = False

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        inputs = _input_count(self.observation_names, self.finer_clock, self.from_history)
        if self.from_history and not (self.steering and {"peak", *history.NAMES} <= set(self.observation_names)):
            raise ValueError("learning from the history needs steer_rule, the running peak, and history=True")
        if not len(self.mean) == len(self.deviation) == inputs or min(self.deviation) <= 0:
            raise ValueError(f"the normalisation needs {inputs} means and positive deviations")
        if self.steering and (self.levels or self.draw):
            raise ValueError("steer_rule takes several continuous outputs, and no other action aid")
        charges = sum(name.startswith("on_peak") for name in self.observation_names)
        if self.steering and len(self.steering.thresholds_kw) != charges:
            raise ValueError(f"steer_rule needs a threshold for each of {charges} demand charges")
        return self

    @classmethod
    def fitted(cls, task: Task, recipe: Recipe) -> Self:
        """Scales come from an untuned threshold rule, on episodes that never score. Generic ones come in training."""
        scenarios = [each.scenario for each in task.sites]
        options = task.options
        names = Simulator(1, scenarios[0], options).view.names
        is_from_history = recipe.action == "history"
        width = _input_count(names, recipe.finer_clock, is_from_history)
        action = "power" if options.discrete_actions else recipe.action
        unscaled = cls(
            observation_names=names,
            mean=(0.0,) * width,
            deviation=(1.0,) * width,
            levels=recipe.discrete_actions and (options.discrete_actions or recipe.discrete_actions),
            env_levels=options.discrete_actions,
            draw=Draw.of(scenarios[0]) if action == "draw" else None,
            steering=_steering(is_from_history).of(scenarios[0]) if action in ("rule", "history") else None,
            finer_clock=recipe.finer_clock,
            by_site=len(scenarios) > 1 and action != "power",
            from_history=is_from_history,
        )
        if recipe.scaling == "generic" or is_from_history:
            return unscaled
        seen = np.concatenate([_seen_under_rule(scenario, options) for scenario in scenarios])
        return unscaled.standardising(with_clock(seen, names) if recipe.finer_clock else seen)

    def standardising(self, seen: np.ndarray) -> Self:
        """With the scales of these inputs."""
        seen = seen.astype(float)
        return self.replace(mean=seen.mean(axis=0), deviation=np.maximum(seen.std(axis=0), LEAST_DEVIATION))

    def at_site(self, scenario: Scenario) -> Self:
        """With the action aid as its wrapper would make it at this site."""
        draw = self.draw and Draw.of(scenario)
        steering = self.steering and _steering(self.from_history).of(scenario)
        return self.replace(draw=draw, steering=steering, by_site=False)

    @property
    def aim(self) -> Draw | Steering | None:
        return HistorySteering(**dict(self.steering or {})) if self.from_history else self.draw or self.steering

    def spaces(self) -> tuple[Box, Box | Discrete]:
        inputs = Box(-CLIP_DEVIATIONS, CLIP_DEVIATIONS, (len(self.mean),), np.float32)
        if self.steering:
            return inputs, Box(-1.0, 1.0, (len(self.steering.first_outputs),), np.float32)
        return inputs, action_space_of(self.levels)

    def normalise(self, observations: np.ndarray) -> np.ndarray:
        """The network's inputs for the bare environment's observations."""
        names = self.observation_names
        if observations.shape[-1] != len(names):
            raise ValueError(f"this agent was trained on observations of {', '.join(names)}")
        if self.from_history and self.steering:
            return self.scaled(from_history.inputs(self.steering.params, observations, names))
        return self.scaled(with_clock(observations, names) if self.finer_clock else observations)

    def scaled(self, seen: np.ndarray) -> np.ndarray:
        scores = (seen - self.mean) / self.deviation
        return scores.clip(-CLIP_DEVIATIONS, CLIP_DEVIATIONS).astype(np.float32)

    def outputs_for(self, shares: Floats, observations: np.ndarray) -> Floats:
        """The continuous outputs that come nearest to these shares of the rated power."""
        if self.steering:
            raise ValueError("many settings of steer_rule give one power, so there are none to clone")
        return self.draw.outputs_for(shares, observations, self.observation_names) if self.draw else shares

    def continuous(self, outputs: np.ndarray) -> Floats:
        return np.linspace(-1, 1, self.levels)[outputs, None] if self.levels else outputs.astype(float)

    def actions(self, outputs: np.ndarray, observations: np.ndarray) -> np.ndarray:
        """The bare environment's actions for a batch of the network's outputs."""
        if self.by_site:
            raise ValueError("this agent was trained on several sites: use agent.for_scenario(env.unwrapped.scenario)")
        aims = self.continuous(outputs)
        shares = aim.shares(aims, observations, self.observation_names) if (aim := self.aim) else aims[:, 0]
        return actions_for(shares, self.env_levels)


def _input_count(names: Sequence[str], finer_clock: bool, is_from_history: bool) -> int:
    return from_history.INPUT_COUNT if is_from_history else len(names) + finer_clock * len(CLOCK_NAMES)


def _steering(is_from_history: bool) -> type[Steering]:
    return HistorySteering if is_from_history else Steering


def _seen_under_rule(scenario: Scenario, options: Options) -> Floats:
    episodes = sample_episodes(scenario, recorded=options.recorded)
    rollout = episodes.play(untuned_rule(scenario))
    simulator = Simulator(1, scenario, options)
    if simulator.state_tells_observation:
        count = rollout.states.step.size
        states = States(*(each.reshape(count, *each.shape[2:]) for each in rollout.states))
        return simulator.view.observe(simulator.observer.encode(states)).astype(float)
    shares = scenario.battery.share_of_rating(rollout.battery_kw)
    seen = []

    def act(observations: np.ndarray, step: int) -> Floats:
        seen.append(observations)
        return shares[step]

    episodes.run(act, options.replace(discrete_actions=0, random_start=False))
    return np.concatenate(seen).astype(float)


class Interfaced(VecEnvWrapper):
    """An environment that is already inside its aids, as the network sees it."""

    def __init__(self, envs: VecEnv, interface: Interface) -> None:
        super().__init__(envs, *interface.spaces())
        self._interface = interface

    def reset(self) -> np.ndarray:
        return self._interface.scaled(np.asarray(self.venv.reset()))

    def step_async(self, actions: np.ndarray) -> None:
        interface = self._interface
        aims = interface.continuous(actions)
        self.venv.step_async(aims if interface.aim else actions_for(aims[:, 0], interface.env_levels))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, over, infos = self.venv.step_wait()
        for env in np.flatnonzero(over):
            infos[env]["terminal_observation"] = self._interface.scaled(infos[env]["terminal_observation"])
        return self._interface.scaled(np.asarray(observations)), rewards, over, infos
