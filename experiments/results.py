"""A comparison's rows, as a table, a CSV and JSON."""

import csv
import io
import math
from dataclasses import dataclass
from typing import Any

from rich import box
from rich.table import Table

from dp_baseline import Score

RESULTS_FORMAT_VERSION = 1
HEADERS = ("policy", "bill $", "energy $", "demand $", "peak kW", "score", "95% interval", "time s")
_FIGURES = ("bill", "energy_bill", "demand_bill", "peak_kw", "score", "regret")


@dataclass(frozen=True)
class Row:
    """`seconds` covers solving, tuning or training, and playing the episodes."""

    name: str
    result: Score
    seconds: float
    is_bound: bool = False

    @property
    def label(self) -> str:
        return f"{self.name} (bound)" if self.is_bound else self.name

    def cells(self) -> list[str]:
        result, (low, high) = self.result, self.result.score_interval
        digits = 4 if abs(result.idle_bill) < 10 else 2
        return [
            self.label,
            *(f"{bill:.{digits}f}" for bill in (result.bill, result.energy_bill, result.demand_bill)),
            f"{result.peak_kw:.2f}",
            "undefined" if math.isnan(result.score) else f"{result.score:.3f}",
            "n/a" if math.isnan(low) else f"{low:.3f} to {high:.3f}",
            f"{self.seconds:.1f}",
        ]

    def figures(self) -> dict[str, Any]:
        return {name: getattr(self.result, name) for name in _FIGURES}

    def as_json(self) -> dict[str, Any]:
        extras = {"score_interval": self.result.score_interval, "seconds": self.seconds, "is_bound": self.is_bound}
        return self.figures() | extras


def as_terminal_table(headers: tuple[str, ...], cells: list[list[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1))
    for column, header in enumerate(headers):
        table.add_column(header, justify="right" if column else "left", overflow="fold")
    for row in cells:
        table.add_row(*row)
    return table


def as_csv(records: list[dict[str, Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: inert(value) for key, value in record.items()} for record in records)
    return text.getvalue()


def csv_record(row: Row) -> dict[str, Any]:
    low, high = row.result.score_interval
    extras = {"score_low": low, "score_high": high, "seconds": row.seconds, "is_bound": row.is_bound}
    return {"policy": row.name} | row.figures() | extras
