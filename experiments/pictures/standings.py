"""The leaderboard's pictures, from its published file."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from agents.recipes import TRACKS
from agents.roster import LEARNERS
from batt_env.simulation.render import BLUE, GREY, VERMILION
from experiments import protocol
from experiments.report.figures import marked_style
from experiments.report.published import published_standings
from experiments.report.standings import Entry

_KINDS: dict[str, dict[str, Any]] = {  # of policy, with the mark of its best row
    "rule": {"color": GREY, "marker": "s"},
    "MPC": {"color": "k", "marker": "^"},
    "best plain learner": {"color": VERMILION, "marker": "o"},
    "best aided learner": {"color": BLUE, "marker": "D"},
}
_HAND_BUILT = {"rule": "rule", "mpc": "MPC"}
_ON_BOARD = [name for name, each in LEARNERS.items() if each.plain_on or each.aided_on]
_ROW_SPREAD = 0.17


def _kind(entry: Entry) -> str | None:
    if entry.steps:
        return f"best {entry.track} learner"
    return _HAND_BUILT.get(entry.policy)


def overview() -> Figure:
    parts = published_standings().parts
    figure = Figure(figsize=(8, 5.2), layout="constrained")
    axes = figure.subplots()
    for row, task in enumerate(protocol.TASKS):
        axes.axhspan(row - 0.5, row + 0.5, color="0.95" if row % 2 else "w", zorder=0)
        for offset, (kind, style) in enumerate(_KINDS.items()):
            entries = [each for each in parts[task].entries if each.column == task and _kind(each) == kind]
            if entries:
                best = max(entries, key=lambda each: each.score)
                height = row + (offset - 1.5) * _ROW_SPREAD
                axes.plot(best.interval, [height] * 2, color=style["color"], linewidth=1)
                axes.plot(best.score, height, linestyle="", markersize=5, label=None if row else kind, **style)
    axes.axvline(1, color="k", linewidth=1)
    axes.set_yticks(range(len(protocol.TASKS)), list(protocol.TASKS))
    axes.set(ylim=(len(protocol.TASKS) - 0.5, -0.5), xlabel="score, with its 95% interval (1 is the optimal policy)")
    figure.legend(loc="outside upper center", ncols=len(_KINDS), frameon=False)
    return figure


def score_against_steps() -> Figure:
    standings = published_standings()
    figure = Figure(figsize=(9.5, 6.4), layout="constrained")
    panels = figure.subplots(len(TRACKS), len(protocol.BUDGET_TASKS), sharex=True, sharey=True, height_ratios=[3, 2])
    for track, row in zip(TRACKS, panels, strict=True):
        for task, axes in zip(protocol.BUDGET_TASKS, row, strict=True):
            for (policy, own_track), by_steps in standings.by_budget(task).items():
                if own_track == track:
                    _draw_learner(axes, policy, [by_steps[steps] for steps in sorted(by_steps)])
            for entry in standings.parts[task].entries:
                if kind := _HAND_BUILT.get(entry.policy):
                    axes.axhline(entry.score, color=_KINDS[kind]["color"], linestyle=":", label=kind, zorder=0)
            axes.set(
                title=f"{task}, {track}", xscale="log", ylim=(-0.05, 1.03), xlabel="budget of steps", ylabel="score"
            )
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.label_outer()
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    learners_first = sorted(lines.values(), key=lambda line: line.get_label() in _KINDS)
    figure.legend(handles=learners_first, loc="outside right upper", frameon=False)
    return figure


def _draw_learner(axes: Axes, policy: str, entries: list[Entry]) -> None:
    style = marked_style(_ON_BOARD.index(policy))
    steps = [each.steps or 0 for each in entries]
    scores = [each.score for each in entries]
    axes.plot(steps, scores, markersize=5, label=policy, **style)
    lows, highs = zip(*(each.interval for each in entries), strict=True)
    axes.vlines(steps, lows, highs, color=style["color"], linewidth=0.8, alpha=0.5)
