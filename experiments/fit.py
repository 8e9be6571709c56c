"""From meter, weather and tariff files to a scenario."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from batt_env import Connection
from batt_env.common import wording
from batt_env.io import SiteFit, fit_site, read_meter, read_tariff, read_weather
from dp_baseline.solver.peaks.charges import OutOfScopeError
from dp_baseline.solver.solve import require_solvable
from experiments.report.console import console, prepare_folder, save_figure
from experiments.report.fit_check import advice_on_peaks, check_fit
from experiments.report.price_check import doubts_about_savings, price_check
from experiments.report.table_formats import as_terminal_table
from experiments.study.flags.meters import MeterFlags, by_role
from experiments.study.flags.prices import PriceFlags
from experiments.study.site_folder import parse_months, symmetric_battery


@dataclass(frozen=True)
class _SiteFlags:
    tariff: Path
    """The price list: typed in TOML, or JSON from OpenEI's Utility Rate Database (URDB)."""
    battery_kwh: float
    """The energy that the battery can store."""
    battery_kw: float
    """The battery's power, for both charge and discharge."""
    load: Path | None = None
    """Meter readings of the power that the site uses, or that it imports from the grid and exports to it.
    CSV, xlsx, Parquet, Green Button XML or NEM12, perhaps zipped. Its own solar column is used if it has one.
    Leave it out for a battery that trades alone."""
    out: Path = Path("site.json")
    """The scenario. A figure of the fit goes beside it, as .png."""
    solar: Path | None = None
    """Interval readings of the solar array's output."""
    weather: Path | None = None
    """A weather file to work out solar power from, in place of --solar: TMY3, EPW, NSRDB, SAM, PVGIS or Open-Meteo."""
    solar_kw: float | None = None
    """The solar panels' rated power, with --weather."""
    months: str = "1,2,3,4,5,6,7,8,9,10,11,12"
    """Months to fit, such as 7,8. They must share one season of the tariff."""
    days: int = 30
    """Days in an episode. Monthly demand prices are scaled by days / 30."""
    step_minutes: int | None = None
    """By default the time over which the tariff averages the peak, or else the load's step but at least 30."""
    hold_out: float = 0.0
    """The share of days to keep from the fit, for `compare --replay`."""
    round_trip: float = 0.9
    """The share of the energy put into the battery that comes back out."""
    load_scale: float = 1.0
    """Multiplies the load."""
    load_noise_kw: float = 0.0
    """Fits the load as if each reading also had noise of this deviation: modelled loads are smoother than real ones."""
    export_price: float | None = None
    """What a kWh sent to the grid earns, in place of the tariff's own rule."""
    ignore_unmodelled: bool = False
    """Go on without the parts of a tariff that cannot be modelled, such as a charge at the whole grid's peak."""
    tariff_label: str | None = None
    """Which rate, in a URDB file with several."""
    solar_unit: str | None = None
    """As --unit, for the solar file."""
    solar_columns: tuple[str, ...] = ()
    """As --columns, for the solar file."""
    credit: str = ""
    """Whose data this is, stored in the scenario."""
    model: Literal["gaussian", "chain"] = "gaussian"
    """The model of load and solar. gaussian is smooth. Use chain, a Markov chain, for measured load: it keeps the
    spikes that set the peak."""
    hold_out_from: str | None = None
    """Keep every day from this date on from the fit, such as 2012-07-01, for `compare --replay`."""
    keep_days: bool = False
    """Store the fitted days' readings in the scenario, to train on. With a hold-out they are always stored."""
    level_spread: float | None = None
    """For a chain, how far a coming month's load may lie from the record, as a share. 0 takes the record as it is."""
    wear_cost_per_kwh: float = 0.0
    """The cost of battery wear for each kWh discharged."""
    power_factor: float | None = None
    """The site's kW / kVA, for a tariff that bills demand in kVA."""
    last_year_peak_kw: float | None = None
    """For a tariff with a ratchet, which bills at least a share of an earlier month's peak: that earlier peak."""
    ratchet_share: float | None = None
    """The share of that peak which is billed at least, where the tariff's fields do not say, such as 0.8."""
    solar_part: str | None = None
    """As --part, for the solar file."""
    real_time_prices: tuple[Path, ...] = ()
    """A market's real-time prices, which are not known in advance. With --prices, they deviate from those."""
    max_import_kw: float | None = None
    """The connection's limit on the draw from the grid. The battery never charges past it."""
    max_export_kw: float | None = None
    """Its limit on the power sent to the grid. The battery never discharges past it."""
    curtails_solar: bool = False
    """Turn the panels down where their surplus would pass that limit, or be sold at a negative price."""
    lattice_kw: float | None = None
    """Under a tariff's billing rule, the step in which the battery moves and draws are metered. By default the finest
    that is quick to solve."""


