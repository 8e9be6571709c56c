"""A batch of sites in motion. Both environments are thin shells round this."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.seed_ranges import SEEDS_PER_PURPOSE
from batt_env.processes.prices.months import Paths
from batt_env.scenario import Scenario
from batt_env.simulation.arrays import kernel_arrays, state_rows
from batt_env.simulation.episode_prices import months_of
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels.observe import observe_all
from batt_env.simulation.kernels.settle import quote
from batt_env.simulation.kernels.step import advance
from batt_env.simulation.observation import States
from batt_env.simulation.options import NO_OPTIONS, Options
from batt_env.simulation.random_start import RandomStart
from batt_env.simulation.recorded import RecordedEpisodes, joined_history
from batt_env.simulation.resuming import states_to_resume
from batt_env.simulation.site_mix import by_site, observers_of
from batt_env.simulation.view import View
from batt_env.tariff import demand_bills, padded_hinges

MAX_ENVS = 2**20
RENDER_MODES = ["rgb_array", "ansi"]


class Transition(NamedTuple):
    """What a step gave each environment. `settled` has a row for each of the simulator's `settled_names`."""

    observations: np.ndarray
    rewards: Floats
    battery_kw: Floats
    bills: Floats
    settled: Floats


class Simulator:
    """Environment i plays site i modulo their number. `scenario`, `observer` and `view` are the first site's.

    Each scenario is a task's: it already holds any days or prices that `options` play.
    """

    def __init__(
        self,
        count: int,
        sites: Scenario | Sequence[Scenario],
        options: Options = NO_OPTIONS,
        render_mode: str | None = None,
    ) -> None:
        sites = [sites] if isinstance(sites, Scenario) else sites
        if not len(sites) <= count <= MAX_ENVS:
            purpose = f"to mix {len(sites)} sites, " * (len(sites) > 1)
            raise ValueError(f"{purpose}num_envs must be from {len(sites)} to {MAX_ENVS}, got {count}")
        if render_mode not in (None, *RENDER_MODES):
            raise ValueError(f"render_mode must be one of {RENDER_MODES}, got {render_mode!r}")
        self.count = count
        self.render_mode = render_mode
        self.options = options
        self._sites = sites
        self.scenario = scenario = sites[0]
        self.observers = observers = observers_of(sites, options)
        self.observer = observers[0]
        self.recorded_by_site = recorded = [
            RecordedEpisodes(each, options) for each in observers if options.is_recorded
        ]
        self.recorded = recorded[0] if recorded else None
        self._history = joined_history(recorded)
        self._rules = [each.rule for each in observers if each.rule]
        self._windows = [each.window for each in observers if each.window]
        self.view = View(self.observer, options, observers[1:])
        self._forecasters = (
            [View(each, options) for each in observers] if len(sites) > 1 and options.forecast_steps else []
        )
        self.state_tells_observation = not (self.recorded or scenario.market)
        self.episode_limit = len(self.recorded.first_days) if self.recorded else math.inf
        self.started = False
        self._random_starts = [RandomStart(each, bool(recorded)) for each in observers if options.random_start]
        self.months = self.recorded.months if self.recorded else months_of(*observers)
        self.paths = Paths(self.months.table, np.zeros(count, np.int64)) if self.months else None
        is_settled = any(each.connection or each.market for each in sites)
        self._priced_by = self.paths or Paths(np.zeros((1, scenario.steps)), np.zeros(count, np.int64))
        arrays = kernel_arrays(observers, options, recorded, count)
        self._arrays = tuple(arrays)
        self.settled_names = at.SETTLED_NAMES * is_settled
        self.info_names = at.INFO_NAMES + self.settled_names
        self._plain = options == NO_OPTIONS and not render_mode and not is_settled
        self._envs = np.arange(count)
        self._state = np.zeros((state_rows(self.observer), count))
        self._keys = np.zeros((at.KEY_ROWS, count), np.uint64)
        self._keys[at.LANE] = self._envs % arrays.lane_count
        self._demand_collected = np.zeros(count)
        self._observations_shape = (count, len(self.observer.names))
        self._outcome_shape = (1 + len(self.info_names), count)
        self._trace = np.zeros((count, self.scenario.steps, self._outcome_shape[0])) if render_mode else None

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """Each environment's."""
        return tuple(itertools.islice(itertools.cycle(self._sites), self.count))

    def _by_site(self, envs: np.ndarray) -> Iterable[tuple[int, Any]]:
        return by_site(envs, len(self._sites)) if len(self._sites) > 1 else ((0, slice(None)),)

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
        if self._rules:
            chosen = self._envs[envs]
            for site, rows in self._by_site(chosen):
                self._state[at.MEMORY, chosen[rows]] = self._rules[site].nearest_numbers(states.peaks_kw[rows])

    def after_peaks(self, peaks_kw: Floats, steps: np.ndarray, envs: np.ndarray) -> Floats:
        """As `Observer.after_peaks`, at each one's own site."""
        if not self._rules:
            return peaks_kw
        memories = np.empty((len(envs), len(self.observer.first_peaks_kw)))
        for site, rows in self._by_site(envs):
            memories[rows] = self.observers[site].after_peaks(peaks_kw[rows], steps[rows])
        return memories

    def states_to_resume(self, observations: np.ndarray, envs: np.ndarray) -> States:
        """For `set_states`, from an observation for each of `envs`."""
        states = np.empty((len(envs), len(self.observer.units)))
        for site, rows in self._by_site(envs):
            states[rows] = np.column_stack(states_to_resume(self.observers[site], self.options, observations[rows]))
        return self.observer.split(states)

    def before_any_step(self) -> Floats:
        """An outcome for each environment that has just been reset: its stored energy and peak, and else zeros."""
        outcome = np.zeros(self._outcome_shape)
        self._show_state(outcome)
        return outcome

    def _show_state(self, outcome: Floats) -> None:
        outcome[at.OUT_ENERGY] = self._state[at.ENERGY]
        peaks_kw = self._state[at.PEAKS : at.PEAKS + len(self.observer.first_peaks_kw)]
        if self._rules:
            peaks_kw = self._state[at.HIGHEST_DRAW, None]
        peaks_kw.max(axis=0, initial=0.0, out=outcome[at.OUT_PEAK])

    def observe_fully(self) -> np.ndarray:
        """The current observations as they are without any option."""
        return self._observed(self._state, self._keys, self._envs)

    def _observed(self, state: Floats, keys: np.ndarray, envs: np.ndarray) -> np.ndarray:
        observations = np.empty((len(envs), len(self.observer.names)), np.float32)
        observe_all(*self._arrays[:3], state, keys, observations)
        if self.paths:
            self._show_prices(observations, state[at.STEP], self.paths.take(envs), envs)
        return observations

    def _show_prices(self, observations: np.ndarray, steps: Floats, paths: Paths, envs: np.ndarray) -> None:
        if len(self._windows) == 1:  # without the slicing, which a single environment would feel
            self._windows[0].show(observations, steps, paths)
            return
        for site, rows in self._by_site(envs):
            own = observations[rows]
            self._windows[site].show(own, steps[rows], paths.take(rows))
            observations[rows] = own

    def observe(self) -> np.ndarray:
        """The current observations, as the last step or reset gave them."""
        return self._seen(self.observe_fully())

    def _seen(self, full: np.ndarray, envs: np.ndarray | slice = slice(None)) -> np.ndarray:
        seen = self._with_forecasts_by_site(full, self._envs[envs]) if self._forecasters else self.view.observe(full)
        if self._history is None:
            return seen
        entries, first_rows = self._history
        if self.count == len(seen) == 1:  # numpy's calls would take longer than the step
            step = min(int(self._state.item(at.STEP)), self.scenario.steps - 1)
            row = first_rows.item(self._keys.item(at.RECORDING)) + step
            return np.concatenate([seen, entries[row : row + 1]], axis=1)
        steps = np.minimum(self._state[at.STEP, envs], self.scenario.steps - 1).astype(np.intp)
        rows = first_rows[self._keys[at.RECORDING, envs].view(np.int64)] + steps
        return np.concatenate([seen, entries.take(rows, axis=0)], axis=1)

    def _with_forecasts_by_site(self, full: np.ndarray, envs: np.ndarray) -> np.ndarray:
        seen = np.empty((len(full), self.view.width), np.float32)
        for site, rows in self._by_site(envs):
            seen[rows] = self._forecasters[site].observe(full[rows])
        return seen

    def reset(self, envs: np.ndarray, seeds: Sequence[int | None]) -> np.ndarray:
        """Begin an episode in `envs`, and return their observations. No seed continues the stream."""
        if not self.started:
            self._keys[at.SEED] = np.random.default_rng().integers(
                SEEDS_PER_PURPOSE, size=self.count
            )  # none that scores
            self.started = True
        state = self._state.take(envs, axis=1)
        keys = self._keys.take(envs, axis=1)
        if seeded := [column for column, seed in enumerate(seeds) if seed is not None]:
            keys[at.SEED, seeded] = np.array([int(seed) % 2**64 for seed in seeds if seed is not None], np.uint64)
            keys[at.EPISODE, seeded] = 0
        state[at.STEP] = self.scenario.steps
        observations = np.empty((len(envs), len(self.observer.names)), np.float32)
        outcome = np.empty((at.OUTCOME_ROWS, len(envs)))
        advance(*self._arrays, state, keys, np.zeros(len(envs)), observations, outcome)
        self._keys[:, envs] = keys
        self._demand_collected[envs] = 0.0
        if self._trace is not None:  # an episode may go on from a later step
            self._trace[envs] = 0.0
        self._choose_months(envs)
        if self._random_starts:
            self._start_at_random(state, keys, envs)
        if self._random_starts or self.paths:
            observations = self._observed(state, keys, envs)
        self._state[:, envs] = state
        return self._seen(observations, envs)

    def _start_at_random(self, state: Floats, keys: np.ndarray, envs: np.ndarray) -> None:
        """`state` and `keys` have a column for each of `envs`."""
        columns = np.flatnonzero(state[at.STEP] == 0)
        for site, rows in self._by_site(envs[columns]):
            self._random_starts[site](state, keys, columns[rows])

    def _choose_months(self, envs: np.ndarray) -> None:
        if self.months and self.paths:
            self.paths.rows[envs] = self.months.rows(self._keys[at.SEED, envs], self._keys[at.EPISODE, envs] - 1)

    def abandon(self, envs: np.ndarray) -> None:
        """Give up the episodes of `envs`, so that their next step begins new ones."""
        self._state[at.STEP, envs] = self.scenario.steps

    def quote(self, prices_per_kwh: Floats) -> None:
        """Fill an array (import or export, envs) with the coming step's prices."""
        quote(*self._arrays[:3], *self._priced_by, self._state, self._keys, prices_per_kwh)

    def paths_of(self, seeds: Sequence[int]) -> Paths | None:
        """The prices of the episodes that these seeds begin."""
        keys = np.array(seeds, np.uint64)
        return Paths(self.months.table, self.months.rows(keys, np.zeros_like(keys))) if self.months else None

    def collect_demand(self, envs: np.ndarray) -> Floats:
        """For every environment, the demand charge that `demand_at_end` has put off in `envs`. It is then paid."""
        owed = np.zeros(self.count)
        if self.options.demand_at_end:
            bills = self._demand_bills(self._envs[envs])
            owed[envs] = bills - self._demand_collected[envs]
            self._demand_collected[envs] = bills
        return owed

    def _demand_bills(self, envs: np.ndarray) -> Floats:
        if self._rules:
            bills = np.empty(len(envs))
            for site, rows in self._by_site(envs):
                bills[rows] = self._rules[site].owed[self._state[at.MEMORY, envs[rows]].astype(int)]
            return bills
        hinges, start_peaks_kw = (each[envs % len(self._sites)] for each in self._demand_terms)
        return demand_bills(hinges, start_peaks_kw, self.observer.split(self.snapshot()[envs]).peaks_kw)

    @functools.cached_property
    def _demand_terms(self) -> tuple[Floats, Floats]:
        """Each site's hinges, and its starting peak."""
        start_peaks_kw = np.array([[each.start.peak_kw] for each in self._sites])
        return padded_hinges([each.tariff for each in self._sites]), start_peaks_kw

    def play(self, actions: Any) -> Transition:
        """Take the environment's own actions, checked."""
        return self.play_shares(self.read_actions(actions))

    def play_shares(self, shares: Floats) -> Transition:
        observations, outcome, _ = self.step(shares)
        settled = outcome[at.OUTCOME_ROWS :]
        return Transition(observations, outcome[at.REWARD], outcome[at.OUT_BATTERY], outcome[at.OUT_BILL], settled)

    def step(self, actions: Floats) -> tuple[np.ndarray, Floats, int]:
        """Take shares of the rated power. Returns observations, the outcome's rows, and how many episodes ended."""
        observations = np.empty(self._observations_shape, np.float32)
        outcome = np.empty(self._outcome_shape)
        if self.settled_names:
            self.quote(outcome[at.OUT_IMPORT_PRICE :])
        ended, began = advance(*self._arrays, self._state, self._keys, actions, observations, outcome)
        if ended < 0:
            where = f" in sub-environment {np.isnan(actions).argmax()}" if self.count > 1 else ""
            raise ValueError(f"the action is NaN{where}")
        if began and self._random_starts:
            self._start_at_random(self._state, self._keys, self._envs)
        if began:
            self._show_state(outcome)
        if self._plain:
            return observations, outcome, ended
        if began and self.months:
            self._choose_months(np.flatnonzero(self.steps_taken == 0))
        if began and self._random_starts:
            observations = self.observe_fully()
        elif self.paths:
            self._show_prices(observations, self.steps_taken, self.paths, self._envs)
        if began:
            self._demand_collected[self.steps_taken == 0] = 0.0
        if ended and self.options.demand_at_end:
            outcome[at.REWARD] -= self.collect_demand(self.steps_taken == self.scenario.steps)
        if self._trace is not None:
            self._trace[self._envs, self.steps_taken.astype(int) - 1] = outcome.T
        return self._seen(observations), outcome, ended

    def read_actions(self, actions: Any) -> Floats:
        """The share of rated power that each environment asks for, in a flat array."""
        count = self.count
        try:
            numbers = np.array(actions, dtype=np.float64)
        except (TypeError, ValueError):
            raise ValueError(f"an action must be a number, got {actions!r:.80}") from None
        if numbers.shape == (count,):
            return self.view.shares(numbers)
        if numbers.shape == (count, 1) or (numbers.shape == () and count == 1):
            return self.view.shares(numbers.ravel())
        expected = (count,) * (count > 1) + (self.view.action_space.shape or ())
        raise ValueError(f"the action must have shape {expected}, got shape {numbers.shape}")

    def render(self, env: int) -> Any:
        from batt_env.simulation import render  # matplotlib is slow to import

        if self._trace is None:
            return None
        taken = self._trace[env, : int(self.steps_taken[env])]
        trace = dict(zip(self.info_names, taken.T[1:], strict=True))
        draw = render.as_text if self.render_mode == "ansi" else render.as_image
        return draw(self._sites[env % len(self._sites)], trace)
