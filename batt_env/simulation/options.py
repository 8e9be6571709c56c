"""Options that change what an agent sees and does, and never the bill."""

from typing import Any, Literal, Self

import numpy as np
from gymnasium.spaces import Box, Discrete
from pydantic import Field, field_validator, model_validator

from batt_env.common.frozen import Floats, Frozen

DEFAULT_DISCRETE_ACTIONS = 21


class Options(Frozen):
    """Keyword arguments of every environment; `BatteryEnv` describes them."""

    discrete_actions: int = Field(default=0, ge=0, le=1001)
    hide_peak: bool = False
    hide_weather: bool = False
    demand_at_end: bool = False
    forecast_steps: int = Field(default=0, ge=0, le=336)
    random_start: bool = False
    replay: bool = False
    recorded: Literal["earlier", "later"] | None = None
    history: bool = False
    hide_site: bool = False

    @model_validator(mode="after")
    def _later_is_replay(self) -> Self:
        """One setting under two names, of which `replay` is kept."""
        if self.recorded == "later":
            self.__dict__.update(recorded=None, replay=True)
        if self.recorded and self.replay:
            raise ValueError('replay is recorded="later", so it does not go with recorded="earlier"')
        if self.history and not self.is_recorded:
            raise ValueError('history is of real readings, so it needs recorded="earlier" or "later"')
        return self

    @property
    def is_recorded(self) -> bool:
        return self.replay or self.recorded is not None

    @property
    def hidden_entries(self) -> tuple[str, ...]:
        """How the names begin of those that the observation lacks."""
        return ("peak", "memory_") * self.hide_peak + ("weather_",) * self.hide_weather + ("site_",) * self.hide_site

    @field_validator("discrete_actions", mode="before")
    @classmethod
    def _true_means_the_default(cls, count: Any) -> Any:
        return DEFAULT_DISCRETE_ACTIONS if count is True else count

    @field_validator("discrete_actions")
    @classmethod
    def _has_an_idle_action(cls, count: int) -> int:
        if count and (count < 3 or count % 2 == 0):
            raise ValueError("must be odd and at least 3, so that the middle action is idle")
        return count

    def fully_informed(self) -> "Options":
        """The same episodes, with the default observation and action."""
        return Options(random_start=self.random_start, replay=self.replay, recorded=self.recorded)

    def handicaps(self) -> list[str]:
        """How an agent with these options has less to work with than the optimum."""
        found = {
            "does not see the running peak": self.hide_peak,
            "does not see the weather state": self.hide_weather,
            "is not told which site it is at": self.hide_site,
            f"has only {self.discrete_actions} actions": self.discrete_actions,
        }
        return [text for text, applies in found.items() if applies]


NO_OPTIONS = Options()


def action_space_of(discrete_actions: int) -> Box | Discrete:
    return Discrete(discrete_actions) if discrete_actions else Box(-1.0, 1.0, (1,), np.float32)


def levels_of(discrete_actions: int) -> Floats:
    """The share of the rated power that each discrete action asks for."""
    return np.linspace(-1, 1, discrete_actions)


def actions_for(shares: Floats, discrete_actions: int) -> np.ndarray:
    """The batch of actions that come nearest to these shares of the rated power."""
    if discrete_actions:
        return np.rint((shares + 1) / 2 * (discrete_actions - 1)).astype(np.int64)
    return shares.astype(np.float32)[:, None]
