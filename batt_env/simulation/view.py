"""What the options make of an observation and an action."""

from collections.abc import Sequence

import numpy as np
from gymnasium.spaces import Box

from batt_env.common.frozen import Floats
from batt_env.simulation import history
from batt_env.simulation.kernels.view import keep_columns, look_up_levels
from batt_env.simulation.observation import Observer
from batt_env.simulation.options import Options, action_space_of, levels_of
from batt_env.simulation.recorded import history_bound
from batt_env.simulation.viewers import viewer_for


class View:
    """An agent's observation and action, in terms of the full ones."""

    def __init__(self, observer: Observer, options: Options, others: Sequence[Observer] = ()) -> None:
        """The space also holds the observations at `others`, the further sites of a batch."""
        kept = [k for k, name in enumerate(observer.names) if not name.startswith(options.hidden_entries)]
        ahead = options.forecast_steps
        self._viewer = viewer_for(observer, kept, ahead, options.hide_weather) if ahead else None
        forecasts = [(name, k) for name in ("load", "solar", "price") for k in range(1, ahead + 1)]
        self.names = (*(observer.names[k] for k in kept), *(f"forecast_{name}_{k}" for name, k in forecasts))
        sources = kept + [observer.names.index(name) for name, _ in forecasts]
        self.width = len(self.names)
        self._kept = np.array(kept, np.uint64)
        self._ahead = ahead
        self._sees_weather = not options.hide_weather
        self._window = observer.window
        self.names += history.NAMES * options.history
        sites = [observer, *others]
        bounds = np.full(len(self.names) - self.width, max(map(history_bound, sites)), np.float32)
        low = np.append(np.min([each.space.low for each in sites], axis=0)[sources], -bounds)
        high = np.append(np.max([each.space.high for each in sites], axis=0)[sources], bounds)
        self.observation_space = Box(low, high)
        self.levels = levels_of(options.discrete_actions)
        self.action_space = action_space_of(options.discrete_actions)

    def observe(self, full: np.ndarray) -> np.ndarray:
        """`full` is a batch from the step kernel or from `Observer.encode`, so it lies within its space.
        With forecasts, it must be of this site alone.

        The state does not tell the meter's history, so the simulator appends those entries.
        """
        if self._viewer is None and self.width == full.shape[1]:
            return full
        seen = np.empty((len(full), self.width), np.float32)
        if self._viewer:
            self._viewer.fill(full, seen)
        if self._window or not self._viewer:  # the viewers give all environments at a step the same prices
            keep_columns(full, self._kept, seen)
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
