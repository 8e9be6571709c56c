"""A torch module as a function of observations. torch is imported only once a user has handed one in."""

import sys
from collections.abc import Callable
from typing import Any

from gymnasium.spaces import Discrete, Space


def is_module(policy: Any) -> bool:
    return "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module)


class TorchCall:
    """Calls `function`, a module or one of its methods, in evaluation mode and without gradients.

    On a discrete action space, one output for each action is read as logits or Q-values.
    """

    def __init__(self, function: Any, module: Any, action_space: Space) -> None:
        import torch

        self._torch = torch
        self._function = function
        self._parts = list(module.modules())
        weights = (each for each in (*module.parameters(), *module.buffers()) if each.is_floating_point())
        self._like = next(weights, torch.zeros(0))
        self._choices = int(action_space.n) if isinstance(action_space, Discrete) else None
        self._form: Callable[[Any], Any] | None = None

    def __call__(self, observation: Any) -> Any:
        modes = [part.training for part in self._parts]
        self._set_modes([False] * len(modes))
        try:
            with self._torch.no_grad():
                output = self._function(self._form(observation)) if self._form else self._first_call(observation)
        finally:
            self._set_modes(modes)
        has_one_for_each = self._choices and getattr(output, "shape", ())[-1:] == (self._choices,)
        is_preferences = has_one_for_each and self._torch.is_tensor(output) and output.is_floating_point()
        if is_preferences and output.isnan().any():
            raise ValueError("the module's output holds NaN")
        return output.argmax(-1) if is_preferences else output

    def _set_modes(self, modes: list[bool]) -> None:
        for part, training in zip(self._parts, modes, strict=True):
            vars(part)["training"] = training  # Module.__setattr__ would cost more than a small network does

    def _first_call(self, observation: Any) -> Any:
        """Some modules need a batch axis, and some convert arrays themselves."""
        errors = []
        for form in (self._tensor, self._batch_of_one, lambda array: array):
            try:
                output = self._function(form(observation))
            except Exception as error:
                errors.append(error)
                continue
            self._form = form
            return output
        raise errors[0]

    def _tensor(self, observation: Any) -> Any:
        if isinstance(observation, dict):
            return {key: self._tensor(values) for key, values in observation.items()}
        return self._torch.as_tensor(observation, dtype=self._like.dtype, device=self._like.device)

    def _batch_of_one(self, observation: Any) -> Any:
        if isinstance(observation, dict):
            return {key: self._batch_of_one(values) for key, values in observation.items()}
        return self._tensor(observation)[None]
