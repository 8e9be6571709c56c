"""Read a trained critic in dollars."""

from collections.abc import Callable

import numpy as np
import torch

from agents.aids.rewards import IdleCost, Potential, reward_unit
from agents.rl.agent import TrainedAgent
from agents.roster import LEARNERS
from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import Observer
from batt_env.simulation.options import actions_for


def critic_in_dollars(agent: TrainedAgent, scenario: Scenario) -> Callable[..., Floats]:
    """An agent's critic, for `Benchmark.critic_error` and `dp_baseline.plots.critic_against_optimum`.

    Aided PPO's is V, with the aids taken out again, and the idle cost still to come at the expected weather. That of
    `pqn`, `tqc` or `crossq` is Q under the recipe's `gamma`; the last two count their bonus for entropy in it.
    """
    if LEARNERS[agent.algorithm].saves_q and agent.recipe.track == "plain":
        return _q_critic(agent)
    if not agent.estimates_value(scenario):
        raise ValueError(
            "only the critic of aided, undiscounted PPO on the default observation, at fixed prices, estimates V*, "
            "and that of plain pqn, tqc or crossq Q*"
        )
    return _value_critic(agent, scenario)


def _q_critic(agent: TrainedAgent) -> Callable[[np.ndarray, np.ndarray], Floats]:
    interface = agent.interface

    @torch.no_grad()
    def critic(observations: np.ndarray, actions: np.ndarray) -> Floats:
        inputs = torch.as_tensor(interface.normalise(observations))
        shares = np.linspace(-1, 1, interface.env_levels)[actions] if interface.env_levels else np.ravel(actions)
        if interface.levels:
            return agent.network.q_net(inputs).numpy()[np.arange(len(inputs)), actions_for(shares, interface.levels)]
        both = agent.network.critic(inputs, torch.as_tensor(shares[:, None], dtype=torch.float32))
        return torch.cat(both, dim=1).mean(dim=1).numpy()

    return critic


def _value_critic(agent: TrainedAgent, scenario: Scenario) -> Callable[[np.ndarray], Floats]:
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
