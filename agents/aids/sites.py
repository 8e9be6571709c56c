"""What an aid may read of the battery environment beneath it, single or vector."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Space
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from batt_env import Scenario
from batt_env.simulation.observation import States
from dp_baseline.scoring.checks.layers import layers_of

AnyEnv = gymnasium.Env | gymnasium.vector.VectorEnv


class Aid:
    """The base of the aids' wrappers. `dp_baseline.score` clears `training` on those only for training.

    Where a policy has no other wrappers, scoring steps none: it calls their `observations_at` and `actions_at`.
    """

    is_battbench_aid = True
    only_for_training = False
    training = True

    def __init__(self, env: AnyEnv) -> None:
        self.sites = Sites(env)
        super().__init__(env)  # type: ignore[call-arg]
        self._prefix = "single_" if isinstance(env, gymnasium.vector.VectorEnv) else ""

    def space(self, name: str) -> Space:
        """One environment's "observation_space" or "action_space"."""
        return getattr(self, self._prefix + name)

    def set_space(self, name: str, space: Space) -> None:
        setattr(self, self._prefix + name, space)
        if self._prefix:
            setattr(self, name, batch_space(space, self.sites.count))


class Sites:
    """The sub-environments, of which a single environment has one, in groups that share a scenario."""

    def __init__(self, env: AnyEnv) -> None:
        if not isinstance(env, AnyEnv) or not hasattr(env.unwrapped, "simulator"):
            raise TypeError(
                f"an aid wraps a battery environment of gym.make or gym.make_vec, not a {type(env).__name__}. Give it "
                "to SB3VecEnv as wrappers=[...]; in any other vector environment, wrap each sub-environment"
            )
        if env.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP:
            raise ValueError("an aid needs each episode's last state, so autoreset_mode cannot be SameStep")
        self.bare: Any = env.unwrapped
        self.simulator = self.bare.simulator
        self.count: int = self.simulator.count
        identities = np.array([id(scenario) for scenario in self.simulator.scenarios])
        self.scenarios: list[Scenario] = list({id(each): each for each in self.simulator.scenarios}.values())
        self._rows = [np.flatnonzero(identities == id(scenario)) for scenario in self.scenarios]
        self._order = np.argsort(np.concatenate(self._rows))
        self._env = env
        self.inner_wrappers = {type(layer).__name__ for layer in layers_of(env)}

    def each(self, compute: Callable[..., np.ndarray], parts: Sequence[Any], *batches: Any) -> np.ndarray:
        """`compute(part, *batches)` for each scenario's part and its rows of the batches: arrays or States."""
        if len(parts) == 1:
            return compute(parts[0], *batches)
        results = [
            compute(part, *(each.take(rows) if isinstance(each, States) else each[rows] for each in batches))
            for part, rows in zip(parts, self._rows, strict=True)
        ]
        return np.concatenate(results)[self._order]

    def refuse_scaled_rewards(self) -> None:
        if scalers := self.inner_wrappers & {"ScaleReward", "NormalizeReward"}:
            raise ValueError(f"an aid that adds money to the reward must stand inside {scalers.pop()}")

    def refuse_changed_observations(self, aid: str) -> None:
        """For an aid that moves the state, and so must observe it afresh."""
        changers = (gymnasium.ObservationWrapper, gymnasium.vector.VectorObservationWrapper)
        env = self._env
        reshaped = env.observation_space != env.unwrapped.observation_space
        if reshaped or any(isinstance(layer, changers) for layer in layers_of(env)):
            raise ValueError(f"{aid} must stand inside every wrapper that changes the observation")
