"""The leaderboard's data file, and the tables that are made from it."""

import json
from pathlib import Path
from typing import ClassVar, Literal, Self, get_args

from pydantic import model_validator

from batt_env.catalogue import TABLES
from batt_env.common.files import read_bytes, write_text
from batt_env.common.frozen import Frozen
from dp_baseline.scoring.statistics import Estimate, within_reach
from dp_baseline.scoring.tracks import Track
from experiments.protocol import BUDGET_PARTS, BUDGET_TASKS
from experiments.report.table_formats import as_markdown

MAX_FILE_MB = 1
BUDGET_PART = "budgets"  # all the parts of protocol.BUDGET_PARTS; in a stored leaderboard, runs on the month
TRACK_ORDER = (None, "plain", "aided")
ABLATION_PART = "aids"
NO_AID = "nothing"  # in that part, an entry's column is the aid that is left out
_EARLIER_NAMES = {"tuned rule": "rule", "dp on the chain": "model optimum"}  # in stored leaderboards
_BUDGET_TASK_OF = {BUDGET_PART: "month"} | {part: task for part, (task, _) in BUDGET_PARTS.items()}
PUBLISHED = Path(__file__).parents[1] / "published"


class Stored(Frozen):
    """A file of results, with a `format_version`. `what` names it in a refusal."""

    what: ClassVar[str]

    @classmethod
    def load(cls, path: Path) -> Self:
        versions = get_args(cls.model_fields["format_version"].annotation)
        try:
            fields = json.loads(read_bytes(path, MAX_FILE_MB))
            if not isinstance(fields, dict) or fields.get("format_version") not in versions:
                raise ValueError(f"it has no format_version of {' or '.join(map(str, versions))}")
            return cls(**fields)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path} is not {cls.what} that this release can read: {error}") from None


class Entry(Frozen):
    """One policy in one column. A learner's `score` is the interquartile mean of `by_seed`.

    Where an aid is left out, `worth` is the paired lead of the same policy with that aid. Format 2 added it.
    """

    column: str
    policy: str
    score: float
    interval: tuple[float, float]
    track: Track | None = None
    by_seed: tuple[float, ...] = ()
    steps: int | None = None
    seconds: float | None = None
    recipe_hash: str | None = None
    worth: Estimate | None = None

    @model_validator(mode="after")
    def _has_todays_name(self) -> Self:
        if self.track is None:  # only our baselines have none
            self.__dict__["policy"] = _EARLIER_NAMES.get(self.policy, self.policy)
        return self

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


class Standings(Stored):
    what = "a leaderboard"
    format_version: Literal[1, 2] = 2
    parts: dict[str, Part] = {}

    @model_validator(mode="after")
    def _can_be_saved_again(self) -> Self:
        self.model_dump_json()  # JSON can spell text that UTF-8 cannot
        return self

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
            for policy, track in dict.fromkeys((each.policy, each.track) for each in sorted(entries, key=_place))
        ]
        return ["policy", "track", *columns], rows

    def budget_table(self, task: str) -> tuple[list[str], list[list[str]]]:
        """A row for each learner, and a column for each budget."""
        by_learner = self.by_budget(task)
        budgets = sorted({steps for own in by_learner.values() for steps in own})
        rows = [
            [policy, track or "", *(own[steps].cell if steps in own else "" for steps in budgets)]
            for (policy, track), own in by_learner.items()
        ]
        return [task, "track", *(f"{steps:,} steps" for steps in budgets)], rows

    def by_budget(self, task: str) -> dict[tuple[str, Track | None], dict[int, Entry]]:
        """For each policy and track, its rows by their steps."""
        entries = [
            each for name, part in self.parts.items() if _BUDGET_TASK_OF.get(name) == task for each in part.entries
        ]
        by_learner: dict[tuple[str, Track | None], dict[int, Entry]] = {}
        for each in sorted(entries, key=_place):
            by_learner.setdefault((each.policy, each.track), {})[each.steps or 0] = each
        return by_learner

    def ablation_table(self) -> tuple[list[str], list[list[str]]]:
        entries = self.parts[ABLATION_PART].entries
        whole = {each.policy: each.score for each in entries if each.column == NO_AID}
        rows = [[each.column, each.policy, each.track or "", each.cell, _worth(each, whole)] for each in entries]
        return ["left out", "policy", "track", "score", "worth"], rows

    def tables(self) -> list[tuple[list[str], list[list[str]]]]:
        """The tasks stand in several tables, because one of all would be wider than a page."""
        table_of = {name: table for table, names in TABLES.items() for name in names}
        groups: dict[str | None, list[str]] = {}
        for name in (each for each in self.parts if each not in (*_BUDGET_TASK_OF, ABLATION_PART)):
            groups.setdefault(table_of.get(name), []).append(name)
        scores = [self.score_table(names) for names in groups.values()]
        budgets = [self.budget_table(task) for task in BUDGET_TASKS if self.by_budget(task)]
        return scores + budgets + ([self.ablation_table()] if ABLATION_PART in self.parts else [])

    def as_markdown(self) -> str:
        return "\n".join(as_markdown(*table) for table in self.tables())


def _place(entry: Entry) -> tuple[int, bool]:
    """Hand-built policies, the plain track, the aids alone, and then the aided learners."""
    return TRACK_ORDER.index(entry.track), bool(entry.steps)


def _worth(entry: Entry, whole_scores: dict[str, float]) -> str:
    """Format 1 has no paired lead, so there it is the bare difference."""
    if entry.worth:
        lead, (low, high) = entry.worth
        return f"{lead:.3f} ({low:.3f}, {high:.3f})"
    has_peer = entry.column != NO_AID and entry.policy in whole_scores
    return f"{whole_scores[entry.policy] - entry.score:.3f}" if has_peer else ""
