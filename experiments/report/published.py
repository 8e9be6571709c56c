"""The rows that ship, with their entry files."""

from typing import NamedTuple

from experiments import protocol
from experiments.report.entry_file import Column, EntryFile, file_name_for, row_name
from experiments.report.standings import PUBLISHED, Entry, Standings


class PublishedRow(NamedTuple):
    """`row` is in one of its task's columns."""

    row: Entry
    file: EntryFile

    @property
    def column(self) -> Column:
        return next(each for each in self.file.columns if each.name == self.row.column)


def published_standings() -> Standings:
    return Standings.load(PUBLISHED / "leaderboard.json")


def published_rows(task: str, budget: int | None = None) -> list[PublishedRow]:
    """Within a `budget`, each learner has its longest run that fits."""
    standings = published_standings()
    part = standings.parts.get(task)
    rows = [_with_file(task, each, each.policy) for each in (part.entries if part else ())]
    if budget is None:
        return rows
    for by_steps in standings.by_budget(task).values():
        for each in by_steps.values():
            rows.append(_with_file(task, each.replace(column=task), row_name(each.policy, each.column)))
    fitting = sorted((each for each in rows if (each.row.steps or 0) <= budget), key=lambda each: each.row.steps or 0)
    return list({(each.row.policy, each.row.track): each for each in fitting}.values())


def _with_file(task: str, row: Entry, name: str) -> PublishedRow:
    path = PUBLISHED / "entries" / file_name_for(task, name, row.track, protocol.SEED)
    return PublishedRow(row, EntryFile.load(path))
