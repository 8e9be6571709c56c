"""One environment inside a user's wrappers, with the bill read from beneath them."""

import copy
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.env import BatteryEnv
from batt_env.simulation.observation import States
from batt_env.simulation.options import Options, actions_for
from batt_env.simulation.simulator import Simulator
from dp_baseline.scoring.checks.layers import freeze, is_aid, is_blank, is_sb3, layers_of, normalises
from dp_baseline.scoring.checks.training_env import TrainingEnv
from dp_baseline.scoring.policies import PolicyError, row

Wrapper = Callable[[Any], Any] | gymnasium.Wrapper | gymnasium.vector.VectorWrapper
Script = Callable[[int], States]  # the state in which to enter each step


class Meddling(NamedTuple):
    """What is done to one episode beneath its wrappers, at each step.

    `move` may change the state, and says whether it did. `override` gives the share of the rated power that is taken.
    """

    move: Callable[[Simulator, int], bool] | None = None
    override: Callable[[int, Floats], Floats] | None = None


def checked_wrappers(wrappers: Sequence[Wrapper] | None) -> tuple[Wrapper, ...]:
    if not isinstance(wrappers, list | tuple | None):
        raise TypeError(f"wrappers must be a list, innermost first; got {wrappers!r:.80}")
    for wrapper in wrappers or ():
        if not (callable(wrapper) or normalises(wrapper) or is_sb3(wrapper, "VecNormalize")):
            raise TypeError(
                "each wrapper is a function that takes an environment and returns one, or a trained VecNormalize or "
                f"NormalizeObservation; got {wrapper!r:.80}"
            )
    return tuple(wrappers or ())


class MeteredEnv(BatteryEnv):
    """Keeps the actions' shares and the battery's power through one episode, and holds wrappers to that episode."""

    def __init__(self, scenario: Scenario, options: Options, spec: EnvSpec | None) -> None:
        super().__init__(scenario=scenario, **dict(options))
        self.spec = spec
        self.shares: list[float] = []
        self.battery_kw: list[float] = []
        self.bill = 0.0
        self.playing = False
        self._seed = 0
        self._meddling = Meddling()

    def expect(self, seed: int, meddling: Meddling) -> None:
        self.shares = []
        self.battery_kw = []
        self.playing = True
        self._seed = seed
        self._meddling = meddling

    def refuse_early_end(self) -> None:
        if self.playing:
            raise PolicyError(
                f"a wrapper ends the episode early, after {len(self.battery_kw)} of {self.scenario.steps} steps. "
                "The bill is that of a whole episode, so leave that wrapper out"
            )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if self.battery_kw:
            self.refuse_early_end()
        if self.playing and seed != self._seed:
            raise PolicyError("a wrapper does not pass reset()'s seed on, so its episodes are not those that score")
        observation, info = super().reset(seed=seed, options=options)
        return self._moved(observation), info

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        shares = self.simulator.read_actions(action)
        if self.playing and self._meddling.override:
            shares = self._meddling.override(len(self.shares), shares)
            action = actions_for(shares, self.simulator.options.discrete_actions)[0]
        observation, reward, terminated, truncated, info = super().step(action)
        if self.playing:
            self.shares.append(shares.item())
            self.battery_kw.append(info["battery_kw"])
            self.bill = info["bill"]
            self.playing = not terminated
        return self._moved(observation), reward, terminated, truncated, info

    def _moved(self, observation: np.ndarray) -> np.ndarray:
        move = self._meddling.move
        has_moved = self.playing and move and move(self.simulator, len(self.battery_kw))
        return self.simulator.observe()[0] if has_moved else observation


