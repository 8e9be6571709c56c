"""Entries in their places among the published rows."""

from collections.abc import Sequence
from typing import NamedTuple

from experiments import protocol
from experiments.report.entry_file import Column, EntryFile, file_name_for
from experiments.report.standings import PUBLISHED, Entry, Standings

_HEADERS = ("track", "steps", "score", "95% interval", "paired lead of entry")


class _Line(NamedTuple):
    label: str
    row: Entry
    column: Column | None  # a published row may have kept no episodes


class Placing:
    """A table for each of the first entry's columns, and sentences to go with them. Leads are the first entry's."""

    def __init__(self, entries: Sequence[EntryFile]) -> None:
        self._entries = entries
        first = entries[0]
        if other := next((each for each in entries if each.task != first.task), None):
            raise ValueError(f"{first.name} is an entry for {first.task}, and {other.name} for {other.task}")
        self._published = Standings.load(PUBLISHED / "leaderboard.json").parts.get(first.task)
        self.tables: list[tuple[list[str], list[list[str]]]] = []
        self.remarks: list[str] = []
        for column in first.columns:
            self._add_table(column)
        self._add_remarks()

    def _label(self, index: int) -> str:
        entry = self._entries[index]
        number = f" {index + 1}" if len(self._entries) > 1 else ""
        return f"{entry.name} (entry{number}{', flagged' * entry.flagged})"

    def _add_table(self, own: Column) -> None:
        entered = [
            _Line(self._label(index), entry.row(column), column)
            for index, entry in enumerate(self._entries)
            for column in entry.columns
            if column.name == own.name
        ]
        published = self._published_lines(own.name)
        lines = sorted([*published, *entered], key=lambda line: -line.row.score)
        cells = [_cells(line, "" if line is entered[0] else _lead(own, line.column)) for line in lines]
        headers = [own.name, *_HEADERS]
        headers[-1] += " 1" * (len(self._entries) > 1)
        self.tables.append((headers, cells))
        first = self._entries[0]
        rivals = [line.row.score for line in published if line.row.track == first.track]
        if first.track and not first.flagged:
            place = 1 + sum(score > own.score for score in rivals)
            rank = f"place {place} of {len(rivals) + 1} on the {first.track} track"
            self.remarks.append(f"{own.name}: {first.name} takes {rank}.")

    def _published_lines(self, column_name: str) -> list[_Line]:
        rows = [each for each in (self._published.entries if self._published else ()) if each.column == column_name]
        return [_Line(row.policy, row, self._published_column(row)) for row in rows]

    def _published_column(self, row: Entry) -> Column | None:
        path = PUBLISHED / "entries" / file_name_for(self._entries[0].task, row.policy, row.track, protocol.SEED)
        columns = EntryFile.load(path).columns if path.exists() else ()
        return next((each for each in columns if each.name == row.column), None)

    def _add_remarks(self) -> None:
        self.remarks.append(
            "A paired lead is the difference of two scores on the same episodes, with its 95% interval. If that holds "
            "zero, neither is shown to be better. n/a: that row is of other episodes, or its own were not kept."
        )
        for index, entry in enumerate(self._entries):
            label = self._label(index)
            if entry.seed != protocol.SEED:
                self.remarks.append(
                    f"{label} was scored on fresh episodes, which --seed {entry.seed} draws again. The published rows "
                    "are of the usual ones, and recorded months are always the same."
                )
            self.remarks += [f"{label}: {note}" for note in entry.notes]


def _cells(line: _Line, lead: str) -> list[str]:
    row = line.row
    steps = "" if row.steps is None else f"{row.steps:,}"
    return [line.label, row.track or "", steps, f"{row.score:.3f}", " to ".join(row.ends), lead]


def _lead(own: Column, other: Column | None) -> str:
    found = other and own.lead_over(other)
    if not found:
        return "n/a"
    lead, (low, high) = found
    return f"{lead:+.3f} ({low:+.3f} to {high:+.3f})"
