"""A comparison's results, and the files that they go into."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from batt_env import Scenario
from batt_env.common.files import write_text
from batt_env.common.frozen import Floats
from batt_env.common.wording import counted, money_unit
from batt_env.task import Task
from dp_baseline import Score
from experiments.report import table_formats
from experiments.report.console import save_figure, versions, write_json

FORMAT_VERSION = 1
_BILL_HEADERS = {"bill": "bill", "energy_bill": "energy", "demand_bill": "demand", "wear_bill": "wear"}
_CONNECTION_HEADERS = {"curtailed_kwh": "curtailed kWh", "over_limit_kwh": "over limit kWh"}
FIGURE_CAPTIONS = {
    "scores": "Scores with their 95% intervals.",
    "learning": "Regret (the bill less the optimum's) on tuning episodes during training: the seeds' median and range.",
    "regret": "What each policy's actions cost against the optimum's (V* − Q*), by time of day.",
    "dispatch": "The first scoring episode. A trained agent is shown by its first seed.",
    "policy_map": "Battery power over stored energy and running peak, beside the optimum's.",
    "critic": "PPO's critic, with its reward shaping taken out, against the optimal value V* at PPO's own states.",
}
UNDECLARED = "undeclared"
_TRACK_NOTES = {
    "plain": "Plain track: trained on the bare environment, with generic normalisation only.",
    "aided": "Aided track: trained with help from the model, such as shaped rewards. Compare only within a track.",
    UNDECLARED: 'Undeclared track: set policy.track to "plain" or "aided" to say how it was trained.',
}


def track_notes(tracks: Collection[str]) -> list[str]:
    return [note for track, note in _TRACK_NOTES.items() if track in tracks]


@dataclass(frozen=True)
class Row:
    """A policy, or the seeds of one agent. `curves` is (seed, point, steps or regret); `seconds` is for one seed."""

    name: str
    runs: list[Score]
    score: float
    interval: tuple[float, float]
    seconds: float
    curves: Floats | None = None
    track: str = ""  # none for what does not learn

    @property
    def is_bound(self) -> bool:
        return self.name == "hindsight"

    @property
    def is_flagged(self) -> bool:
        return any(run.flagged for run in self.runs)

    @property
    def label(self) -> str:
        if self.is_flagged:
            return f"{self.name} (flagged)"
        return self.name + (" (bound)" if self.is_bound else f" ({len(self.runs)} seeds)" if len(self.runs) > 1 else "")

    @property
    def label_with_track(self) -> str:
        return f"{self.label}, {self.track}" if self.track else self.label

    def mean(self, name: str) -> Any:
        values = [getattr(run, name) for run in self.runs]
        return None if values[0] is None else np.mean(values, axis=0)

    def cells(self, totals: Collection[str]) -> list[str]:
        digits = 4 if abs(self.mean("idle_bill")) < 10 else 2
        (low, high) = self.interval
        return [
            self.label,
            self.track,
            *(f"{self.mean(name):.{digits}f}" for name in totals),
            f"{self.mean('peak_kw'):.2f}",
            f"{self.mean('worst_tenth_bill'):.{digits}f}",
            "undefined" if math.isnan(self.score) else f"{self.score:.3f}",
            "n/a" if math.isnan(low) else f"{low:.3f} to {high:.3f}",
            f"{self.seconds:.1f}",
        ]

    def summary(self, totals: Collection[str]) -> dict[str, Any]:
        means = {name: float(self.mean(name)) for name in (*totals, "peak_kw", "regret")}
        return {**means, "score": self.score, "seconds": self.seconds, "is_bound": self.is_bound}

    def as_json(self, totals: Collection[str]) -> dict[str, Any]:
        details = {name: self.mean(name) for name in ("worst_tenth_bill", "regret_by_step", "regret_error")}
        scores = {"score_interval": self.interval, "score_by_seed": [run.score for run in self.runs]}
        standing = {"track": self.track or None, "flagged": self.is_flagged}
        return {**self.summary(totals), **scores, **details, "learning_curves": self.curves, **standing}


@dataclass(frozen=True)
class Comparison:
    task: Task
    episodes: int
    reference: str
    bill_bounds: tuple[float, float] | None
    rows: list[Row]
    wins: dict[str, dict[str, float]]
    notes: list[str]
    failures: dict[str, str]
    figures: dict[str, Figure]

    @property
    def scenario(self) -> Scenario:
        return self.task.scenario

    @property
    def title(self) -> str:
        episodes = self.task.describe(counted(self.episodes, "{} episode"))
        return f"{self.task.name}: means over {episodes}"

    @property
    def _totals(self) -> dict[str, str]:
        """The bill and its parts, and what a connection turned away, with their headers. Wear needs a price."""
        scenario = self.scenario
        names = [name for name in _BILL_HEADERS if name != "wear_bill" or scenario.battery.wear_cost_per_kwh]
        bills = {name: f"{_BILL_HEADERS[name]} {money_unit(scenario.currency)}" for name in names}
        return bills | _CONNECTION_HEADERS if scenario.connection else bills

    @property
    def headers(self) -> list[str]:
        worst = f"worst tenth {money_unit(self.scenario.currency)}"
        return ["policy", "track", *self._totals.values(), "peak kW", worst, "score", "95% interval", "time s"]

    @property
    def cells(self) -> list[list[str]]:
        return [row.cells(self._totals) for row in self.rows]

    @property
    def remarks(self) -> list[str]:
        return [*self.notes, *(f"FAILED {name}: {cause}" for name, cause in self.failures.items())]

    def write(self, folder: Path, provenance: dict[str, Any]) -> None:
        content = {
            "format_version": FORMAT_VERSION,
            "env": self.task.name,
            "options": self.task.options.model_dump(exclude_defaults=True),
            "episodes": self.episodes,
            "currency": self.scenario.currency,
            "versions": versions(),
            **provenance,
            "reference": self.reference,
            "bill_bounds": self.bill_bounds,
            "policies": {row.name: row.as_json(self._totals) for row in self.rows},
            "probability_of_beating": self.wins,
            "failures": self.failures,
            "notes": self.notes,
            "scenario": self.scenario.model_dump(),
        }
        write_json(folder / "results.json", content)
        records = [
            {
                "policy": row.name,
                **row.summary(self._totals),
                "score_low": row.interval[0],
                "score_high": row.interval[1],
                "seeds": len(row.runs),
                "track": row.track,
                "currency": self.scenario.currency,
                "worst_tenth_bill": row.mean("worst_tenth_bill"),
            }
            for row in self.rows
        ]
        write_text(folder / "results.csv", table_formats.as_csv(records))
        write_text(folder / "results.md", table_formats.as_markdown(self.headers, self.cells))
        write_text(folder / "results.tex", table_formats.as_latex(self.headers, self.cells))
        for name in FIGURE_CAPTIONS:
            if name in self.figures:
                save_figure(self.figures[name], folder / f"{name}.png")
            else:  # an earlier run's would pass for this one's
                (folder / f"{name}.png").unlink(missing_ok=True)
