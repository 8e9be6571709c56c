"""The leaderboard's data file, and the tables that are made from it."""

import json
from pathlib import Path
from typing import Literal, Self, TypeVar

from batt_env.common.files import read_bytes, write_text
from batt_env.common.frozen import Frozen
from dp_baseline.scoring.statistics import within_reach
from dp_baseline.scoring.tracks import Track
from experiments.protocol import FAMILY_TASKS
from experiments.report.table_formats import as_markdown

MAX_FILE_MB = 1
ABLATION_PART = "aids"
NO_AID = "nothing"  # in that part, an entry's column is the aid that is left out
PUBLISHED = Path(__file__).parents[1] / "published"

Stored = TypeVar("Stored", bound=Frozen)


def load_version_1(kind: type[Stored], path: Path, what: str) -> Stored:
    try:
        fields = json.loads(read_bytes(path, MAX_FILE_MB))
        if not isinstance(fields, dict) or fields.get("format_version") != 1:
            raise ValueError("it has no format_version of 1")
        return kind(**fields)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not {what} that this release can read: {error}") from None


class Entry(Frozen):
    """One policy in one column. A learner's `score` is the interquartile mean of `by_seed`."""

    column: str
    policy: str
    score: float
    interval: tuple[float, float]
    track: Track | None = None
    by_seed: tuple[float, ...] = ()
    steps: int | None = None
    seconds: float | None = None
    recipe_hash: str | None = None

    @property
    def ends(self) -> tuple[str, str]:
        low, high = self.interval
        return f"{low:.3f}", f"{within_reach(high, self.score):.3f}"  # an older file may reach further

    @property
    def cell(self) -> str:
        return f"{self.score:.3f} ({', '.join(self.ends)})"


class Part(Frozen):
    """What one resumable part found, and how."""

    episodes: int
    versions: dict[str, str]
    entries: tuple[Entry, ...]

    def with_rows_of(self, earlier: "Part") -> Self:
        """Keep an earlier run's rows of the policies that this one did not score, and their order."""
        if earlier.episodes != self.episodes:
            return self
        scored = {(each.policy, each.track) for each in self.entries}
        rows = {(each.column, each.policy, each.track): each for each in (*earlier.entries, *self.entries)}
        current = [each for each in rows.values() if each in self.entries or (each.policy, each.track) not in scored]
        return self.replace(entries=current)


class Standings(Frozen):
    format_version: Literal[1] = 1
    parts: dict[str, Part] = {}

    @classmethod
    def load(cls, path: Path) -> Self:
        return load_version_1(cls, path, "a leaderboard")

    def save(self, path: Path) -> None:
        """An entry on each line, so that a rerun's changes can be read."""
        text = self.model_dump_json(exclude_none=True)
        write_text(path, text.replace('{"column":', '\n {"column":') + "\n")

    def score_table(self, part_names: list[str]) -> tuple[list[str], list[list[str]]]:
        """A row for each policy, and a column for each task."""
        entries = [each for name in part_names for each in self.parts[name].entries]
        columns = list(dict.fromkeys(each.column for each in entries))
        cells = {(each.policy, each.track, each.column): each.cell for each in entries}
        rows = [
            [policy, track or "", *(cells.get((policy, track, column), "") for column in columns)]
            for policy, track in dict.fromkeys((each.policy, each.track) for each in entries)
        ]
        return ["policy", "track", *columns], rows

    def ablation_table(self) -> tuple[list[str], list[list[str]]]:
        entries = self.parts[ABLATION_PART].entries
        whole = {each.policy: each.score for each in entries if each.column == NO_AID}
        rows = [[each.column, each.policy, each.track or "", each.cell, _worth(each, whole)] for each in entries]
        return ["left out", "policy", "track", "score", "worth"], rows

    def tables(self) -> list[tuple[list[str], list[list[str]]]]:
        """Single sites and families stand apart, because one table of both is wider than a page."""
        single_sites = [name for name in self.parts if name not in (*FAMILY_TASKS, ABLATION_PART)]
        families = [name for name in self.parts if name in FAMILY_TASKS]
        scores = [self.score_table(names) for names in (single_sites, families) if names]
        return scores + ([self.ablation_table()] if ABLATION_PART in self.parts else [])

    def as_markdown(self) -> str:
        return "\n".join(as_markdown(*table) for table in self.tables())


def _worth(entry: Entry, whole_scores: dict[str, float]) -> str:
    has_peer = entry.column != NO_AID and entry.policy in whole_scores
    return f"{whole_scores[entry.policy] - entry.score:.3f}" if has_peer else ""
