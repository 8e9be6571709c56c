"""Training rewards that are easier to learn from and have the same optimal policy."""

from collections.abc import Callable

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.recipes import LONGEST_DAY_HOURS, Recipe
from agents.rl.agent import TrainedAgent
from agents.rl.vec_env import SB3VecEnv
from agents.rule import reference_peaks_kw
from batt_env import Scenario
from batt_env.frozen import Floats
from batt_env.simulation.observation import Observer, States

_LOOK_AHEAD_HOURS = 8
_ENERGY_NODES = 65
_LEVELS = 200


def _likely_peaks_kw(scenario: Scenario, deviations: float) -> Floats:
    """(step, energy node, demand charge): the flat draw at which that energy lasts the next on-peak hours.

    The net load is taken `deviations` above its mean. Over many days the worst one sets the peak,
    so there the reference peak is a floor.
    """
    battery = scenario.battery
    hours = scenario.step_hours
    on_peak = scenario.tariff.on_peak()
    process = scenario.process
    net_kw = process.mean_power.net_load_kw + deviations * process.net_load_deviation_kw
    energies_kwh = np.linspace(0, battery.capacity_kwh, _ENERGY_NODES)
    levels_kw = np.linspace(max(net_kw.max(), 0), 0, _LEVELS)
    peaks_kw = np.zeros((scenario.steps + 1, _ENERGY_NODES, on_peak.shape[1]))
    for step, charge in np.ndindex(on_peak.shape):
        coming = np.flatnonzero(on_peak[step:, charge])
        if len(coming):
            window_kw = net_kw[step + coming[coming < coming[0] + _LOOK_AHEAD_HOURS / hours]]
            needed_kwh = (
                np.maximum(window_kw - levels_kw[:, None], 0).sum(axis=1) * hours / battery.discharge_efficiency
            )
            charged_kwh = energies_kwh + coming[0] * hours * battery.max_charge_kw * battery.charge_efficiency
            peaks_kw[step, :, charge] = np.interp(np.minimum(charged_kwh, battery.capacity_kwh), needed_kwh, levels_kw)
    return np.maximum(peaks_kw, reference_peaks_kw(scenario) * (scenario.steps * hours > LONGEST_DAY_HOURS))


class Shaping:
    """scale * (reward + the idle battery's energy cost + potential' - potential).

    The idle cost does not depend on any action. The potential is the stored energy at the mean import
    price and, with `peak_shaping`, minus the charge on the peak's likely rise. It is zero once the
    episode ends (Ng, Harada and Russell 1999), so the undiscounted bill has the same optimal policy.
    A recipe's discount is left out of it: that would make holding energy cost interest.
    """

    def __init__(self, scenario: Scenario, recipe: Recipe) -> None:
        self._scenario = scenario
        battery = scenario.battery
        tariff = scenario.tariff
        self._prices = scenario.step_hours * np.array([tariff.export_price_per_kwh, tariff.import_price_per_kwh])
        self.scale = recipe.reward_scale / (
            Observer(scenario).price_unit * battery.max_discharge_kw * scenario.step_hours
        )
        self._worth_per_kwh = np.mean(tariff.import_price_per_kwh) / battery.charge_efficiency
        self._likely_peaks_kw = _likely_peaks_kw(scenario, recipe.caution) if recipe.peak_shaping else None

    def idle_cost(self, steps: np.ndarray, net_load_kw: Floats) -> Floats:
        return self._prices[(net_load_kw > 0).astype(int), steps] * net_load_kw

    def potential(self, states: States) -> Floats:
        potential = self._worth_per_kwh * states.energy_kwh
        if self._likely_peaks_kw is not None:
            position = states.energy_kwh / self._scenario.battery.capacity_kwh * (_ENERGY_NODES - 1)
            node = np.minimum(position.astype(int), _ENERGY_NODES - 2)
            below, above = (self._likely_peaks_kw[states.step, node + k] for k in (0, 1))
            likely_kw = below + (position - node)[:, None] * (above - below)
            bill = self._scenario.demand_bill
            potential += bill(states.peaks_kw) - bill(np.maximum(states.peaks_kw, likely_kw))
        return potential


class ShapedRewards(VecEnvWrapper):
    def __init__(self, envs: SB3VecEnv, recipe: Recipe) -> None:
        super().__init__(envs)
        self._envs = envs
        self.shaping = Shaping(envs.native.scenario, recipe)

    def _enter_state(self) -> None:
        self._states = self._envs.native.simulator.states()
        self._potential = self.shaping.potential(self._states)

    def reset(self) -> np.ndarray:
        observations = self._envs.reset()
        self._enter_state()
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, infos = self.venv.step_wait()
        rewards = rewards + self.shaping.idle_cost(self._states.step, self._states.net_load_kw) - self._potential
        self._enter_state()
        rewards += self._potential * ~terminated
        return observations, self.shaping.scale * rewards, terminated, infos


def critic_in_dollars(agent: TrainedAgent, scenario: Scenario) -> Callable[[np.ndarray], Floats]:
    """A PPO agent's critic with the shaping taken out again, for `dp_baseline.plots.critic_against_optimum`.

    The idle cost still to come is taken at the expected weather.
    """
    observer = Observer(scenario)
    shaping = Shaping(scenario, agent.recipe)
    if not agent.estimates_value(scenario):
        raise ValueError("only the critic of undiscounted PPO on the default observation estimates V*")

    def critic(observations: np.ndarray) -> Floats:
        with torch.no_grad():
            shaped = agent.network.predict_values(torch.as_tensor(agent.interface.normalise(observations)))
        states = observer.decode(observations)
        ahead = states.step[:, None] + np.arange(scenario.steps)
        steps = np.minimum(ahead, scenario.steps - 1)
        net_load_kw = observer.process.forecast(states.step, states.weather, scenario.steps).net_load_kw
        idle_cost = (shaping.idle_cost(steps, net_load_kw) * (ahead < scenario.steps)).sum(axis=1)
        return shaped.numpy().ravel() / shaping.scale + shaping.potential(states) - idle_cost

    return critic
