"""Learning curves: the score on tuning episodes against the steps played."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from batt_env.common.frozen import Floats
from dp_baseline.scoring.tracks import TRACKS, Track
from experiments import protocol
from experiments.report.entry_file import EntryFile
from experiments.report.figures import draw_curves
from experiments.report.published import published_rows

_LOWEST_SHOWN = -0.25
_PLANNERS = {"rule": ":", "mpc": "--"}


def published_curves(task: str, budget: int, track: Track = "plain") -> dict[str, Floats]:
    """For each learner, the curves of its longest run within the budget: (seed, point, steps or score)."""
    if task not in protocol.BUDGET_TASKS or track not in TRACKS:
        tasks = " and ".join(protocol.BUDGET_TASKS)
        raise ValueError(f"there are curves for {tasks}, plain or aided; got {task!r} and {track!r}")
    rows = [each for each in published_rows(task, budget) if each.row.track == track]
    return {row.policy: np.array(file.curves) for row, file in rows if file.curves}


def plot_curves(
    task: str, yours: Mapping[str, Any] | None = None, *, budget: int | None = None, track: Track = "plain"
) -> Figure:
    """Your curves beside the published ones of a budget: by default, the least that holds yours.

    Each of `yours` is the path of an entry file, or a list with a curve for each seed. A curve's rows begin with the
    steps and end with the score, as in `RegretCallback.history`.
    """
    own = {name: _checked(name, each, task) for name, each in (yours or {}).items()}
    if budget is None:
        most_steps = max((each[0, -1, 0] for each in own.values()), default=np.inf)
        budget = protocol.budget_for(task, most_steps) or max(protocol.BUDGETS.values())
    published = published_curves(task, budget, track)
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    axes = figure.subplots()
    draw_curves(axes, published, linewidth=1.2)
    draw_curves(axes, own, linewidth=3, first_style=len(published))
    for row, _ in published_rows(task):
        if row.policy in _PLANNERS:
            axes.axhline(row.score, color="k", linewidth=0.8, linestyle=_PLANNERS[row.policy], label=row.policy)
    axes.set(ylim=(_LOWEST_SHOWN, 1.03), ylabel="score on tuning episodes")
    axes.set_title(f"{task}, {track} track, within {budget:,} steps: the median seed, and the range of all")
    for text in figure.legend(loc="outside right center", frameon=False).get_texts():
        text.set_parse_math(False)
    return figure


def _checked(name: str, given: Any, task: str) -> Floats:
    """(seed, point, steps or score), at the first seed's steps, as far as all seeds reach."""
    if isinstance(given, str | PathLike):
        entry = EntryFile.load(Path(given))
        if entry.task != task or not entry.curves:
            raise ValueError(f"{given} has no curves on {task}; battbench entry --along makes them")
        given = entry.curves
    fault = ValueError(f"{name} needs a curve for each seed: rows of finite (steps, score), whose steps never fall")
    try:
        seeds = [np.array(each, float)[:, [0, -1]] for each in given if np.shape(each)[1] > 1]
    except (TypeError, ValueError, IndexError):
        raise fault from None
    is_sound = [len(each) and np.isfinite(each).all() and (np.diff(each[:, 0]) >= 0).all() for each in seeds]
    if not (seeds and len(seeds) == len(given) and all(is_sound)):
        raise fault
    steps = seeds[0][:, 0]
    steps = steps[(max(each[0, 0] for each in seeds) <= steps) & (steps <= min(each[-1, 0] for each in seeds))]
    if not len(steps):
        raise ValueError(f"the curves of {name} have no steps in common")
    return np.array([np.column_stack([steps, np.interp(steps, *each.T)]) for each in seeds])
