"""What a policy sees, and how to read physical quantities back out of it."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from batt_env.common.frozen import Floats
from batt_env.processes.prices.months import Paths
from batt_env.scenario import Scenario
from batt_env.simulation.kernels import layout as at
from batt_env.simulation.options import NO_OPTIONS, Options
from batt_env.simulation.price_window import Window
from batt_env.tariff import Tariff

_CLOCK_ROUNDING = 0.01  # half precision stays within it
_ON_RUNG = 1e-3


class States(NamedTuple):
    """A batch of states in physical units. Peaks and weather have a last axis of their own.

    Under a billing rule, `peaks_kw` is its memory. The pure functions append that memory's number.
    """

    step: np.ndarray
    energy_kwh: Floats
    load_kw: Floats
    solar_kw: Floats
    peaks_kw: Floats
    weather: Floats

    @property
    def net_load_kw(self) -> Floats:
        return self.load_kw - self.solar_kw

    def take(self, index: Any) -> "States":
        """The states at an index into the leading axes."""
        return States(*(field[index] for field in self))

    @classmethod
    def joined(cls, batches: Sequence["States"], axis: int = 0) -> "States":
        return cls(*(np.concatenate(field, axis=axis) for field in zip(*batches, strict=True)))


class _Feature(NamedTuple):
    name: str
    unit: float
    low: float
    high: float


def _is_price(name: str) -> bool:
    return name in ("price", "export_price") or name.startswith("market_price_")


class Observer:
    """The layout of a scenario's full observation: the state, then what the schedule alone fixes.

    Under a market, its `window` of prices comes last, and `external` has only the usual prices.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.process = scenario.process
        battery = scenario.battery
        tariff = scenario.at_usual_prices().tariff
        self.power_unit_kw = max(
            battery.max_charge_kw, battery.max_discharge_kw, float(np.max(self.process.mean_power))
        )
        highest_price = float(np.abs([tariff.import_price_per_kwh, tariff.export_price_per_kwh]).max())
        self.price_unit = highest_price or 1.0
        if scenario.family:
            self.power_unit_kw = scenario.family.power_unit_kw
            self.price_unit = scenario.family.price_unit_per_kwh or self.price_unit
        self.rule = scenario.rule_table
        self._on_peak = scenario.on_peak()
        charges = self._on_peak.shape[1]
        self._charge_suffixes = [""] if charges == 1 else [f"_{k}" for k in range(charges)]
        self.first_peaks_kw = self.rule.memories[0] if self.rule else np.full(charges, scenario.start.peak_kw)
        features = self._state_features()
        external = self._external_features(tariff)
        self.names = (*(feature.name for feature in features), *external)
        self.window = Window(scenario, self.price_unit, self.names) if scenario.market else None
        if self.window and scenario.has_day_ahead_prices:
            external |= dict.fromkeys(self.window.names, np.zeros(scenario.steps + 1))
            external["tomorrow_published"] = self.window.is_tomorrow_published.astype(float)
            self.names = (*(feature.name for feature in features), *external)
        self.units = np.array([feature.unit for feature in features])
        self.external = np.column_stack(list(external.values()))
        price_bound = self.window.highest_units if self.window else max(highest_price / self.price_unit, 1.0)
        bounds = [price_bound if _is_price(name) else 1.0 for name in external]
        low = [feature.low / feature.unit for feature in features] + [-bound for bound in bounds]
        high = [feature.high / feature.unit for feature in features] + bounds
        self.space = Box(np.array(low, np.float32), np.array(high, np.float32))

    def _state_features(self) -> list[_Feature]:
        scenario = self.scenario
        unit_kw = self.power_unit_kw
        capacity_kwh = scenario.battery.capacity_kwh
        load_kw = self.process.load_ceiling_kw
        solar_kw = self.process.solar_ceiling_kw
        for readings in (scenario.recording, scenario.earlier):
            if readings:
                load_kw = max(load_kw, *map(max, readings.load_kw))
                solar_kw = max(solar_kw, *map(max, readings.solar_kw))
        highest_draw_kw = max(load_kw + scenario.battery.max_charge_kw, scenario.start.peak_kw)
        least_top_kw = unit_kw * (scenario.family.highest_power if scenario.family else 1)
        if scenario.family:
            highest_draw_kw = max(highest_draw_kw, least_top_kw)
        return [
            _Feature("time", scenario.steps, 0, scenario.steps),
            _Feature("energy", capacity_kwh, 0, capacity_kwh),
            _Feature("load", unit_kw, 0, max(load_kw, least_top_kw)),
            _Feature("solar", unit_kw, 0, max(solar_kw, least_top_kw)),
            *self._peak_features(highest_draw_kw),
            *(
                _Feature(f"weather_{name}", 1.0, -bound, bound)
                for name, bound in zip(self.process.variables, self.process.weather_bounds(), strict=True)
            ),
        ]

    def _peak_features(self, highest_draw_kw: float) -> list[_Feature]:
        unit_kw = self.power_unit_kw
        if self.rule is None:
            return [_Feature(f"peak{suffix}", unit_kw, 0, highest_draw_kw) for suffix in self._charge_suffixes]
        return [
            _Feature(f"memory_{k}", unit_kw, min(entries.min(), 0), max(entries.max(), highest_draw_kw))
            for k, entries in enumerate(self.rule.memories.T)
        ]

    def _external_features(self, tariff: Tariff) -> dict[str, Floats]:
        """Values at steps 0 to the end inclusive. Prices and flags wrap round at the end."""
        scenario = self.scenario
        steps = np.arange(scenario.steps + 1)
        wrapped = steps % scenario.steps
        hours = steps * scenario.step_hours
        features = {"price": np.array(tariff.import_price_per_kwh)[wrapped] / self.price_unit}
        for suffix, flags in zip(self._charge_suffixes, self._on_peak.T, strict=True):
            features[f"on_peak{suffix}"] = flags[wrapped].astype(float)
        if not tariff.net_metered:
            features["export_price"] = np.array(tariff.export_price_per_kwh)[wrapped] / self.price_unit
        clocks = {"day": 24, "week": 168} if hours[-1] > 24.001 else {"day": 24}
        for name, period_hours in clocks.items():
            angle = 2 * np.pi * hours / period_hours
            features |= {f"{name}_sin": np.sin(angle), f"{name}_cos": np.cos(angle)}
        traits = scenario.family.traits if scenario.family else ()
        return features | {f"site_{name}": np.full(len(steps), value) for name, value in traits}

    def split(self, values: Floats) -> States:
        """Name the columns of physical values laid out as the observation's first entries."""
        weather = at.PEAKS + len(self.first_peaks_kw)
        return States(
            step=np.rint(values[..., at.STEP]).astype(np.int64),
            energy_kwh=values[..., at.ENERGY],
            load_kw=values[..., at.LOAD],
            solar_kw=values[..., at.SOLAR],
            peaks_kw=values[..., at.PEAKS : weather],
            weather=values[..., weather : len(self.units)],
        )

    def default_view(self, observation: ArrayLike, options: Options = NO_OPTIONS) -> Floats:
        """A batch without the options' forecasts, and with any constants of the site that they hide.

        Another view is refused, even if it has as many entries.
        """
        batch = np.atleast_2d(np.asarray(observation, dtype=float))
        hidden = [k for k, name in enumerate(self.names) if name.startswith("site_")] if options.hide_site else []
        shown_count = len(self.names) - len(hidden)
        if batch.shape[1:] == (shown_count + 3 * options.forecast_steps,):
            batch = batch[:, :shown_count]
            if hidden:
                constants = self.external[0, np.subtract(hidden, len(self.units))]
                batch = np.insert(batch, [hidden[0]] * len(hidden), constants, axis=1)
        column = self.names.index("day_sin")
        clock = self.external[self.decode(batch).step, column - len(self.units) :][:, :2]

        def shows_clock(first: int) -> bool:
            return bool((np.abs(batch[:, first : first + 2] - clock) < _CLOCK_ROUNDING).all())

        if shows_clock(column):
            return batch
        misfit = "the observation's day_sin and day_cos do not fit its time"
        is_in_space = (batch.astype(np.float32).clip(self.space.low, self.space.high) == batch.astype(np.float32)).all()
        is_left_blank = not batch[:, column : column + 2].any()
        if not (is_in_space or is_left_blank) or any(map(shows_clock, range(column))):
            raise ValueError(
                f"{misfit}, so it is normalised or from another view. Give the entries {', '.join(self.names)}, "
                "as the environment does without options or wrappers"
            )
        warnings.warn(f"{misfit}: unless you made it up, it is normalised, and will be misread", stacklevel=4)
        return batch

    def decode(self, observation: ArrayLike) -> States:
        """The states behind one full observation, or a batch; always a batch."""
        batch = np.atleast_2d(np.asarray(observation, dtype=float))
        if batch.ndim != 2 or batch.shape[1] != len(self.names):
            raise ValueError(
                f"expected observations of {len(self.names)} numbers ({', '.join(self.names)}), "
                f"got shape {np.shape(observation)}. Options and wrappers must not hide or add any"
            )
        if not np.isfinite(batch).all():
            raise ValueError("the observation holds NaN or infinity")
        states = self.split(batch[:, : len(self.units)] * self.units)
        if ((states.step < 0) | (states.step > self.scenario.steps)).any():
            raise ValueError("the observation's time must lie between 0 and 1")
        return states

    def after_peaks(self, peaks_kw: Floats, steps: np.ndarray) -> Floats:
        """As states hold these running peaks. Under a billing rule, it is the memory of drawing each until its step."""
        if self.rule is None:
            return peaks_kw
        levels = self.scenario.lattice.levels(peaks_kw[:, 0]).clip(max=self.rule.level_count - 1)
        return self.rule.memories[self.rule.after_holding[steps, levels.astype(int)]]

    def places_on_lattice(self, states: States) -> tuple[np.ndarray, np.ndarray]:
        """Each state's rung, and its memory's number. ValueError if the finite task has no such state."""
        assert self.rule
        lattice = self.scenario.lattice
        rungs = lattice.rungs(states.energy_kwh).clip(0, lattice.top_rung(self.scenario.battery.capacity_kwh))
        if (is_between := np.abs(states.energy_kwh / lattice.rung_kwh - rungs) > _ON_RUNG).any():
            raise ValueError(
                f"this task's battery holds whole rungs of {lattice.rung_kwh:g} kWh, and never "
                f"{states.energy_kwh[is_between][0]:g} kWh"
            )
        return rungs.astype(int), self.rule.numbers_of(states.peaks_kw, states.step)

    def encode(self, states: States, paths: Paths | None = None) -> np.ndarray:
        """The full observations of a batch of states. Under day-ahead prices, each needs its month."""
        scaled = np.column_stack(states) * (1 / self.units)
        observations = np.column_stack([scaled, self.external[states.step]]).astype(np.float32, order="C")
        if self.window:
            self.window.show(observations, states.step.astype(float), paths)
        return np.clip(observations, self.space.low, self.space.high)
