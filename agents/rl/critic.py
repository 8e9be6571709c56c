"""Read a trained critic in dollars."""

from collections.abc import Callable

import numpy as np
import torch

from agents.aids.rewards import IdleCost, Potential, reward_unit
from agents.rl.agent import TrainedAgent
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import Observer


def critic_in_dollars(agent: TrainedAgent, scenario: Scenario) -> Callable[[np.ndarray], Floats]:
    """A PPO agent's critic with the aids taken out again, for `dp_baseline.plots.critic_against_optimum`.

    The idle cost still to come is taken at the expected weather.
    """
    if not agent.estimates_value(scenario):
        raise ValueError(
            "only the critic of aided, undiscounted PPO on the default observation, at fixed prices, estimates V*"
        )
    observer = Observer(scenario)
    recipe = agent.recipe
    idle = IdleCost.of(scenario)
    prices_per_kwh = np.array([scenario.tariff.import_price_per_kwh, scenario.tariff.export_price_per_kwh])
    potential = Potential.of(scenario, recipe.peak_shaping, recipe.caution, recipe.tuned_floor)
    dollars_per_unit = reward_unit(scenario) / recipe.reward_scale

    def critic(observations: np.ndarray) -> Floats:
        with torch.no_grad():
            shaped = agent.network.predict_values(torch.as_tensor(agent.interface.normalise(observations)))
        states = observer.decode(observations)
        ahead = states.step[:, None] + np.arange(scenario.steps)
        steps = np.minimum(ahead, scenario.steps - 1)
        power = observer.process.forecast(states.step, states.weather, scenario.steps)
        idle_cost = (idle.term(power, None, *prices_per_kwh[:, steps]) * (ahead < scenario.steps)).sum(axis=1)
        aids = recipe.idle_cost * idle_cost - recipe.shaping * potential.at(states)
        return shaped.numpy().ravel() * dollars_per_unit - aids

    return critic