@dataclass(frozen=True)
class Settings(MeterFlags, PriceFlags, _SiteFlags):  # the help lists the last base first
    """Make a task, stored as a scenario file, from your own meter readings and tariff."""


def _report(title: object, lines: list[str]) -> None:
    console().print("\n  ".join([str(title), *lines]), soft_wrap=True)


def _read_files(settings: Settings) -> dict[str, Any]:
    options = settings.meter_options()
    files = {"load": read_meter(settings.load, **options)} if settings.load else {}
    if settings.solar:
        options |= {
            "unit": settings.solar_unit or (settings.unit if settings.solar == settings.load else None),
            "columns": by_role(settings.solar_columns),
            "part": settings.solar_part,
            "annual_kwh": None,
            "positive": None,
        }
        try:
            files["solar"] = read_meter(settings.solar, holds="solar", **options)
        except ValueError as error:
            raise ValueError(re.sub(r"--(unit|columns|part)\b", r"--solar-\1", str(error))) from None
    if settings.weather:
        files["weather"] = read_weather(settings.weather)
    for name, frame in files.items():
        _report(getattr(settings, name), frame.attrs["summary"])
    prices = settings.read_prices(settings.timezone, settings.real_time_prices)
    for name, series in zip(("prices", "real_time_prices"), prices, strict=True):
        if series is not None:
            _report(", ".join(map(str, getattr(settings, name))), series.attrs["summary"])
            files[name] = series
    return {"load": None} | files


def _connection(settings: Settings) -> Connection | None:
    connection = Connection(**{name: getattr(settings, name) for name in Connection.model_fields})
    return None if connection == Connection() else connection


def run(settings: Settings) -> int:
    months = parse_months(settings.months)
    battery = symmetric_battery(settings.battery_kwh, settings.battery_kw, settings.round_trip)
    battery = battery.replace(wear_cost_per_kwh=settings.wear_cost_per_kwh)
    figure_path = settings.out.with_suffix(".png")
    connection = _connection(settings)
    read = (
        settings.load,
        settings.tariff,
        settings.solar,
        settings.weather,
        *settings.prices,
        *settings.real_time_prices,
    )
    inputs = {path.resolve() for path in read if path}
    if settings.out.resolve() in inputs or figure_path == settings.out:
        raise ValueError(f"--out {settings.out} would overwrite an input or the figure; name a new .json file")
    prepare_folder(settings.out.parent)
    rates = read_tariff(
        settings.tariff,
        ignore_unmodelled=settings.ignore_unmodelled,
        label=settings.tariff_label,
        export_price_per_kwh=settings.export_price,
        power_factor=settings.power_factor,
        last_year_peak_kw=settings.last_year_peak_kw,
        ratchet_share=settings.ratchet_share,
    )
    passed_on = ("solar_kw", "days", "step_minutes", "hold_out", "load_scale", "load_noise_kw", "timezone", "credit")
    for_the_model = ("model", "hold_out_from", "level_spread", "keep_days", "lattice_kw")
    arguments = _read_files(settings) | {name: getattr(settings, name) for name in (*passed_on, *for_the_model)}
    fit = fit_site(
        rates=rates, battery=battery, months=months, name=settings.out.stem, connection=connection, **arguments
    )
    _report(settings.tariff, replace(rates, currency=fit.scenario.currency).summary(months[0]))
    notes = list(fit.notes)
    try:
        require_solvable(fit.scenario)
    except OutOfScopeError as error:
        notes.append(f"scores will be against hindsight: {error}")
    except ValueError as error:
        notes.append(f"the environment will run, but the comparison will not: {error}")
    statistics = price_check(fit.scenario, fit.prices) if fit.prices else {}
    doubts = doubts_about_savings(statistics) if statistics else []
    fit.scenario.replace(notes=(*fit.scenario.notes, *doubts)).save(settings.out)
    _report(settings.out, [*notes, *doubts])
    if statistics:
        cells = [[name, *map(wording.figure, pair)] for name, pair in statistics.items()]
        console().print(as_terminal_table(("prices", "real", "generated"), cells))
    if settings.load:
        _show_load(fit, figure_path, settings.level_spread)
    see = f"See {figure_path}, then run" if settings.load else "Now run"
    console().print(f"{see}: battbench compare --scenario {settings.out}")
    return 0


def _show_load(fit: SiteFit, figure_path: Path, level_spread: float | None) -> None:
    statistics, figure = check_fit(fit)
    save_figure(figure, figure_path)
    cells = [[name, f"{recorded:.3f}", f"{simulated:.3f}"] for name, (recorded, simulated) in statistics.items()]
    console().print(as_terminal_table(("", "recorded", "simulated"), cells))
    if advice := advice_on_peaks(statistics, fit, level_spread):
        console().print(advice, soft_wrap=True)
