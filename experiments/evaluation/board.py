"""The leaderboard's columns, and entries for them. Our own rows and everyone else's go this one way."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from batt_env.catalogue import TABLES
from batt_env.task import Task, split_keywords
from dp_baseline import Benchmark
from dp_baseline.progress import Progress
from experiments import protocol
from experiments.evaluation.evaluate import Entrant, Tally, evaluate
from experiments.report.console import versions
from experiments.report.entry_file import Column, EntryFile


def columns_of(name: str, options: str = "", replay: bool = False) -> dict[str, Task]:
    """`name` is one of `protocol.TASKS`, and `options` is empty or like +hide_peak. A family is at its test sites.

    `replay` adds a measured family's later months. A simulated month has no meter's history, so with +history those
    are the only column.
    """
    task = Task.parse(protocol.TASKS[name]).at_sites("test")
    _, keywords = split_keywords(options)
    columns = {} if keywords.get("history") else {name: Task.of(task, **keywords)}
    if (replay and name in TABLES["families"]) or not columns:
        columns[f"{name}, replayed"] = Task.of(task, **keywords, replay=True)
    for each in columns.values():
        _ = each.sites  # a bad file is refused before any work
    return columns


def stated_options(task: Task) -> dict[str, bool | int]:
    return task.options.model_dump(exclude_defaults=True, exclude={"replay"})


def entries_for(
    name: str, columns: Mapping[str, Task], entrants: Sequence[Entrant], episodes: int, seed: int, progress: Progress
) -> list[EntryFile]:
    """Of those entrants that play in any column."""
    by_column = {}
    for column, task in columns.items():
        # On recorded months another seed would only change their order.
        benchmark_at = partial(Benchmark, episodes=episodes, seed=protocol.SEED if task.options.replay else seed)
        by_column[column] = evaluate(task, entrants, benchmark_at, progress)
    shared = {"task": name, "options": stated_options(task), "seed": seed, "episodes": episodes, "versions": versions()}
    played = (
        (entrant, {column: tallies[index] for column, tallies in by_column.items() if tallies[index].runs})
        for index, entrant in enumerate(entrants)
    )
    return [_entry(entrant, tallies, shared) for entrant, tallies in played if tallies]


def _entry(entrant: Entrant, tallies: Mapping[str, Tally], shared: Mapping[str, Any]) -> EntryFile:
    columns = [
        Column.of(name, *each.pooled(), float(np.mean([runs[0].idle_bill for runs in each.by_site.values()])))
        for name, each in tallies.items()
    ]
    notes = [note for each in tallies.values() for note in each.notes]
    if len(set(columns[0].savings)) < len(columns[0].savings):
        notes.append("Some of its policies ran up the very same bills. Check that each is another training seed's.")
    return EntryFile(
        format_version=2 if entrant.curves else 1,
        name=entrant.name,
        track=entrant.track,
        steps=entrant.steps,
        policies=entrant.sources,
        flagged=any(each.flagged for each in tallies.values()),
        notes=tuple(dict.fromkeys(notes)),
        columns=tuple(columns),
        curves=entrant.curves,
        **shared,
    )
