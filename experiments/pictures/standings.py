"""The leaderboard's pictures, from its published file."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from batt_env.simulation.render import BLUE, GREY, VERMILION, line_style
from experiments import protocol
from experiments.report.standings import PUBLISHED, Entry, Standings

_KINDS: dict[str, dict[str, Any]] = {  # of policy, with the mark of its best row
    "rule": {"color": GREY, "marker": "s"},
    "MPC": {"color": "k", "marker": "^"},
    "best plain learner": {"color": VERMILION, "marker": "o"},
    "best aided learner": {"color": BLUE, "marker": "D"},
}
_HAND_BUILT = {"rule": "rule", "mpc": "MPC"}
_MARKERS = "osD^v<>"
_ROW_SPREAD = 0.17


def _published() -> Standings:
    return Standings.load(PUBLISHED / "leaderboard.json")


def _kind(entry: Entry) -> str | None:
    if entry.steps:
        return f"best {entry.track} learner"
    return _HAND_BUILT.get(entry.policy)


def overview() -> Figure:
    parts = _published().parts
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
    standings = _published()
    figure = Figure(figsize=(8.5, 4.6), layout="constrained")
    axes = figure.subplots()
    for index, ((policy, track), by_steps) in enumerate(standings.by_budget().items()):
        steps = sorted(by_steps)
        scores = [by_steps[each].score for each in steps]
        lows, highs = zip(*(by_steps[each].interval for each in steps), strict=True)
        style = line_style(index)
        style["linestyle"] = "-" if track == "plain" else "--"
        marker = _MARKERS[index % len(_MARKERS)]
        axes.plot(steps, scores, marker=marker, markersize=5, label=f"{policy}, {track}", **style)
        axes.vlines(steps, lows, highs, color=style["color"], linewidth=0.8, alpha=0.5)
    axes.axhline(1, color="k", linewidth=1, label="optimum", zorder=0)
    for entry in standings.parts[protocol.STUDIED_TASK].entries:
        if kind := _HAND_BUILT.get(entry.policy):
            label = f"{kind} ({entry.score:.3f})"
            axes.axhline(entry.score, color=_KINDS[kind]["color"], linestyle=":", linewidth=1, label=label, zorder=0)
    axes.set(xscale="log", ylim=(-0.05, 1.03), xlabel="training steps", ylabel="score on the month")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.legend(loc="outside right upper", frameon=False)
    return figure
