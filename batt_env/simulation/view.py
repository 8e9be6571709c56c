"""What the options make of an observation and an action."""

import numpy as np
from gymnasium.spaces import Box

from batt_env.common.frozen import Floats
from batt_env.simulation import history
from batt_env.simulation.kernels.view import look_up_levels
from batt_env.simulation.observation import Observer
from batt_env.simulation.options import Options, action_space_of, levels_of
from batt_env.simulation.recorded import history_bound
from batt_env.simulation.viewers import viewer_for


class View:
    """An agent's observation and action, in terms of the full ones."""

    def __init__(self, observer: Observer, options: Options) -> None:
        hidden = ("peak",) * options.hide_peak + ("weather_",) * options.hide_weather
        kept = [k for k, name in enumerate(observer.names) if not name.startswith(hidden)]
        ahead = options.forecast_steps
        self._viewer = viewer_for(observer, kept, ahead, options.hide_weather) if hidden or ahead else None
        forecasts = [(name, k) for name in ("load", "solar", "price") for k in range(1, ahead + 1)]
        self.names = (*(observer.names[k] for k in kept), *(f"forecast_{name}_{k}" for name, k in forecasts))
        sources = kept + [observer.names.index(name) for name, _ in forecasts]
        self._width = len(self.names)
        self._kept = np.array(kept)
        self._ahead = ahead
        self._sees_weather = not options.hide_weather
        self._window = observer.window
        self.names += history.NAMES * options.history
        bounds = np.full(len(self.names) - self._width, history_bound(observer), np.float32)
        low = np.append(observer.space.low[sources], -bounds)
        high = np.append(observer.space.high[sources], bounds)
        self.observation_space = Box(low, high)
        self.levels = levels_of(options.discrete_actions)
        self.action_space = action_space_of(options.discrete_actions)

    def observe(self, full: np.ndarray) -> np.ndarray:
        """`full` is a batch from the step kernel or from `Observer.encode`, so it lies within its space.

        The state does not tell the meter's history, so the simulator appends those entries.
        """
        if self._viewer is None:
            return full
        seen = np.empty((len(full), self._width), np.float32)
        self._viewer.fill(full, seen)
        if self._window:  # the viewers give all environments at a step the same prices
            seen[:, : len(self._kept)] = full[:, self._kept]
        if self._window and self._ahead:
            seen[:, -self._ahead :] = self._window.import_forecast(full, self._ahead, self._sees_weather)
        return seen

    def shares(self, actions: Floats) -> Floats:
        """The share of rated power that each action, in a flat array, asks for."""
        if not len(self.levels):
            return actions
        shares = np.empty(len(actions))
        if (wrong := look_up_levels(actions, self.levels, shares)) >= 0:
            raise ValueError(
                f"a discrete action is a whole number from 0 to {len(self.levels) - 1}, got "
                f"{'NaN' if np.isnan(actions[wrong]) else actions[wrong]}"
            )
        return shares
