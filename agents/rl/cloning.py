"""Behaviour cloning from the optimum: what PPO's network could represent if it were told the answer."""

from collections.abc import Callable

import numpy as np
import torch
from stable_baselines3.common.utils import set_random_seed

from agents.rl.agent import TrainedAgent, new_network
from agents.roster import teacher
from batt_env.simulation.simulator import Simulator
from batt_env.task import Task
from dp_baseline import solve
from dp_baseline.seeds import first_seed


def clone(agent: TrainedAgent, task: Task, seed: int, report: Callable[[int], None]) -> None:
    """Fit the network to the optimal action, in rounds (DAgger: Ross, Gordon and Bagnell 2011).

    The first round follows the optimum, and each later one the clone, whose states the optimum labels.
    Under day-ahead prices the teacher is `DayAheadDP`, which sees no more than its pupil.
    """
    scenario = task.scenario
    recipe = agent.recipe
    interface = agent.interface
    optimum = teacher(scenario, lambda: solve(scenario, threads=1), "coarse")
    rounds = recipe.keywords["rounds"]
    set_random_seed(seed)
    agent.network = network = new_network(agent.algorithm, interface, recipe)
    report(0)
    inputs = []
    labels = []
    optimiser = torch.optim.Adam(network.parameters(), recipe.learning_rate)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, recipe.keywords["updates"])
    generator = np.random.default_rng(seed)
    count = max(recipe.steps // (rounds * scenario.steps), 1)
    simulator = Simulator(count, scenario, task.options)
    for turn in range(rounds):
        first = first_seed("training", seed) + turn * count
        observations = simulator.reset(np.arange(count), range(first, first + count))
        for _ in range(scenario.steps):
            best = optimum.predict(simulator.observe_fully())[0][:, 0].astype(float)
            inputs.append(interface.normalise(observations))
            labels.append(interface.outputs_for(best, observations))
            shares = simulator.read_actions(agent.predict(observations)[0]) if turn else best
            observations = simulator.step(shares)[0]
        seen, wanted = (torch.as_tensor(np.concatenate(each), dtype=torch.float32) for each in (inputs, labels))
        for _ in range(recipe.keywords["updates"] // rounds):
            rows = torch.as_tensor(generator.integers(len(seen), size=recipe.keywords["batch_size"]))
            outputs = network.action_net(network.mlp_extractor.forward_actor(seen[rows]))[:, 0]
            optimiser.zero_grad()
            # The optimum jumps between actions that nearly tie; a squared error would average across the jump.
            torch.nn.functional.l1_loss(outputs, wanted[rows]).backward()
            optimiser.step()
            schedule.step()
        report((turn + 1) * recipe.steps // rounds)
