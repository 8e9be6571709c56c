"""The whole problem as data."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from batt_env.battery import Battery
from batt_env.billing.table import RuleTable
from batt_env.billing.tabled import Extent, StoredRule, table_of
from batt_env.catalogue import FAMILIES, family_named
from batt_env.common.code_pages import from_code_page, syntax_fault
from batt_env.common.files import PathLike, read_bytes, write_text
from batt_env.common.frozen import Floats, Frozen
from batt_env.common.intervals import regroup
from batt_env.connection import UNLIMITED, Connection
from batt_env.families import SHIPPED_FOLDER
from batt_env.generated import STEPS as GENERATED_STEPS
from batt_env.lattice import Lattice, check_lattice, highest_level
from batt_env.market import Market, check_real_prices, with_months
from batt_env.processes.chain.process import chain_process
from batt_env.processes.chain.tables import Chain
from batt_env.processes.gaussian.process import GaussianWeather
from batt_env.processes.gaussian.weather import Profile, WeatherModel
from batt_env.processes.priced import priced_process
from batt_env.processes.prices.day_ahead import PRICE_DECIMALS
from batt_env.processes.process import FiniteProcess, Process
from batt_env.recordings import RecordedDays, Recording
from batt_env.tariff import Tariff, demand_bills, padded_hinges

FORMAT_VERSIONS = (1, 2, 3, 4, 5, 6, 7)
_FIRST_FORMAT_OF_FIELD = {"chain": 2, "family": 2, "notes": 3, "earlier": 4, "connection": 5, "market": 5}
_FIRST_FORMAT_OF_FIELD |= {"billing": 7, "lattice_kw": 7}
_FIRST_FORMAT_OF_CURRENCY = 5
MAX_MARKET_DAYS = 31
MAX_STEPS = 110_000  # a year of five-minute steps
MAX_FILE_MB = 128


class Start(Frozen):
    """The state at step 0. A starting peak counts as paid for: only its rise is billed."""

    energy_kwh: float = Field(default=0.0, ge=0)
    peak_kw: float = Field(default=0.0, ge=0)
    weather: tuple[float, ...] | None = None


class FamilyLayout(Frozen):
    """What lets the sites of a family share one observation space.

    Powers are observed in `power_unit_kw`, up to `highest_power` of those units. `traits` are constants that
    tell the sites apart, each from -1 to 1, observed as `site_<name>`. Prices are observed in
    `price_unit_per_kwh`, or else in each site's highest.
    """

    power_unit_kw: float = Field(gt=0)
    highest_power: float = Field(ge=1)
    traits: tuple[tuple[str, Annotated[float, Field(ge=-1, le=1)]], ...] = Field(default=(), max_length=64)
    price_unit_per_kwh: float | None = Field(default=None, gt=0)
    is_generated: bool = False

    @model_serializer(mode="wrap")
    def _as_format_2_had_it(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {name: value for name, value in dump(self).items() if value not in (None, False)}


class Scenario(Frozen):
    """Battery, tariff, load, solar and horizon: all that the environment, solver, LP and MPC read.

    An episode starts at midnight and has one step for each price in the tariff. Load and solar are either
    the profiles `load` and `solar` under the Gaussian `weather`, or a `chain`. `notes` say where it departs from
    the real tariff, and every score repeats them. `earlier` holds the real days that were fitted, and `recording`
    the later ones that were held out. Under a `market`, the tariff's prices are only what is added to the market's.
    A `billing` rule stands in place of the demand charges, and with `lattice_kw` makes the task finite.

    A scenario is stored in the lowest format that can hold it. A `chain` or a `family` needs format 2;
    wear, `notes` or a negative demand price need format 3; `earlier` needs format 4; a `connection`, a `market`
    or another `currency` than US dollars needs format 5; a generated site, or a market under `noise_scale`,
    format 6; a `billing` rule, format 7.
    """

    format_version: Literal[1, 2, 3, 4, 5, 6, 7] = 1
    name: str = "custom"
    credit: str = ""
    step_hours: float = Field(gt=0, le=24)
    battery: Battery
    tariff: Tariff
    load: Profile | None = None
    solar: Profile | None = None
    weather: WeatherModel | None = None
    chain: Chain | None = None
    family: FamilyLayout | None = None
    start: Start = Start()
    recording: Recording | None = None
    notes: tuple[str, ...] = ()
    earlier: RecordedDays | None = None
    connection: Connection | None = None
    market: Market | None = None
    currency: str = Field(default="USD", pattern="^[A-Z]{3}$")
    billing: StoredRule | None = None
    lattice_kw: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _has_lowest_format(self) -> Self:
        formats = [first for name, first in _FIRST_FORMAT_OF_FIELD.items() if getattr(self, name)]
        demand_prices = [tier.price_per_kw for charge in self.tariff.demand_charges for tier in charge.tiers]
        if self.battery.wear_cost_per_kwh or min(demand_prices, default=0) < 0:
            formats.append(3)
        if self.recording and self.recording.between:
            formats.append(4)
        if self.currency != "USD":
            formats.append(_FIRST_FORMAT_OF_CURRENCY)
        if self.market and self.market.has_scaled_noise:
            formats.append(6)
        if self.family and (self.family.price_unit_per_kwh or self.family.is_generated):
            formats.append(6)
        self.__dict__["format_version"] = max(formats, default=1)  # the model is frozen to all but itself
        return self

    @model_serializer(mode="wrap")
    def _fields_of_its_format(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        firsts = _FIRST_FORMAT_OF_FIELD | {"currency": _FIRST_FORMAT_OF_CURRENCY}
        return {name: value for name, value in dump(self).items() if firsts.get(name, 1) <= self.format_version}

    @model_validator(mode="after")
    def _has_one_process(self) -> Self:
        gaussian_parts = [self.load, self.solar, self.weather]
        if any(gaussian_parts) if self.chain else not all(gaussian_parts):
            raise ValueError("give either load, solar and weather, or a chain")
        minutes = self.step_hours * 60
        if self.chain and not (math.isclose(minutes, round(minutes)) and 1440 % round(minutes) == 0):
            raise ValueError(f"with a chain, a step must be whole minutes that divide a day; got {minutes:g}")
        if self.chain and self.start.weather is not None:
            raise ValueError("a chain begins at chain.start, so it takes no start.weather")
        return self

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if not 1 <= self.steps <= MAX_STEPS:
            raise ValueError(f"an episode has 1 to {MAX_STEPS} steps, got {self.steps}")
        series: dict[str, tuple | None] = {"tariff.export_price_per_kwh": self.tariff.export_price_per_kwh}
        series |= {f"demand charge {each.name!r}": each.active for each in self.tariff.demand_charges}
        variables = self.weather.variables if self.weather else ()
        for name, profile in (("load", self.load), ("solar", self.solar)):
            if profile is None:
                continue
            series |= {f"{name}.mean_kw": profile.mean_kw, f"{name}.std_kw": profile.std_kw}
            if profile.variable not in (None, *variables):
                raise ValueError(f"{name}.variable {profile.variable!r} is not among {variables}")
        if recording := self.recording:
            if not len(recording.first_days) == len(recording.load_kw) == len(recording.solar_kw):
                raise ValueError("the recording needs a first day, load and solar for each of its episodes")
            series |= {f"recorded row {k}": row for k, row in enumerate(recording.load_kw + recording.solar_kw)}
        for name, values in series.items():
            if values is not None and len(values) != self.steps:
                raise ValueError(f"{name} has {len(values)} steps, but the import price has {self.steps}")
        has_charge = self.tariff.demand_charges or self.billing
        if has_charge and (self.tariff.demand_window_minutes or 0) > self.step_hours * 60 + 1e-9:
            raise ValueError(
                f"a demand window of {self.tariff.demand_window_minutes:g} minutes, longer than the step, "
                "is not modelled; "
                "use a longer step, or bill each step with tariff={'demand_window_minutes': None}"
            )
        if self.start.energy_kwh > self.battery.capacity_kwh:
            raise ValueError(
                f"start.energy_kwh is {self.start.energy_kwh}, above the capacity of {self.battery.capacity_kwh} kWh"
            )
        if self.start.weather is not None and len(self.start.weather) != len(variables):
            raise ValueError(f"start.weather needs one number for each of {variables}")
        return self

    @model_validator(mode="after")
    def _recorded_days_fit_its_steps(self) -> Self:
        for days in filter(None, (self.earlier, self.recording and self.recording.between)):
            lengths = {len(row) for row in days.load_kw + days.solar_kw}
            if not all(math.isclose(length * self.step_hours, 24) and self.steps % length == 0 for length in lengths):
                raise ValueError("each recorded day needs one reading for each step, and an episode whole days")
        return self

    @model_validator(mode="after")
    def _market_fits_its_days(self) -> Self:
        if self.market is None:
            return self
        minutes = self.step_hours * 60
        is_whole = math.isclose(minutes, round(minutes)) and 1440 % round(minutes) == 0 and minutes <= 60
        if not is_whole or self.steps % (1440 // round(minutes)) or self.days > MAX_MARKET_DAYS:
            raise ValueError(
                f"under a market, an episode is 1 to {MAX_MARKET_DAYS} whole days, in steps of at most an hour"
            )
        if self.market.real_time and not self.chain:
            raise ValueError("real-time prices need a chain for load and solar")
        if len(self.market.path_per_kwh or range(self.steps)) != self.steps:
            raise ValueError(f"market.path_per_kwh needs a price for each of {self.steps} steps")
        check_real_prices(self.market, self.recording, self.earlier, self.days, self.steps // self.days)
        return self

    @model_validator(mode="after")
    def _is_finite_under_a_rule(self) -> Self:
        if (self.billing is None) != (self.lattice_kw is None):
            raise ValueError("a scenario has both billing and lattice_kw, or neither")
        if self.billing is None:
            return self
        if not self.chain:
            raise ValueError(
                "a billing rule or a lattice needs a chain for load and solar, and this scenario has Gaussian weather; "
                "take a measured site, or fit with --model chain"
            )
        if self.tariff.demand_charges or self.start.peak_kw:
            raise ValueError(
                "a billing rule stands in place of demand charges and a starting peak, so it takes neither"
            )
        check_lattice(self.lattice, self.battery, self.start.energy_kwh)
        return self

    @property
    def lattice(self) -> Lattice:
        """Of a finite task."""
        return Lattice.of(self.battery, self.step_hours, self.lattice_kw)

    @property
    def finite_process(self) -> FiniteProcess:
        """Of a scenario with a chain, as a finite task has."""
        process = self.process
        assert isinstance(process, FiniteProcess)
        return process

    @property
    def rule_extent(self) -> Extent:
        """Of a finite task. Its levels reach any draw, in a simulated episode or a recorded one."""
        assert self.lattice_kw
        recorded = [np.subtract(days.load_kw, days.solar_kw) for days in (self.recording, self.earlier) if days]
        net_kw = max(np.max(each) for each in (self.finite_process.site_chain.net_load_kw, *recorded))
        import_kw, _ = (self.connection or UNLIMITED).limits_kw
        top_level = highest_level(self.lattice, self.battery, self.step_hours, net_kw, import_kw)
        return Extent(self.steps, self.step_minutes, self.lattice_kw, top_level + 1)

    @property
    def rule_table(self) -> RuleTable | None:
        """Of a finite task. Keep it if you need it often."""
        return table_of(self.billing, self.rule_extent) if self.billing else None

    @property
    def state_count(self) -> int:
        """Of a finite task, at one step: weather states x rungs x memories."""
        table = self.rule_table
        assert table
        return self.finite_process.size * (self.lattice.top_rung(self.battery.capacity_kwh) + 1) * len(table.owed)

    def on_peak(self) -> np.ndarray:
        """Booleans (steps, charges): where a draw counts for each demand charge, or for the one billing rule."""
        table = self.rule_table
        return table.counts[:, None] if table else self.tariff.on_peak()

    @property
    def steps(self) -> int:
        return len(self.tariff.import_price_per_kwh)

    @property
    def step_minutes(self) -> int:
        """To the nearest whole one."""
        return round(self.step_hours * 60)

    @property
    def days(self) -> int:
        """To the nearest whole one."""
        return round(self.steps * self.step_hours / 24)

    @property
    def is_one_of_thousands(self) -> bool:
        """A generated site's day. So that thousands can be scored, each gets a share of the usual work."""
        return bool(self.family and self.family.is_generated and self.steps <= GENERATED_STEPS)

    @property
    def has_day_ahead_prices(self) -> bool:
        """Then each episode has its own month of them."""
        return bool(self.market and self.market.day_ahead)

    has_months = has_day_ahead_prices  # its released name

    @property
    def usual_path(self) -> Floats:
        """The mean of the market's published price for a kWh at each step, or zeros."""
        if self.market is None:
            return np.zeros(self.steps)
        if (model := self.market.day_ahead) is None:
            return np.array(self.market.path_per_kwh)
        return regroup(model.usual_days(self.days).ravel(), model.step_minutes, self.step_minutes)

    @property
    def usual_market_prices(self) -> Floats:
        """The same with the mean of any real-time deviation."""
        path = self.usual_path
        if self.market and self.market.real_time and (prices := self.process.prices):
            return path + (self.market.scale(path) * prices.mean_deviations).round(PRICE_DECIMALS)
        return path

    def at_prices(self, path_per_kwh: Floats) -> Self:
        """The same site once the market's published price at each step is known. A real-time deviation stays."""
        if self.market and self.market.real_time:
            path = np.asarray(path_per_kwh).tolist()
            return self.changed(market={"day_ahead": None, "replayed": None, "path_per_kwh": path})
        return self.at_fixed_prices(path_per_kwh)

    def at_fixed_prices(self, market_per_kwh: Floats) -> Self:
        """The same site under a fixed tariff, on which the market has these prices, one for each step."""
        if self.market is None:
            raise ValueError("this scenario's prices follow no market")
        return self.replace(market=None, tariff=self.market.added_to(self.tariff, np.asarray(market_per_kwh)))

    def at_usual_prices(self) -> Self:
        """With no market, it is the scenario itself."""
        return self.at_fixed_prices(self.usual_market_prices) if self.market else self

    def without_held_out(self) -> Self:
        """Without the later days and any replayed prices: all that may be tuned or trained on."""
        return self.replace(recording=None, market=self.market and self.market.replace(replayed=None))

    @property
    def start_weather(self) -> Floats:
        return self.process.start

    @property
    def process(self) -> Process:
        """All that is uncertain. It may be made anew each time, so keep it if you need it often."""
        market = self.market
        process: Process
        if self.chain and market and market.real_time:
            process = priced_process(self.chain, market.real_time, self.steps, self.step_minutes)
        elif self.chain:
            process = chain_process(self.chain, self.steps, self.step_minutes)
        else:
            model, load, solar = self.gaussian_parts()
            start = np.array(self.start.weather or np.zeros(len(model.variables)))
            process = GaussianWeather(model, load, solar, start, self.step_hours)
        return with_months(process, market, self.days, self.step_minutes) if market and market.day_ahead else process

    def gaussian_parts(self) -> tuple[WeatherModel, Profile, Profile]:
        """Weather, load and solar, for what cannot work with a chain."""
        if not (self.weather and self.load and self.solar):
            raise ValueError("this needs the Gaussian weather, and the scenario has a chain")
        return self.weather, self.load, self.solar

    def net_load_kw(self, steps: np.ndarray, weather: Floats) -> Floats:
        """Load minus solar; `steps` broadcast against `weather` without its last axis."""
        return self.process.power(steps, weather).net_load_kw

    def power_drawn_kw(self, asked_kw: Floats, net_load_kw: Floats, energy_kwh: Floats) -> Floats:
        """As much of the power asked of the battery as the connection and the stored energy allow."""
        if self.billing:
            rungs = self.lattice.rungs(energy_kwh)
            return self.lattice.power_kw(rungs, self.rungs_moved(asked_kw, net_load_kw, rungs))
        return asked_kw.clip(*self._power_limits_kw(net_load_kw, energy_kwh))

    def rungs_moved(self, asked_kw: Floats, net_load_kw: Floats, rungs: Floats) -> Floats:
        """The same on a finite task's lattice, as the change in stored energy."""
        lattice = self.lattice
        return lattice.move(rungs, asked_kw, *self._power_limits_kw(net_load_kw, rungs * lattice.rung_kwh))

    def _power_limits_kw(self, net_load_kw: Floats, energy_kwh: Floats) -> tuple[Floats, Floats]:
        own_kw = self.battery.power_limits_kw(energy_kwh, self.step_hours)
        lowest_kw, highest_kw = (self.connection or UNLIMITED).battery_limits_kw(net_load_kw)
        return lowest_kw.clip(*own_kw), highest_kw.clip(*own_kw)

    def demand_bill(self, peaks_kw: Floats) -> Floats:
        """What the demand charges add to the bill, for final peaks of shape (..., demand charges).

        Under a billing rule it is what these memories owe, without the money that earlier steps settled.
        """
        if table := self.rule_table:
            return table.owed[table.nearest_numbers(peaks_kw)]
        return demand_bills(padded_hinges([self.tariff]), self.start.peak_kw, peaks_kw)

    def changed(self, **parts: Frozen | Mapping[str, Any] | None) -> Self:
        """A copy with parts changed: an object replaces its part, a dict changes the fields it names."""
        changes = {
            name: old.replace(**part) if isinstance(part, Mapping) and (old := getattr(self, name)) else part
            for name, part in parts.items()
            if part is not None
        }
        return self.replace(**changes) if changes else self

    def fingerprint(self) -> str:
        """A hash of the problem, leaving out its name, credit, notes, currency and recorded days."""
        bare = self.replace(notes=(), recording=None, earlier=None, currency="USD")
        problem = bare.model_dump_json(exclude={"name", "credit"}, exclude_defaults=True)
        return hashlib.sha256(problem.encode()).hexdigest()

    def to_json(self) -> str:
        separators = (",", ":") if self.chain else None
        fields = self.model_dump()
        lines = [f" {json.dumps(name)}: {json.dumps(value, separators=separators)}" for name, value in fields.items()]
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        text = _decoded(text)
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"not valid JSON: {syntax_fault(text, error)}") from None
        if not isinstance(fields, dict) or "format_version" not in fields:
            raise ValueError("not a scenario: it has no format_version")
        version = fields["format_version"]
        if isinstance(version, str) and version.strip().isdecimal():
            version = fields["format_version"] = int(version)
        if not isinstance(version, int | float) or version < 1:
            raise ValueError(f"format_version must be a whole number from 1, got {version!r:.40}")
        if version not in FORMAT_VERSIONS:
            raise ValueError(
                f"scenario format {version!r} is unknown to this release, which reads "
                f"formats up to {FORMAT_VERSIONS[-1]}; upgrade battbench"
            )
        return cls(**fields)

    def save(self, path: PathLike) -> None:
        write_text(path, self.to_json())


