"""A batch of sites in motion. Both environments are thin shells round this."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from batt_env.battery import Battery
from batt_env.common.frozen import Floats
from batt_env.resample import with_step
from batt_env.scenario import Scenario, ScenarioLike, Start, load_scenario
from batt_env.simulation.arrays import kernel_arrays, state_rows
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.step import advance
from batt_env.simulation.observation import Observer, States
from batt_env.simulation.options import Options
from batt_env.simulation.random_start import RandomStart
from batt_env.simulation.recorded import RecordedEpisodes, with_days
from batt_env.simulation.view import View
from batt_env.tariff import Tariff

MAX_ENVS = 2**20
RENDER_MODES = ["rgb_array", "ansi"]
INFO_NAMES = at.INFO_NAMES


class Transition(NamedTuple):
    """What a step gave each environment."""

    observations: np.ndarray
    rewards: Floats
    battery_kw: Floats
    bills: Floats


class Simulator:
    """Takes the keyword arguments that `BatteryEnv` documents."""

    def __init__(
        self,
        count: int,
        scenario: ScenarioLike = "phoenix_day",
        *,
        site: int | None = None,
        battery: Battery | Mapping[str, Any] | None = None,
        tariff: Tariff | Mapping[str, Any] | None = None,
        start: Start | Mapping[str, Any] | None = None,
        step_minutes: int | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        if not 1 <= count <= MAX_ENVS:
            raise ValueError(f"num_envs must be from 1 to {MAX_ENVS}, got {count}")
        if render_mode not in (None, *RENDER_MODES):
            raise ValueError(f"render_mode must be one of {RENDER_MODES}, got {render_mode!r}")
        self.count = count
        self.render_mode = render_mode
        self.scenario = load_scenario(scenario, site).changed(battery=battery, tariff=tariff, start=start)
        if step_minutes is not None:
            self.scenario = with_step(self.scenario, step_minutes)
        self.options = Options(**options)
        self.scenario = with_days(self.scenario, self.options)
        self.observer = Observer(self.scenario)
        self.recorded = RecordedEpisodes(self.observer, self.options) if self.options.is_recorded else None
        self.view = View(self.observer, self.options)
        self.started = False
        self._random_start = RandomStart(self.scenario, bool(self.recorded)) if self.options.random_start else None
        self._plain = self.options == Options() and not render_mode
        self._arrays = kernel_arrays(self.observer, self.options, self.recorded)
        self._state = np.zeros((state_rows(self.observer), count))
        self._keys = np.zeros((at.KEY_ROWS, count), np.uint64)
        self._observations_shape = (count, len(self.observer.names))
        self._outcome_shape = (at.OUTCOME_ROWS, count)
        self._trace = np.zeros((count, self.scenario.steps, at.OUTCOME_ROWS)) if render_mode else None

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        return (self.scenario,) * self.count

    @property
    def steps_taken(self) -> Floats:
        return self._state[at.STEP]

    def snapshot(self) -> Floats:
        """A view of the states as one array (envs, entries), quick to store. `observer.split` names the entries."""
        return self._state[: len(self.observer.units)].T

    def states(self) -> States:
        return self.observer.split(self.snapshot().copy())

    def set_states(self, states: States, envs: np.ndarray | slice = slice(None)) -> None:
        """Move running episodes to other states. Their bills so far and their coming weather draws stay."""
        self.snapshot()[envs] = np.column_stack(states)

    def observe_fully(self) -> np.ndarray:
        """The current observations as they are without any option."""
        return self.observer.encode(self.states())

    def observe(self) -> np.ndarray:
        """The current observations, as the last step or reset gave them."""
        return self._seen(self.observe_fully())

    def _seen(self, full: np.ndarray, envs: np.ndarray | slice = slice(None)) -> np.ndarray:
        seen = self.view.observe(full)
        if self.recorded is None or self.recorded.history is None:
            return seen
        if self.count == len(seen) == 1:  # numpy's calls would take longer than the step
            step = min(int(self._state.item(at.STEP)), self.scenario.steps - 1)
            row = self.recorded.first_rows.item(self._keys.item(at.RECORDING)) + step
            return np.concatenate([seen, self.recorded.history[row : row + 1]], axis=1)
        steps = np.minimum(self._state[at.STEP, envs], self.scenario.steps - 1).astype(np.intp)
        rows = self.recorded.first_rows[self._keys[at.RECORDING, envs].view(np.int64)] + steps
        return np.concatenate([seen, self.recorded.history.take(rows, axis=0)], axis=1)

    def reset(self, envs: np.ndarray, seeds: Sequence[int | None]) -> np.ndarray:
        """Begin an episode in `envs`, and return their observations. No seed continues the stream."""
        if not self.started:
            self._keys[at.SEED] = np.random.default_rng().integers(2**63, size=self.count)
            self.started = True
        state = self._state.take(envs, axis=1)
        keys = self._keys.take(envs, axis=1)
        for column, seed in enumerate(seeds):
            if seed is not None:
                keys[at.SEED, column] = int(seed) % 2**64
                keys[at.EPISODE, column] = 0
        state[at.STEP] = self.scenario.steps
        observations = np.empty((len(envs), len(self.observer.names)), np.float32)
        outcome = np.empty((at.OUTCOME_ROWS, len(envs)))
        advance(*self._arrays, state, keys, np.zeros(len(envs)), observations, outcome)
        if self._random_start:
            observations = self._start_at_random(self._random_start, state, keys)
        self._state[:, envs] = state
        self._keys[:, envs] = keys
        return self._seen(observations, envs)

    def abandon(self, envs: np.ndarray) -> None:
        """Give up the episodes of `envs`, so that their next step begins new ones."""
        self._state[at.STEP, envs] = self.scenario.steps

    def _start_at_random(self, random_start: RandomStart, state: Floats, keys: np.ndarray) -> np.ndarray:
        """Change the episodes that the kernel has just begun, and observe again."""
        random_start(state, keys)
        return self.observer.encode(self.observer.split(state.T))

    def play(self, actions: Any) -> Transition:
        """Take the environment's own actions, checked."""
        observations, outcome, _ = self.step(self.read_actions(actions))
        return Transition(observations, outcome[at.REWARD], outcome[at.OUT_BATTERY], outcome[at.OUT_BILL])

    def step(self, actions: Floats) -> tuple[np.ndarray, Floats, int]:
        """Take shares of the rated power. Returns observations, the outcome's rows, and how many episodes ended."""
        observations = np.empty(self._observations_shape, np.float32)
        outcome = np.empty(self._outcome_shape)
        ended, began = advance(*self._arrays, self._state, self._keys, actions, observations, outcome)
        if ended < 0:
            where = f" in sub-environment {np.isnan(actions).argmax()}" if self.count > 1 else ""
            raise ValueError(f"the action is NaN{where}")
        if self._plain:
            return observations, outcome, ended
        if began and self._random_start:
            observations = self._start_at_random(self._random_start, self._state, self._keys)
        if ended and self.options.demand_at_end:
            over = self.steps_taken == self.scenario.steps
            outcome[at.REWARD, over] -= self.scenario.demand_bill(self.states().peaks_kw[over])
        if self._trace is not None:
            self._trace[np.arange(self.count), self.steps_taken.astype(int) - 1] = outcome.T
        return self._seen(observations), outcome, ended

    def read_actions(self, actions: Any) -> Floats:
        return read_actions(actions, self.count, self.view)

    def render(self, env: int) -> Any:
        from batt_env.simulation import render  # matplotlib is slow to import

        if self._trace is None:
            return None
        taken = self._trace[env, : int(self.steps_taken[env])]
        trace = dict(zip(at.INFO_NAMES, taken.T[1:], strict=True))
        return (render.as_text if self.render_mode == "ansi" else render.as_image)(self.scenario, trace)


def read_actions(actions: Any, count: int, view: View) -> Floats:
    """The share of rated power that each environment asks for, in a flat array."""
    try:
        numbers = np.array(actions, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"an action must be a number, got {actions!r:.80}") from None
    if numbers.shape == (count,):
        return view.shares(numbers)
    if numbers.shape == (count, 1) or (numbers.shape == () and count == 1):
        return view.shares(numbers.ravel())
    expected = (count,) * (count > 1) + (view.action_space.shape or ())
    raise ValueError(f"the action must have shape {expected}, got shape {numbers.shape}")
