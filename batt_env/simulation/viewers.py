"""A scenario as the arrays that the view kernels read, for each kind of process."""

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.processes.chain.process import ChainProcess
from batt_env.processes.gaussian.process import GaussianWeather
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.kernels import view as kernel
from batt_env.simulation.observation import Observer

_TABLE_BYTES = 200 * 2**20


class LinearViewer:
    """Forecasts from the Gaussian weather, or the mean day's where the weather is hidden."""

    def __init__(self, observer: Observer, kept: list[int], ahead: int, uses_weather: bool) -> None:
        process = observer.process
        self._layout = _layout(observer, kept, ahead)
        self._outlook = _outlook(observer)
        self._gains = np.zeros((2, ahead, 0))
        if uses_weather:
            assert isinstance(process, GaussianWeather)
            variables = process.variables
            paths = process.model.expected_path(np.eye(len(variables)), ahead + 1)[:, 1:]
            self._gains = np.ascontiguousarray(paths.T[list(process.drivers)])
            for site, profile in enumerate(process.profiles):
                self._outlook[:, kernel.STD_KW + site] = profile.std_kw or 0.0
        self._scratch = np.empty((self._gains.shape[2] + 2, kernel.BLOCK))

    def fill(self, full: np.ndarray, seen: np.ndarray) -> None:
        kernel.view_linear(full, seen, self._layout, self._outlook, self._gains, self._scratch)


class ChainViewer:
    def __init__(self, observer: Observer, process: ChainProcess, kept: list[int], ahead: int) -> None:
        self._process = process
        self._ahead = ahead
        self._layout = _layout(observer, kept, ahead)
        self._outlook = _outlook(observer)
        self._shape = tuple(process.shape.tolist())
        self._scratch = np.empty(2 * ahead)
        self._by_step: dict[int, Floats] = {}
        self._by_span: dict[bytes, Floats] = {}

    def fill(self, full: np.ndarray, seen: np.ndarray) -> None:
        first = 0
        while first < len(full):
            step = round(full.item(first, at.STEP) * len(self._outlook))
            if (table := self._by_step.get(step)) is None:
                table = self._table(step)
            first = kernel.view_chain(full, seen, self._layout, self._outlook, self._shape, table, self._scratch, first)

    def _table(self, step: int) -> Floats:
        """The weeks repeat, so many steps share a table."""
        span = self._process.forecast_span(step, self._ahead + 1)
        if (table := self._by_span.get(span)) is None:
            expected_kw = self._process.forecast_table(step, self._ahead + 1)[:, 1:].swapaxes(1, 2)
            ceilings_kw = self._outlook[0, kernel.CEILING_KW : kernel.UNIT_KW, None]
            table = np.minimum(expected_kw, ceilings_kw, order="C").reshape(len(expected_kw), -1)
            table /= self._outlook[0, kernel.UNIT_KW]
            if len(self._by_span) * table.nbytes > _TABLE_BYTES:
                return table
        self._by_step[step] = self._by_span[span] = table
        return table


def viewer_for(observer: Observer, kept: list[int], ahead: int, hide_weather: bool) -> LinearViewer | ChainViewer:
    if not hide_weather and isinstance(site := observer.process.site, ChainProcess):
        return ChainViewer(observer, site, kept, ahead)
    return LinearViewer(observer, kept, ahead, not hide_weather)


def _layout(observer: Observer, kept: list[int], ahead: int) -> np.ndarray:
    state_entries = len(observer.units)
    kept_state = sum(column < state_entries for column in kept)
    return np.array([ahead, state_entries - len(observer.process.variables), kept_state, *kept])


def _outlook(observer: Observer) -> Floats:
    process = observer.process
    outlook = np.zeros((observer.scenario.steps, kernel.OUTLOOK_COLUMNS))
    outlook[:, kernel.PRICE] = observer.external[:-1, 0]
    outlook[:, kernel.MEAN_KW : kernel.STD_KW] = np.transpose(process.mean_power)
    outlook[:, kernel.CEILING_KW : kernel.UNIT_KW] = process.load_ceiling_kw, process.solar_ceiling_kw
    outlook[:, kernel.UNIT_KW] = observer.power_unit_kw
    return outlook
