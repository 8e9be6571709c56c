"""Score entrants on one of the leaderboard's tasks. Our own rows and everyone else's go this one way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from batt_env import FAMILIES
from dp_baseline import Benchmark
from dp_baseline.progress import Progress
from dp_baseline.scoring.policies import Policy, PolicyError
from dp_baseline.scoring.tracks import Track
from dp_baseline.scoring.wrapped_env import Wrapper
from experiments import protocol
from experiments.evaluation.quiet_scoring import score_quietly
from experiments.evaluation.tally import Tally
from experiments.report.console import versions
from experiments.report.entry_file import Column, EntryFile
from experiments.study.tasks import Task

Run = tuple[Policy, Sequence[Wrapper]]


@dataclass(frozen=True)
class Entrant:
    """`runs_at` gives a site's policies, one for each training seed, or none to sit that column out."""

    name: str
    runs_at: Callable[[Benchmark], Sequence[Run]]
    track: Track | None = None
    steps: int | None = None
    sources: tuple[str, ...] = ()
    needs_history: bool = False


def needs_real_days(text: str) -> bool:
    """A simulated month has no meter's history."""
    return any(option in ("history", "history=true") for option in text.split("+")[1:])


def training_task(text: str) -> Task:
    """At the family's first training site, and never on its later months. `text` is its id with any options."""
    site = FAMILIES[text.partition("+")[0]].training_sites[0]
    if needs_real_days(text):
        return Task.parse(text, site=site, recorded="earlier", replay=False)
    return Task.parse(text, site=site).without_recording()


@dataclass(frozen=True)
class Panel:
    """`columns` has each column's sites. `training` is the task that a policy may be made from."""

    name: str
    training: Task
    columns: dict[str, list[Task]]

    @classmethod
    def of(cls, name: str, options: str = "", replay: bool = False) -> Self:
        """`name` is one of `protocol.TASKS`, and `options` is empty or like +hide_peak.

        `replay` adds a column of a family's later recorded months. With +history, that is the only one.
        """
        text = protocol.TASKS[name] + options
        family = FAMILIES.get(protocol.TASKS[name])
        if family is None:
            task = Task.parse(text)
            return cls(name, task, {name: [task]})
        columns = {}
        if not needs_real_days(text):
            columns[name] = [Task.parse(text, site=site) for site in family.test_sites]
        if replay or needs_real_days(text):
            columns[f"{name}, replayed"] = [Task.parse(text, site=site, replay=True) for site in family.test_sites]
        return cls(name, training_task(text), columns)

    @property
    def options(self) -> dict[str, bool | int]:
        """As an entry states them."""
        return self.training.options.model_dump(exclude_defaults=True, exclude={"recorded"})

    def score(self, entrants: Sequence[Entrant], episodes: int, seed: int, progress: Progress) -> list[EntryFile]:
        """Site by site, since an optimum's tables take a gigabyte."""
        tallies: list[dict[str, Tally]] = [{} for _ in entrants]
        sites = [(column, task) for column, tasks in self.columns.items() for task in tasks]
        for done, (column, task) in enumerate(sites):
            # On recorded months another seed would only change their order.
            benchmark = task.benchmark(episodes, protocol.SEED if task.options.replay else seed)
            for index, (entrant, own) in enumerate(zip(entrants, tallies, strict=True)):
                if runs := entrant.runs_at(benchmark):
                    _play(entrant, runs, benchmark, own.setdefault(column, Tally()))
                progress(done * len(entrants) + index + 1, len(sites) * len(entrants))
            del benchmark, runs  # before the next is solved
        return [self._entry(*pair, episodes, seed) for pair in zip(entrants, tallies, strict=True) if pair[1]]

    def _entry(self, entrant: Entrant, tallies: dict[str, Tally], episodes: int, seed: int) -> EntryFile:
        columns = [Column.of(name, *each.pooled(), float(np.mean(each.idle_bills))) for name, each in tallies.items()]
        notes = [note for each in tallies.values() for note in each.notes]
        if len(set(columns[0].savings)) < len(columns[0].savings):
            notes.append("Some of its policies ran up the very same bills. Check that each is another training seed's.")
        return EntryFile(
            name=entrant.name,
            task=self.name,
            options=self.options,
            track=entrant.track,
            steps=entrant.steps,
            seed=seed,
            episodes=episodes,
            policies=entrant.sources,
            flagged=any(each.flagged for each in tallies.values()),
            notes=tuple(dict.fromkeys(notes)),
            versions=versions(),
            columns=tuple(columns),
        )


def _play(entrant: Entrant, runs: Sequence[Run], benchmark: Benchmark, tally: Tally) -> None:
    results = []
    for number, (policy, wrappers) in enumerate(runs, 1):
        try:
            results.append(score_quietly(benchmark, policy, wrappers))
        except PolicyError as error:
            raise PolicyError(f"{entrant.name}, policy {number}, at {benchmark.scenario.name}: {error}") from error
    tally.add_site(benchmark, results)
