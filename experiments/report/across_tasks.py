"""One table over several tasks, for a paper."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from dp_baseline.scoring.tracks import Track
from experiments import protocol
from experiments.report.entry_file import EntryFile
from experiments.report.published import published_rows
from experiments.report.standings import TRACK_ORDER, Entry


class _Key(NamedTuple):
    """What a row has in common over the tasks."""

    policy: str
    track: Track | None
    options: str


class TasksTable(NamedTuple):
    """`groups` has the rows of each track."""

    headers: list[str]
    groups: list[list[list[str]]]


def tasks_table(tasks: Sequence[str], entries: Sequence[EntryFile], budget: int | None = None) -> TasksTable:
    """The published rows and these entries. Within a `budget`, each learner has its longest run that fits."""
    rows: dict[_Key, dict[str, Entry]] = {}
    for task in tasks:
        for row, file in published_rows(task, budget):
            key = _Key(row.policy.partition("+")[0], row.track, file.options_in_words)
            rows.setdefault(key, {})[row.column] = row
    for entry in entries:
        if budget is not None and (entry.steps or 0) > budget:
            raise ValueError(f"{entry.name} took {entry.steps:,} steps on {entry.task}, over the budget of {budget:,}")
        own = rows.setdefault(_Key(_label(entry), entry.track, entry.options_in_words), {})
        for column in entry.columns:
            if column.name in own:
                raise ValueError(f"two entries of one track and options are named {entry.name} on {column.name}")
            own[column.name] = entry.row(column)
    found = dict.fromkeys(column for own in rows.values() for column in own)
    columns = [column for task in tasks for column in found if column.partition(",")[0] == task]
    by_track = groupby(sorted(rows, key=lambda key: TRACK_ORDER.index(key.track)), lambda key: key.track)
    groups = [[_cells(key, rows[key], columns) for key in keys] for _, keys in by_track]
    return TasksTable(["policy", "track", "options", "most steps", *columns], groups)


def _label(entry: EntryFile) -> str:
    marks = ["entry", *["flagged"] * entry.flagged, *[f"seed {entry.seed}"] * (entry.seed != protocol.SEED)]
    return f"{entry.name} ({', '.join(marks)})"


def _cells(key: _Key, own: dict[str, Entry], columns: list[str]) -> list[str]:
    most_steps = max(each.steps or 0 for each in own.values())
    scores = (own[column].cell if column in own else "" for column in columns)
    return [key.policy, key.track or "", key.options, f"{most_steps:,}" if key.track else "", *scores]
