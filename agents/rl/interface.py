"""What stands between a network and the environment: normalised observations, and what its output means."""

from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box, Discrete
from pydantic import Field
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.recipes import Recipe
from agents.rule import ThresholdRule, reference_peaks_kw, sample_episodes
from batt_env import Battery, Scenario
from batt_env.frozen import Floats, Frozen
from batt_env.simulation.observation import States
from batt_env.simulation.options import Options, action_space_of, actions_for
from batt_env.simulation.simulator import Simulator

_LEAST_DEVIATION = 0.1
_CLIP_DEVIATIONS = 10.0
_REACH = 1.2  # times the battery's power
_LINEAR_SHARE = 0.15  # of the draw's range; the cubic rest reaches far without coarsening the middle


class Draw(Frozen):
    """An output a in [-1, 1] asks for the grid draw max(reference, running peak) + reach * (0.15 a + 0.85 a^3)."""

    reference_kw: float
    reach_kw: float
    power_unit_kw: float
    battery: Battery

    def offset_kw(self, outputs: Floats) -> Floats:
        return self.reach_kw * (_LINEAR_SHARE * outputs + (1 - _LINEAR_SHARE) * outputs**3)


class Interface(Frozen):
    """`levels` > 0 makes the network's output discrete; `env_levels` > 0 says that the environment's action is."""

    observation_names: tuple[str, ...] = Field(min_length=1, max_length=4096)
    mean: tuple[float, ...]
    deviation: tuple[float, ...]
    levels: int = Field(ge=0, le=1001)
    env_levels: int = Field(ge=0, le=1001)
    draw: Draw | None

    @classmethod
    def fitted(cls, scenario: Scenario, options: Options, recipe: Recipe) -> Self:
        """Scales come from an untuned threshold rule, on episodes that never score."""
        simulator = Simulator(1, scenario, **dict(options))
        peaks_kw = reference_peaks_kw(scenario)
        rollout = sample_episodes(scenario).play(ThresholdRule(scenario, peaks_kw.tolist()))
        count = rollout.states.step.size
        states = States(*(each.reshape(count, *each.shape[2:]) for each in rollout.states))
        seen = simulator.view.observe(simulator.observer.encode(states)).astype(float)
        draw = None
        battery = scenario.battery
        if recipe.action == "draw" and not options.discrete_actions:
            draw = Draw(
                reference_kw=float(peaks_kw.mean()) if len(peaks_kw) else 0.0,
                reach_kw=_REACH * max(battery.max_charge_kw, battery.max_discharge_kw),
                power_unit_kw=simulator.observer.power_unit_kw,
                battery=battery,
            )
        return cls(
            observation_names=simulator.view.names,
            mean=tuple(seen.mean(axis=0)),
            deviation=tuple(np.maximum(seen.std(axis=0), _LEAST_DEVIATION)),
            levels=recipe.discrete_actions and (options.discrete_actions or recipe.discrete_actions),
            env_levels=options.discrete_actions,
            draw=draw,
        )

    def spaces(self) -> tuple[Box, Box | Discrete]:
        return Box(-_CLIP_DEVIATIONS, _CLIP_DEVIATIONS, (len(self.mean),), np.float32), action_space_of(self.levels)

    def normalise(self, observations: np.ndarray) -> np.ndarray:
        if observations.shape[-1] != len(self.mean):
            raise ValueError(f"this agent was trained on observations of {', '.join(self.observation_names)}")
        scores = (observations - self.mean) / self.deviation
        return scores.clip(-_CLIP_DEVIATIONS, _CLIP_DEVIATIONS).astype(np.float32)

    def _headroom_kw(self, observations: np.ndarray, draw: Draw) -> Floats:
        """The battery power that an output of zero asks for. A hidden peak counts as zero."""
        seen_kw = dict(zip(self.observation_names, observations.T.astype(float) * draw.power_unit_kw, strict=True))
        return np.maximum(draw.reference_kw, seen_kw.get("peak", 0.0)) - seen_kw["load"] + seen_kw["solar"]

    def outputs_for(self, shares: Floats, observations: np.ndarray) -> Floats:
        """The continuous outputs that come nearest to these shares of the rated power."""
        if not (draw := self.draw):
            return shares
        outputs = np.linspace(-1, 1, 1001)
        offset_kw = draw.battery.power_kw(shares) - self._headroom_kw(observations, draw)
        return np.interp(offset_kw, draw.offset_kw(outputs), outputs)

    def actions(self, outputs: np.ndarray, observations: np.ndarray) -> np.ndarray:
        """The environment's actions for a batch of the network's outputs."""
        shares = np.linspace(-1, 1, self.levels)[outputs] if self.levels else outputs[:, 0].astype(float)
        if draw := self.draw:
            shares = draw.battery.share_of_rating(self._headroom_kw(observations, draw) + draw.offset_kw(shares))
        return actions_for(shares, self.env_levels)


class Interfaced(VecEnvWrapper):
    """The environment as the network sees it."""

    def __init__(self, envs: VecEnv, interface: Interface) -> None:
        super().__init__(envs, *interface.spaces())
        self._interface = interface
        self._raw: Any = None

    def reset(self) -> np.ndarray:
        self._raw = self.venv.reset()
        return self._interface.normalise(self._raw)

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self._interface.actions(actions, self._raw))

    def step_wait(self) -> VecEnvStepReturn:
        self._raw, rewards, terminated, infos = self.venv.step_wait()
        for env in np.flatnonzero(terminated):
            infos[env]["terminal_observation"] = self._interface.normalise(infos[env]["terminal_observation"])
        return self._interface.normalise(self._raw), rewards, terminated, infos
