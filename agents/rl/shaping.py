"""Training rewards that are easier to learn from and have the same optimal policy."""

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.rl.vec_env import SB3VecEnv
from batt_env.observation import Observer


class ShapedRewards(VecEnvWrapper):
    """scale * (reward + the idle battery's energy cost + gamma * potential' - potential).

    The idle cost does not depend on any action. The potential is the stored energy at the mean
    import price, and zero once the episode ends (Ng, Harada and Russell 1999).
    """

    def __init__(self, envs: SB3VecEnv, gamma: float) -> None:
        super().__init__(envs)
        self._envs, self._gamma, self._scenario = envs, gamma, envs.native.scenario
        scenario, observer = self._scenario, Observer(self._scenario)
        self.scale = 1 / (observer.price_unit * scenario.battery.max_discharge_kw * scenario.step_hours)
        price_per_kwh = np.mean(scenario.tariff.import_price_per_kwh)
        self._full_battery_dollars = scenario.battery.capacity_kwh * price_per_kwh / scenario.battery.charge_efficiency
        self._energy_column = envs.native.observation_names.index("energy")

    def _potential(self, observations: np.ndarray) -> np.ndarray:
        return self._full_battery_dollars * observations[:, self._energy_column].astype(float)

    def reset(self) -> np.ndarray:
        observations = self._envs.reset()
        self._step, self._last_potential = 0, self._potential(observations)
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, infos = self._envs.step_wait()
        assert isinstance(observations, np.ndarray)
        tariff, info = self._scenario.tariff, self._envs.step_info
        net_kw = info["load_kw"] - info["solar_kw"]
        prices = np.where(net_kw > 0, tariff.import_price_per_kwh[self._step], tariff.export_price_per_kwh[self._step])
        potential = self._potential(observations)
        gain = self._gamma * potential * ~terminated - self._last_potential
        self._step, self._last_potential = (self._step + 1) % self._scenario.steps, potential
        return (
            observations,
            self.scale * (rewards + prices * net_kw * self._scenario.step_hours + gain),
            terminated,
            infos,
        )
