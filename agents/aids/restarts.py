"""Keep a long task's training in the states that decide its bill."""

from typing import Any

import numpy as np

from agents.aids.sites import Aid, AnyEnv
from agents.rule import ThresholdRule, reference_peaks_kw, untuned_rule
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States

# Of the reference peak.
_LOWEST_SHARE = 0.8
_HIGHEST_SHARE = 1.3


def generator_for(seed: Any) -> np.random.Generator:
    """From whatever a single or a vector environment's reset() takes."""
    seeds = [int(each) for each in np.ravel(np.array(seed, dtype=object)) if each is not None]
    return np.random.default_rng(seeds or None)


def resumes(options: dict[str, Any] | None) -> bool:
    """Whether reset() was told where to go on from, which no aid overrides."""
    return (options or {}).get("observation") is not None


class Restarts(Aid):
    """Cuts episodes at midnight, and keeps the states from which they will go on."""

    only_for_training = True

    def __init__(self, env: AnyEnv) -> None:
        super().__init__(env)
        sites = self.sites
        sites.refuse_changed_observations("daily_restarts")
        if sites.simulator.options.demand_at_end:
            sites.refuse_scaled_rewards()
        self.generator = generator_for(None)
        self.waiting = np.zeros(sites.count, bool)
        self._simulator = sites.simulator
        self._reference_kw = np.array([reference_peaks_kw(each) for each in sites.simulator.scenarios])
        self._steps = sites.scenarios[0].steps
        self._steps_per_day = round(24 / sites.scenarios[0].step_hours)

    def cut(self, eligible: np.ndarray) -> Floats:
        """Returns the demand charge that `demand_at_end` has put off until this end of a day."""
        steps = self._simulator.steps_taken
        self.waiting = eligible & (steps % self._steps_per_day == 0) & (steps > 0) & (steps < self._steps)
        if self.waiting.any():
            self._at_midnight: States = self._simulator.states()
        return self._simulator.collect_demand(self.waiting)

    def go_on(self, chosen: np.ndarray) -> None:
        """Put those of the chosen that wait back at their midnight, with another running peak."""
        envs = np.flatnonzero(self.waiting & chosen)
        self.waiting = self.waiting & ~chosen
        if len(envs):
            peaks_kw = self.generator.uniform(_LOWEST_SHARE, _HIGHEST_SHARE, (len(envs), 1)) * self._reference_kw[envs]
            states = self._at_midnight.take(envs)
            peaks_kw = self._simulator.after_peaks(peaks_kw, states.step, envs)
            self._simulator.set_states(states._replace(peaks_kw=peaks_kw), envs)
            self._simulator.collect_demand(envs)  # no action raised that peak


class Staggers(Aid):
    only_for_training = True

    def __init__(self, env: AnyEnv) -> None:
        super().__init__(env)
        self.sites.refuse_changed_observations("stagger")

    def play_ahead(self, steps_ahead: np.ndarray) -> np.ndarray:
        """An untuned rule takes each sub-environment so many steps into an episode. Returns the observations."""
        simulator = self.sites.simulator
        rules = [untuned_rule(scenario) for scenario in self.sites.scenarios]

        def shares(rule: ThresholdRule, states: States) -> np.ndarray:
            return rule.scenario.battery.share_of_rating(rule.battery_kw(states))

        for steps_left in reversed(range(steps_ahead.max())):
            simulator.step(self.sites.each(shares, rules, simulator.states()))
            simulator.reset(np.flatnonzero(steps_ahead == steps_left), [])
        simulator.collect_demand(np.arange(simulator.count))  # the rule's peak is not the learner's to pay for
        return simulator.observe()
