"""Redraw the figures of Jones and Peet on our data, and measure their thesis."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from experiments.paper import convergence, sunshine, thesis
from experiments.report.console import console, prepare_folder, progress_bar, save_figure, versions, write_json
from experiments.report.table_formats import as_terminal_table


@dataclass(frozen=True)
class Settings:
    """Redraw the figures of Jones and Peet's paper on our data, and measure what the running peak is worth."""

    out: Path = Path("results/paper")
    """The folder for paper.json and the figures."""
    weather: Path | None = None
    """A TMY3, EPW, NSRDB or SAM CSV file, for the figure of simulated against recorded sunshine."""
    month: int = 7
    """The month of that file to fit."""
    seed: int = 0
    """Fixes the simulated weather."""
    quick: bool = False
    """Coarser grids and fewer episodes."""


def run(settings: Settings) -> int:
    prepare_folder(settings.out)
    studies = {
        "Li-Haimes example": convergence.li_haimes_by_k,
        "battery by k": lambda: convergence.battery_by_k(settings.quick),
        "the thesis": lambda: thesis.measure(settings.quick, settings.seed),
        "risk aversion": lambda: thesis.risk_aversion(settings.quick, settings.seed),
    }
    if weather := settings.weather:  # first, so that a bad file is met at once
        studies = {"sunshine": lambda: sunshine.compare(weather, settings.month, settings.seed), **studies}
    found: dict[str, Any] = {
        "format_version": 1,
        "versions": versions(),
        "seed": settings.seed,
        "quick": settings.quick,
    }
    for name, study in studies.items():
        with progress_bar(name):
            numbers, figures = study()
        found |= numbers
        for stem, figure in figures.items():
            save_figure(figure, settings.out / f"{stem}.png")
    write_json(settings.out / "paper.json", found)
    terminal = console()
    bills = found["thesis"]
    terminal.print(f"Li-Haimes objective at k = 200: {found['li_haimes_objective']:.4f}")
    cells = [[name, *(f"{bills[case][name]:.4f}" for case in bills)] for name in bills["deterministic"]]
    terminal.print(as_terminal_table(("bill, $ a day", *bills), cells))
    if not weather:
        terminal.print("Name a file with --weather to draw simulated against recorded sunshine too.")
    terminal.print(f"Results are in {settings.out}")
    return 0
