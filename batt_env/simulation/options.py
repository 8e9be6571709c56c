"""Options that change what an agent sees and does, and never the bill."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from pydantic import Field, field_validator

from batt_env.frozen import Floats, Frozen
from batt_env.simulation.observation import Observer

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
        return Options(random_start=self.random_start, replay=self.replay)

    def handicaps(self) -> list[str]:
        """How an agent with these options has less to work with than the optimum."""
        found = {
            "does not see the running peak": self.hide_peak,
            "does not see the weather state": self.hide_weather,
            f"has only {self.discrete_actions} actions": self.discrete_actions,
        }
        return [text for text, applies in found.items() if applies]


def action_space_of(discrete_actions: int) -> Box | Discrete:
    return Discrete(discrete_actions) if discrete_actions else Box(-1.0, 1.0, (1,), np.float32)


def actions_for(shares: Floats, discrete_actions: int) -> np.ndarray:
    """The batch of actions that come nearest to these shares of the rated power."""
    if discrete_actions:
        return np.rint((shares + 1) / 2 * (discrete_actions - 1)).astype(np.int64)
    return shares.astype(np.float32)[:, None]


class View:
    """An agent's observation and action, in terms of the full ones."""

    def __init__(self, observer: Observer, options: Options) -> None:
        self._observer = observer
        self._options = options
        hidden = ("peak",) * options.hide_peak + ("weather_",) * options.hide_weather
        self._kept = [k for k, name in enumerate(observer.names) if not name.startswith(hidden)]
        self.changes_observations = bool(hidden or options.forecast_steps)
        self._ahead = np.arange(1, options.forecast_steps + 1)
        forecasts = [(name, k) for name in ("load", "solar", "price") for k in self._ahead]
        self.names = (*(observer.names[k] for k in self._kept), *(f"forecast_{name}_{k}" for name, k in forecasts))
        sources = self._kept + [observer.names.index(name) for name, _ in forecasts]
        self.observation_space = Box(observer.space.low[sources], observer.space.high[sources])
        self.levels = np.linspace(-1, 1, options.discrete_actions)
        self.action_space = action_space_of(options.discrete_actions)

    def observe(self, full: np.ndarray) -> np.ndarray:
        if not self.changes_observations:
            return full
        parts = [full[:, self._kept], *(self._forecasts(full) if len(self._ahead) else ())]
        seen = np.hstack(parts).astype(np.float32, order="C")
        return np.clip(seen, self.observation_space.low, self.observation_space.high)

    def _forecasts(self, full: np.ndarray) -> list[Floats]:
        """Expected load and solar, or the mean day's if the weather is hidden; then prices."""
        observer = self._observer
        states = observer.decode(full)
        steps = (states.step[:, None] + self._ahead) % observer.scenario.steps
        if self._options.hide_weather:
            ceilings_kw = (observer.process.load_ceiling_kw, observer.process.solar_ceiling_kw)
            sites = [
                np.minimum(kw[steps], top) for kw, top in zip(observer.process.mean_power, ceilings_kw, strict=True)
            ]
        else:
            sites = [kw[:, 1:] for kw in observer.process.forecast(states.step, states.weather, len(self._ahead) + 1)]
        return [*(power_kw / observer.power_unit_kw for power_kw in sites), observer.external[steps, 0]]

    def shares(self, actions: Floats) -> Floats:
        """The share of rated power that each action asks for."""
        if not len(self.levels):
            return actions
        if not (valid := (actions >= 0) & (actions < len(self.levels)) & (actions == np.floor(actions))).all():
            wrong = actions[~valid][0]
            raise ValueError(
                f"a discrete action is a whole number from 0 to {len(self.levels) - 1}, got "
                f"{'NaN' if np.isnan(wrong) else wrong}"
            )
        return self.levels[actions.astype(int)]
