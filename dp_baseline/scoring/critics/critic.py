"""Call any kind of critic the same way."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.simulation.options import DEFAULT_DISCRETE_ACTIONS, action_space_of, actions_for, levels_of
from dp_baseline.scoring.policies import as_array
from dp_baseline.scoring.torch_policy import TorchCall, is_module

Critic = Callable[..., Any]


class Answers:
    """A critic's values at some visited states: `taken` for the actions taken there, or for a V critic the states'.

    A Q critic also has `by_choice` (state, choice), for the shares of the rated power in `choices`.
    """

    def __init__(self, critic: Critic, observations: Any, shares: Floats, discrete_actions: int) -> None:
        if not callable(critic):
            raise TypeError(f"a critic is a function of a batch of observations; got {critic!r:.80}")
        self._critic = critic
        self._observations = observations
        self._count = len(shares)
        self._discrete_actions = discrete_actions
        self.choices = levels_of(discrete_actions or DEFAULT_DISCRETE_ACTIONS)
        self.by_choice: Floats | None = None
        if _takes_actions(critic):
            self.taken = self._one_each(shares)
            self.by_choice = np.column_stack([self._one_each(np.full(len(shares), each)) for each in self.choices])
            return
        values = self._ask()
        if discrete_actions and values.shape == (len(shares), discrete_actions):
            self.by_choice = values
            values = values[np.arange(len(shares)), actions_for(shares, discrete_actions)]
        self.taken = self._flat(values)

    def _one_each(self, shares: Floats) -> Floats:
        return self._flat(self._ask(actions_for(shares, self._discrete_actions)))

    def _flat(self, values: Floats) -> Floats:
        if values.size != self._count:
            raise ValueError(
                f"the critic gave {values.size} values for {self._count} observations, in shape {values.shape}. It "
                "must give one for each, or under discrete_actions= a row with one for each action"
            )
        return values.ravel()

    def _ask(self, *actions: np.ndarray) -> Floats:
        arguments = dict(enumerate([self._observations, *actions]))

        def call(given: dict[int, Any]) -> Any:
            return self._critic(*given.values())

        owner = getattr(self._critic, "__self__", self._critic)
        caller = TorchCall(call, owner, action_space_of(0)) if is_module(owner) else call
        values = as_array(caller(arguments)).astype(float)
        if not np.isfinite(values).all():
            raise ValueError("the critic gave NaN or infinity")
        return values


def _takes_actions(critic: Any) -> bool:
    with contextlib.suppress(TypeError, ValueError):  # the second for one that has no signature
        signature = inspect.signature(critic.forward if is_module(critic) else critic)
        with contextlib.suppress(TypeError):
            signature.bind(None)
            return False
        signature.bind(None, None)
        return True
    return False
