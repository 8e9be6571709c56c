"""Play a policy that needs no wrappers to be stepped."""

import copy
from collections.abc import Callable

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline.episodes import Episodes, Override, Rollout
from dp_baseline.progress import Progress
from dp_baseline.scoring.checks.aid_marks import check_aids
from dp_baseline.scoring.checks.layers import is_aid
from dp_baseline.scoring.checks.spaces import check_names, check_spaces
from dp_baseline.scoring.checks.training_env import TrainingEnv
from dp_baseline.scoring.players.base import Interface, Player, Visit, blaming
from dp_baseline.scoring.policies import Actor, Policy, model_behind
from dp_baseline.scoring.wrapped_env import Script


class BarePlayer(Player):
    """All episodes can run at once, since its `interface` takes whole batches: by default, a model's VecNormalize."""

    def __init__(self, policy: Policy, episodes: Episodes, interface: Interface | None = None) -> None:
        model = model_behind(policy)
        training = TrainingEnv(model)
        self._policy = policy
        self._episodes = episodes
        self._options = episodes.options_for(policy)
        self._simulator = simulator = episodes.simulator_for(policy)
        view = simulator.view
        normalise = training.normaliser.normalize_obs if training.normaliser else lambda batch: batch
        self._interface = own = interface or Interface([], view.observation_space, view.action_space, normalise)
        self.notes = check_aids(model, own.layers)
        check_spaces(model, own.observation_space, own.action_space)
        if not any(map(is_aid, own.layers)):
            check_names(model, view.names)
        self.layers = [*training.layers, *own.layers]
        self.notes += training.check(own.layers, self._rehearse)
        self._doubt_normalised(policy, own.layers)
        self.actor = Actor(policy, own.action_space, own.shown(simulator.reset(np.arange(1), episodes.seeds[:1]))[0])

    def _rehearse(self, seed: int) -> np.ndarray:
        """An episode's observations under random actions."""
        space = copy.deepcopy(self._simulator.view.action_space)
        space.seed(seed)
        seen = [self._simulator.reset(np.arange(1), [seed])]
        seen += [self._simulator.play([space.sample()]).observations for _ in range(self._episodes.scenario.steps - 1)]
        return self._interface.shown(np.concatenate(seen))

    def _act(self, bare: np.ndarray, begins: bool) -> np.ndarray:
        _, _, _, shown, taken = self._interface
        actions = self.actor.act(shown(bare), len(bare), begins)
        return taken(actions, bare) if taken else actions

    def changes_actions(self) -> bool:
        return self._interface.taken is not None

    def play(self, progress: Progress | None = None, override: Override | None = None) -> Rollout:
        return self._play(self._episodes, progress, override)

    def _first_bills(self) -> Floats:
        return self._play(self._episodes if self.actor.batched else self._episodes.first(1)).bills

    def _play(self, episodes: Episodes, progress: Progress | None = None, override: Override | None = None) -> Rollout:
        where = {"episode": -1, "step": 0}

        def act(observations: np.ndarray, step: int) -> np.ndarray:
            where["episode"] += step == 0
            where["step"] = step
            return self._act(observations, begins=step == 0)

        place = "step {step}" if self.actor.batched else "step {step} of episode {episode}"
        with blaming("the policy", lambda: place.format(**where)):
            return episodes.run(act, self._options, self.actor.batched, progress, override)

    def _see(self, states: States, episodes: np.ndarray) -> np.ndarray:
        return self._episodes.seen_in(self._simulator, states, episodes)

    def visit(self, steps: np.ndarray, episodes: np.ndarray) -> Visit:
        rollout = self.play()
        states = rollout.states.take((steps, episodes))
        return Visit(
            states, self._interface.shown(self._see(states, episodes)), episodes, rollout.shares[steps, episodes]
        )

    def battery_kw_at(self, script: Script, step: int) -> Floats:
        """A policy with memory is asked with an empty one."""
        states = script(step)
        return self._episodes.scenario.power_drawn_kw(self._asked_kw(states), states.net_load_kw, states.energy_kwh)

    def at_any_states(self) -> Callable[[States], Floats] | None:
        return self._asked_kw if self.actor.batched and not getattr(self._policy, "is_slow", False) else None

    def without_memory(self) -> Callable[[States], Floats] | None:
        return None if self.actor.shows_memory else self._asked_kw

    def _asked_kw(self, states: States) -> Floats:
        seen = self._see(states, np.zeros(len(states.step), int))
        batches = [seen] if self.actor.batched else seen[:, None]
        actions = np.concatenate([self._act(batch, begins=True).ravel() for batch in batches])
        return self._episodes.scenario.battery.power_kw(self._simulator.view.shares(actions.astype(float)))
