"""An entry: one agent's training seeds on one of the leaderboard's tasks, as a small file."""

import itertools
import json
import re
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from batt_env.common.files import clipped, write_text
from batt_env.common.frozen import Floats, Frozen
from dp_baseline.scoring.statistics import FEWEST_FOR_AN_INTERVAL, Estimate, aggregate_savings, paired_lead
from dp_baseline.scoring.tracks import Track
from experiments.report.standings import Entry, Stored

MAX_NAME_LENGTH = 80
MAX_SEEDS = 100
_MOST_GROUPS = 100
_MOST_NAME_BYTES = 160
DIGITS = 5

Curves = tuple[tuple[tuple[int, float], ...], ...]  # each seed's (steps, score)


class Column(Frozen):
    """A score, and what a paired comparison needs: `savings` for each seed and group of episodes.

    Savings are in units of the reference's mean group. `idle_bill` tells one set of episodes from another.
    """

    name: str
    score: float
    interval: tuple[float, float]
    idle_bill: float
    reference_savings: tuple[float, ...] = Field(min_length=FEWEST_FOR_AN_INTERVAL, max_length=_MOST_GROUPS)
    savings: tuple[tuple[float, ...], ...] = Field(min_length=1, max_length=MAX_SEEDS)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if {len(each) for each in self.savings} != {len(self.reference_savings)} or sum(self.reference_savings) <= 0:
            raise ValueError("each seed needs a saving for each of the reference's, whose sum is positive")
        from scipy import stats  # slow to import

        low, high = self.interval
        if abs(stats.trim_mean(self.by_seed, 0.25) - self.score) > 1e-4 or not low <= self.score <= high:
            raise ValueError("the score does not follow from the savings, or lies outside its interval")
        return self

    @classmethod
    def of(cls, name: str, savings: Floats, reference_savings: Floats, idle_bill: float) -> Self:
        """From savings of shape (seeds, episodes)."""
        score, interval = aggregate_savings(savings, reference_savings)
        count = min(len(reference_savings), _MOST_GROUPS)
        firsts = np.arange(count) * len(reference_savings) // count
        unit = reference_savings.sum() / count

        def grouped(values: Floats) -> Any:
            return (np.add.reduceat(values, firsts, axis=-1) / unit).round(DIGITS).tolist()

        return cls(
            name=name,
            score=round(score, DIGITS),
            interval=np.round(interval, DIGITS).tolist(),
            idle_bill=idle_bill,
            reference_savings=grouped(reference_savings),
            savings=grouped(savings),
        )

    @property
    def by_seed(self) -> Floats:
        return np.sum(self.savings, axis=1) / sum(self.reference_savings)

    def lead_over(self, other: "Column") -> Estimate | None:
        """The paired difference of the scores, or None if they were earned on different episodes."""
        same_count = len(self.reference_savings) == len(other.reference_savings)
        if not (same_count and np.isclose(self.idle_bill, other.idle_bill, rtol=1e-9, atol=0)):
            return None
        return paired_lead(np.array(self.savings), np.array(other.savings), np.array(self.reference_savings))


class Identity(NamedTuple):
    """An entry replaces an earlier one only if all of these are the same."""

    task: str
    name: str
    track: Track | None
    seed: int
    options: dict[str, bool | int]

    def path_in(self, folder: Path) -> Path:
        """Several entries can have one file name, such as PPO+ and PPO++. The later ones are numbered."""
        first = folder / file_name_for(self.task, self.name, self.track, self.seed)
        numbered = (first.with_stem(f"{first.stem}-{number}") for number in itertools.count(2))
        return next(path for path in itertools.chain([first], numbered) if self._may_write(path))

    def _may_write(self, path: Path) -> bool:
        try:
            return EntryFile.load(path).identity == self
        except FileNotFoundError:
            return True
        except ValueError:  # it may be a later release's
            return False


class EntryFile(Stored):
    """`seed` fixes the scoring episodes, of which each site has `episodes`. Our baselines have no track or steps.

    Format 2 added `curves`, which are of tuning episodes. An entry without them is still written as format 1.
    """

    what = "an entry"
    format_version: Literal[1, 2] = 1
    name: str = Field(min_length=1, max_length=MAX_NAME_LENGTH)
    task: str = Field(pattern=r"^[a-z0-9][a-z0-9-]*$", max_length=40)  # it begins the names of files
    options: dict[str, bool | int] = {}
    track: Track | None = None
    steps: int | None = Field(default=None, ge=0)
    seed: int = Field(ge=0)
    episodes: int = Field(ge=1)
    policies: tuple[str, ...] = ()
    flagged: bool = False
    notes: tuple[str, ...] = ()
    versions: dict[str, str]
    columns: tuple[Column, ...] = Field(min_length=1, max_length=8)
    curves: Curves | None = None

    @model_validator(mode="after")
    def _curves_agree(self) -> Self:
        if self.curves is None:
            return self
        steps = {tuple(done for done, _ in curve) for curve in self.curves}
        if self.format_version == 1 or len(self.curves) != len(self.columns[0].savings) or len(steps) != 1:
            raise ValueError("curves need format 2, and one for each seed, all at the same steps")
        (shared,) = steps
        if not shared or list(shared) != sorted(shared) or shared[0] < 0:
            raise ValueError("a curve's steps must rise from 0 or more")
        return self

    @model_validator(mode="after")
    def _text_is_printable(self) -> Self:
        if not all(
            text.isprintable()
            for text in (self.name, *self.notes, *self.options, *(each.name for each in self.columns))
        ):
            raise ValueError("its name and notes must be printable text on one line")
        return self

    def save(self, path: Path) -> None:
        """A field on each line, with the long lists last."""
        fields = self.model_dump(mode="json", exclude_none=True)
        lines = (f" {json.dumps(name)}: {json.dumps(value, separators=(',', ':'))}" for name, value in fields.items())
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")

    @property
    def identity(self) -> Identity:
        return Identity(self.task, self.name, self.track, self.seed, self.options)

    @property
    def options_in_words(self) -> str:
        return ", ".join(name if value is True else f"{name}={value}" for name, value in self.options.items())

    @property
    def file_name(self) -> str:
        return file_name_for(self.task, self.name, self.track, self.seed)

    def row(self, column: Column) -> Entry:
        """As the leaderboard keeps it."""
        return Entry(
            column=column.name,
            policy=self.name,
            score=column.score,
            interval=column.interval,
            track=self.track,
            by_seed=tuple(column.by_seed.round(DIGITS)) if self.track else (),
            steps=self.steps,
        )


def row_name(policy: str, variant: str) -> str:
    """Of one of a policy's several rows on a task."""
    return f"{policy}, {variant}"


def budget_name(steps: int) -> str:
    return f"{steps:,} steps"


def file_name_for(task: str, name: str, track: Track | None, seed: int) -> str:
    parts = (task, clipped(re.sub(r"\W+", "_", name).strip("_"), _MOST_NAME_BYTES), track, seed and f"seed{seed}")
    return "-".join(part for part in parts if part) + ".json"
