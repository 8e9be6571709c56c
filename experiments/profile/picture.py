"""Profiles as one picture: a panel for each dial."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batt_env.simulation.render import BLUE, GREEN, GREY, ORANGE, VERMILION
from experiments.profile.record import Point, Profile
from experiments.profile.sweep import DIALS, value_in_words
from experiments.report.standings import PUBLISHED

_LOWEST_SHOWN = -0.03
_LEARNER_STYLES = ((BLUE, "o"), (VERMILION, "s"))
_BASELINE_STYLES = {"rule": {"color": ORANGE, "linestyle": ":"}, "mpc": {"color": GREEN, "linestyle": "--"}}


def profile_figure(profiles: Sequence[Profile]) -> Figure:
    """Of one or two learners on one task. Scores below zero sit at the edge, so that they do not squash the rest."""
    figure = Figure(figsize=(12.5, 3.9), layout="constrained")
    widths = [min(len(each.values) + 1, 5) for each in DIALS]
    (panels,) = figure.subplots(1, len(DIALS), sharey=True, squeeze=False, width_ratios=widths)
    for axes, dial in zip(panels, DIALS, strict=True):
        by_learner = [[point for point in profile.points if point.dial == dial.name] for profile in profiles]
        points = by_learner[0]
        for profile, own, style in zip(profiles, by_learner, _LEARNER_STYLES, strict=False):
            budget = f", {profile.steps:,} steps" if profile.steps else ""
            _draw_learner(axes, own, profile.learner + budget, *style)
        for name, line in _BASELINE_STYLES.items():
            scores = [point.baselines.get(name, np.nan) for point in points]
            axes.plot(np.maximum(scores, _LOWEST_SHOWN), label=name, linewidth=2, **line)
        unturned = [point.is_unturned for point in points].index(True)
        axes.axvspan(unturned - 0.2, unturned + 0.2, color="0.92", linewidth=0, zorder=0, label="the task as it is")
        axes.axhline(1, color=GREY, linewidth=0.8, zorder=0)
        axes.set_xticks(range(len(points)), [value_in_words(dial.name, point.value) for point in points])
        axes.set(title=dial.name, xlabel=dial.label, xlim=(-0.4, len(points) - 0.6))
    panels[0].set_ylabel("score (0 = idle battery, 1 = optimum)")
    legend = figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.suptitle(f"{profiles[0].env}: each seed, and a line through their medians", parse_math=False)
    return figure


def published_profiles() -> Figure:
    paths = sorted((PUBLISHED / "profiles").glob("*.json"), reverse=True)
    return profile_figure([Profile.load(path) for path in paths])


def _draw_learner(axes: Axes, points: Sequence[Point], label: str, colour: str, marker: str) -> None:
    medians = [np.median(point.scores) if point.scores else np.nan for point in points]
    # Matplotlib leaves a label that begins with an underscore out of the legend.
    axes.plot(np.maximum(medians, _LOWEST_SHOWN), color=colour, linewidth=2, label=f" {label}")
    for place, point in enumerate(points):
        for score in point.scores:
            shape = "v" if score < _LOWEST_SHOWN else marker
            axes.plot(place, max(score, _LOWEST_SHOWN), shape, color=colour, markersize=4, alpha=0.6)
