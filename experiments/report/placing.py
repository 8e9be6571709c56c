"""Entries in their places among the published rows."""

from collections.abc import Sequence
from typing import NamedTuple

from experiments import protocol
from experiments.report.entry_file import Column, EntryFile
from experiments.report.published import published_rows
from experiments.report.standings import Entry

_HEADERS = ("track", "steps", "score", "95% interval", "paired lead of entry")


class _Line(NamedTuple):
    label: str
    row: Entry
    column: Column


class Placing:
    """A table for each of the first entry's columns, and sentences to go with them. Leads are the first entry's.

    If it falls within one of its task's budgets, a second table has the rows of that budget, and gives its place.
    """

    def __init__(self, entries: Sequence[EntryFile]) -> None:
        self._entries = entries
        first = entries[0]
        if other := next((each for each in entries if each.task != first.task), None):
            raise ValueError(
                f"{first.name} is an entry for {first.task}, and {other.name} for {other.task}. For one table over "
                "several tasks, use battbench table"
            )
        self.tables: list[tuple[list[str], list[list[str]]]] = []
        self.remarks: list[str] = []
        budget = protocol.budget_for(first.task, first.steps)
        for column in first.columns:
            self._add_table(column)
            if budget:
                self._add_table(column, budget)
            self._add_place(column, budget)
        self._add_remarks()

    def _label(self, index: int) -> str:
        entry = self._entries[index]
        number = f" {index + 1}" if len(self._entries) > 1 else ""
        return f"{entry.name} (entry{number}{', flagged' * entry.flagged})"

    def _add_table(self, own: Column, budget: int | None = None) -> None:
        entered = [
            _Line(self._label(index), entry.row(column), column)
            for index, entry in enumerate(self._entries)
            for column in entry.columns
            if column.name == own.name and (budget is None or (entry.steps or 0) <= budget)
        ]
        lines = sorted([*self._published_lines(own, budget), *entered], key=lambda line: -line.row.score)
        cells = [_cells(line, "" if line is entered[0] else _lead(own, line.column)) for line in lines]
        headers = [_title(own, budget), *_HEADERS]
        headers[-1] += " 1" * (len(self._entries) > 1)
        self.tables.append((headers, cells))

    def _add_place(self, own: Column, budget: int | None) -> None:
        first = self._entries[0]
        if not first.track or first.flagged:
            return
        rivals = [line.row for line in self._published_lines(own, budget) if line.row.track == first.track]
        place = 1 + sum(each.score > own.score for each in rivals)
        remark = (
            f"{_title(own, budget)}: {first.name} takes place {place} of {len(rivals) + 1} on the {first.track} track."
        )
        most_steps = max((each.steps or 0 for each in rivals), default=0)
        if not budget and 0 < (first.steps or 0) < most_steps:
            remark += f" The budgets are unequal: those rows took up to {most_steps:,} steps."
        self.remarks.append(remark)

    def _published_lines(self, own: Column, budget: int | None) -> list[_Line]:
        rows = published_rows(self._entries[0].task, budget)
        return [_Line(each.row.policy, each.row, each.column) for each in rows if each.row.column == own.name]

    def _add_remarks(self) -> None:
        self.remarks.append(
            "A paired lead is the difference of two scores on the same episodes, with its 95% interval. If that holds "
            "zero, neither is shown to be better. n/a: that row is of other episodes."
        )
        for index, entry in enumerate(self._entries):
            label = self._label(index)
            if entry.seed != protocol.SEED:
                self.remarks.append(
                    f"{label} was scored on fresh episodes, which --seed {entry.seed} draws again. The published rows "
                    "are of the usual ones, and recorded months are always the same."
                )
            self.remarks += [f"{label}: {note}" for note in entry.notes]


def _title(column: Column, budget: int | None) -> str:
    return f"{column.name}, within {budget:,} steps" if budget else column.name


def _cells(line: _Line, lead: str) -> list[str]:
    row = line.row
    steps = "" if row.steps is None else f"{row.steps:,}"
    return [line.label, row.track or "", steps, f"{row.score:.3f}", " to ".join(row.ends), lead]


def _lead(own: Column, other: Column) -> str:
    found = own.lead_over(other)
    if not found:
        return "n/a"
    lead, (low, high) = found
    return f"{lead:+.3f} ({low:+.3f} to {high:+.3f})"
