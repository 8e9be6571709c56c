"""Scores by site, with their mean and an interval over the sites."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from batt_env.common.files import write_text
from batt_env.common.wording import counted
from dp_baseline.scoring.statistics import CONFIDENCE, within_reach
from experiments.report import table_formats
from experiments.report.console import console, versions, write_json
from experiments.report.results import track_notes

FORMAT_VERSION = 1
_FEWEST_SITES = 4
_MOST_SITES_SHOWN = 50  # with more, the table by site is only in the files
_TWO_INTERVALS = (
    "The interval over episodes is the leaderboard's kind: it is for these very sites. The one over sites, and the "
    "lead, allow for other sites like them."
)
Scores = Mapping[str, Mapping[str, float]]  # by site, then by policy


def mean_with_interval(values: list[float]) -> tuple[float, float, float]:
    """By Student's t. Two or three sites give no interval worth printing."""
    mean = float(np.mean(values))
    if len(values) < _FEWEST_SITES:
        return mean, math.nan, math.nan
    margin = float(stats.t.isf((1 - CONFIDENCE) / 2, len(values) - 1) * stats.sem(values))
    return mean, mean - margin, mean + margin


def _span(low: float, high: float) -> str:
    return "n/a" if math.isnan(low) else f"{low:.3f} to {high:.3f}"


def report_sites(
    scores: Scores,
    title: str,
    stem: Path,
    failures: Mapping[str, str],
    provenance: dict[str, Any],
    tracks: Mapping[str, str] | None = None,
    over_episodes: Mapping[str, tuple[float, float]] | None = None,
    flagged: Sequence[str] = (),
) -> None:
    """Print the tables, and write them as `stem` with .json, .csv and .md.

    A policy that lacks a site has no mean, since that would not compare with the others'. `tracks` has those of the
    policies that learn, and `over_episodes` the leaderboard's kind of interval, which takes the sites as given.
    """
    tracks = tracks or {}
    policies = list(dict.fromkeys(name for by_policy in scores.values() for name in by_policy))
    complete = [name for name in policies if all(name in by_policy for by_policy in scores.values())]
    columns = {name: np.array([by_policy[name] for by_policy in scores.values()]) for name in complete}
    means = {name: mean_with_interval(column.tolist()) for name, column in columns.items()}
    means = {name: (mean, low, within_reach(high, mean)) for name, (mean, low, high) in means.items()}
    leads = {name: mean_with_interval((columns[complete[0]] - columns[name]).tolist()) for name in complete[1:]}
    labels = {name: f"{name} ({tracks[name]})" if name in tracks else name for name in policies}
    labels |= {name: f"{labels[name]}, flagged" for name in flagged}
    by_site = [
        [site, *(f"{by_policy[name]:.3f}" if name in by_policy else "n/a" for name in policies)]
        for site, by_policy in scores.items()
    ]
    summary = [
        [labels[name], f"{mean:.3f}", _span(low, high), _span(*leads[name][1:]) if name in leads else ""]
        for name, (mean, low, high) in means.items()
    ]
    tables = [(["site", *labels.values()], by_site)]
    remarks = track_notes(tracks.values())
    content: dict[str, Any] = {"scores": scores, "means": means, "leads": leads, "tracks": tracks, "failures": failures}
    if complete:
        headers = ["policy", f"mean of {counted(len(scores), 'site')}", "95% over sites", f"lead of {complete[0]}, 95%"]
        tables.append((headers, summary))
    if complete and over_episodes:
        content |= {"intervals_over_episodes": over_episodes, "flagged": flagged}
        headers.insert(2, "95% over episodes")
        for name, cells in zip(complete, summary, strict=True):
            cells.insert(2, _span(*over_episodes.get(name, (math.nan, math.nan))))
        remarks.append(_TWO_INTERVALS)
    remarks += [f"FAILED {name}: {cause}" for name, cause in failures.items()]
    write_json(
        stem.with_suffix(".json"), {"format_version": FORMAT_VERSION, "versions": versions(), **provenance, **content}
    )
    records = [{"site": site, **{name: each.get(name) for name in policies}} for site, each in scores.items()]
    write_text(stem.with_suffix(".csv"), table_formats.as_csv(records) if records else "site\n")
    write_text(stem.with_suffix(".md"), "\n".join(table_formats.as_markdown(*table) for table in tables))
    terminal = console()
    terminal.print(f"\n{title}", soft_wrap=True)
    for table in tables[len(scores) > _MOST_SITES_SHOWN :]:
        terminal.print(table_formats.as_terminal_table(*table), "")
    terminal.print("\n".join([*remarks, f"Results are in {stem}.json, .csv and .md"]), soft_wrap=True)
