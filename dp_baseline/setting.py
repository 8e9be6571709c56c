"""What an agent's values depend on, beside the scenario: its actions, its rewards, its discount and taste for risk."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from batt_env.common.frozen import Floats, Frozen
from batt_env.simulation.options import Options
from dp_baseline.episodes import Rollout


class Setting(Frozen):
    discrete_actions: int = 0
    demand_at_end: bool = False
    gamma: float = Field(default=1.0, ge=0, le=1)
    risk_aversion: float = Field(default=0.0, ge=0)

    @classmethod
    def of(cls, options: Options, gamma: Any = 1.0, risk_aversion: Any = 0.0) -> Self:
        own = {"gamma": gamma, "risk_aversion": risk_aversion}
        return cls(discrete_actions=options.discrete_actions, demand_at_end=options.demand_at_end, **own)

    @property
    def is_discounted(self) -> bool:
        return self.gamma < 1

    def as_solved(self) -> Self:
        """Without a discount, when the charge is paid changes no action, so the same tables serve."""
        return self if self.is_discounted else self.replace(demand_at_end=False)

    def weight_of_charge(self, steps_left: ArrayLike) -> Floats:
        """What the charge on the present peak counts for in the solver's value, which includes any part paid."""
        return np.power(self.gamma, np.maximum(np.subtract(steps_left, 1), 0) * self.demand_at_end)

    def rewards(self, rollout: Rollout) -> Floats:
        """(step, episode), as the environment gives them."""
        rewards = -np.diff(rollout.bill_so_far, axis=0, prepend=0.0)
        if self.demand_at_end:
            charges = rollout.scenario.demand_bill(rollout.states.peaks_kw)
            rewards += np.diff(charges, axis=0)
            rewards[-1] -= charges[-1]
        return rewards

    def weights(self, rollout: Rollout) -> Floats:
        """Of each step's reward in its episode's return. Those before the episode's own start have none."""
        steps_before = np.arange(len(rollout.battery_kw))[:, None] - rollout.first_steps
        return np.power(self.gamma, np.maximum(steps_before, 0)) * (steps_before >= 0)

    def returns(self, rollout: Rollout) -> Floats:
        return (self.weights(rollout) * self.rewards(rollout)).sum(axis=0)


DEFAULT_SETTING = Setting()