def _decoded(text: str | bytes) -> str:
    """An editor may have saved it in a Windows code page, which can change only its names and credit."""
    if isinstance(text, str):
        return text
    try:
        return text.decode(json.detect_encoding(text))
    except UnicodeDecodeError:
        return from_code_page(text)


ScenarioLike = Scenario | Mapping[str, Any] | PathLike


class NotAScenarioError(TypeError, ValueError):
    """A value of the wrong kind, which is bad input like any other when it comes from a command line."""


def _shipped_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED_FOLDER.glob("*.json"))}


def shipped_scenarios() -> list[str]:
    """Their names. A family's stands for its first site."""
    return [*_shipped_files(), *(family.name for family in FAMILIES.values())]


def load_scenario(source: ScenarioLike, site: int | None = None) -> Scenario:
    """A scenario from a shipped name, a JSON file, a dict of its fields, or itself. `site` picks one of a family."""
    if family := family_named(str(source) if isinstance(source, os.PathLike) else source):
        source = family.source(0 if site is None else site)
    elif site is not None:
        raise ValueError(f"site= picks a site of {' or '.join(FAMILIES)}, and this scenario is a single one")
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return Scenario(**source)
    if not isinstance(source, str | os.PathLike):
        raise NotAScenarioError(f"scenario must be a Scenario, a file or the name of a shipped one, got {source!r:.80}")
    path = _shipped_files().get(str(source), Path(source))
    if not path.exists():
        raise FileNotFoundError(f"no scenario file {path}; the shipped scenarios are {', '.join(shipped_scenarios())}")
    content = read_bytes(path, MAX_FILE_MB)
    try:
        return Scenario.from_json(content)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