class WrappedEnv:
    """Gives single observations and takes single actions, whichever interface the outermost wrapper has.

    `skips_aids` is for a policy that applies its own, and would otherwise get them twice.
    """

    def __init__(self, meter: MeteredEnv, wrappers: Sequence[Wrapper], training: TrainingEnv, skips_aids: bool) -> None:
        self.meter = meter
        self._training = training
        self._env: Any = self.meter
        for wrapper in wrappers:
            self._env = _wrap(self._env, wrapper)
            while skips_aids and is_aid(self._env):
                self._env = self._env.env
        if skips_aids and any(map(is_aid, self.layers)):
            raise PolicyError("this agent applies its own aids, and would get them twice. Leave them out of wrappers")

    @property
    def layers(self) -> list[Any]:
        return layers_of(self._env)

    def prepare(self) -> None:
        """Bring in the training statistics and freeze them, once it is sure that the layers are ours to change."""
        layers = self.layers
        if layers[-1] is not self.meter or getattr(self._env, "num_envs", 1) != 1:
            raise PolicyError(
                "each function in wrappers must return a new wrapper round the one environment that it is given. "
                "A trained VecNormalize or NormalizeObservation can stand in the list itself"
            )
        for layer in layers:
            if normalises(layer) and is_blank(layer.obs_rms):
                vars(layer).update(self._training.statistics_for(layer))
        if self._training.normaliser and not any(is_sb3(each, "VecNormalize") and normalises(each) for each in layers):
            self._insert_normaliser(layers)
        for layer in self.layers:
            freeze(layer)
        self._is_vector = isinstance(self._env, gymnasium.vector.VectorEnv)
        self._is_sb3 = is_sb3(self._env, "VecEnv")
        self.observation_space = self._env.single_observation_space if self._is_vector else self._env.observation_space
        self.action_space = self._env.single_action_space if self._is_vector else self._env.action_space

    def _insert_normaliser(self, layers: list[Any]) -> None:
        """Put the model's VecNormalize where it stood in training: inside a VecFrameStack, say, or outside."""
        outside = [each for each in layers if type(each) in self._training.wrappers_outside_normaliser()]
        if outside:
            outside[-1].venv = _copy_onto(outside[-1].venv, self._training.normaliser)
        else:
            self._env = _copy_onto(self._env, self._training.normaliser)

    def reset(self, seed: int, meddling: Meddling) -> Any:
        self.meter.expect(seed, meddling)
        if self._is_sb3:
            self._env.seed(seed)
            return row(self._env.reset(), 0)
        observation, _ = self._env.reset(seed=seed)
        return row(observation, 0) if self._is_vector else observation

    def step(self, action: np.ndarray) -> Any:
        if self._is_sb3:
            observations, _, (over,), _ = self._env.step(action[None])
        elif self._is_vector:
            observations, _, terminated, truncated, _ = self._env.step(action[None])
            over = terminated[0] or truncated[0]
        else:
            observations, _, terminated, truncated, _ = self._env.step(action)
            over = terminated or truncated
        if over:
            self.meter.refuse_early_end()
        return row(observations, 0) if self._is_sb3 or self._is_vector else observations


def _as_sb3(env: Any) -> Any:
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv([lambda: env]) if isinstance(env, gymnasium.Env) else env


def _as_vector(env: Any) -> Any:
    return gymnasium.vector.SyncVectorEnv([lambda: env]) if isinstance(env, gymnasium.Env) else env


def _wrap(env: Any, wrapper: Wrapper) -> Any:
    """A function does not say which kind of environment it wraps, so it is offered each in turn."""
    if not callable(wrapper):
        return _copy_onto(env, wrapper)
    offers: dict[str, Callable[[Any], Any]] = {type(env).__name__: lambda same: same}
    if isinstance(env, gymnasium.Env):
        offers |= {"a VecEnv": _as_sb3, "a VectorEnv": _as_vector}
    errors: dict[str, Exception] = {}
    for kind, convert in offers.items():
        if convert is _as_sb3 and "stable_baselines3" not in sys.modules:
            continue
        try:
            wrapped = wrapper(convert(env))
        except Exception as error:
            errors[kind] = error
            continue
        if not (isinstance(wrapped, gymnasium.Env | gymnasium.vector.VectorEnv) or is_sb3(wrapped, "VecEnv")):
            raise PolicyError(f"a wrapper must return an environment, but {_name(wrapper)} gave {wrapped!r:.80}")
        return wrapped
    causes = "; ".join(f"on {kind}, {type(error).__name__}: {error}" for kind, error in errors.items())
    order = "" if isinstance(env, gymnasium.Env) else ". Wrappers of single environments come first in the list"
    raise PolicyError(f"the wrapper {_name(wrapper)} failed: {causes}{order}") from next(iter(errors.values()))


def _name(wrapper: Any) -> str:
    return getattr(wrapper, "__name__", repr(wrapper))


def _copy_onto(env: Any, normaliser: Any) -> Any:
    """A twin of a trained normaliser round `env`. It shares the statistics, which it will only read."""
    twin = copy.copy(normaliser)
    if is_sb3(twin, "VecNormalize"):
        inner = _as_sb3(env)
        trained_shape = twin.observation_space.shape
        shape = inner.observation_space.shape
    else:
        inner = _as_vector(env) if isinstance(twin, gymnasium.vector.VectorEnv) else env
        trained_shape = twin.obs_rms.mean.shape
        shape = getattr(inner, "single_observation_space", inner.observation_space).shape
    if trained_shape != shape:
        raise PolicyError(
            f"the {type(twin).__name__} was trained on observations of shape {trained_shape}, but would get {shape}. "
            "Pass the options and wrappers that stood inside it in training"
        )
    if is_sb3(twin, "VecNormalize"):
        twin.set_venv(inner)
    else:
        twin.env = inner
    return twin
