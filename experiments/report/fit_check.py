"""Recorded days beside simulated ones."""

import numpy as np
from matplotlib.figure import Figure

from batt_env.common import wording
from batt_env.common.frozen import Floats
from batt_env.fit.chain_fit import LEVEL_SPREAD_LIMITS
from batt_env.io import SiteFit
from batt_env.simulation.render import BLUE, ORANGE, line_style
from dp_baseline.episodes import Episodes

_SIMULATED_DAYS = 1500
_DAYS_DRAWN = 8
_LAG_HOURS = 6
_PEAK_TOLERANCE = 0.1  # of the recorded figure
_HEDGE_NOTE = (
    "The chain allows for months unlike the record, so its peaks spread higher on purpose. "
    "With --level-spread 0 it would not."
)


def _autocorrelation(days_kw: Floats, weekends: np.ndarray, lags: int) -> Floats:
    """Of the deviations from each kind of day's mean."""
    deviations = days_kw.copy()
    for kind in np.unique(weekends):
        deviations[weekends == kind] -= days_kw[weekends == kind].mean(axis=0)
    products = np.array(
        [(deviations[:, lag:] * deviations[:, : days_kw.shape[1] - lag]).sum() for lag in range(lags + 1)]
    )
    return products / products[0] if products[0] > 1e-12 else np.full(lags + 1, np.nan)


def check_fit(fit: SiteFit) -> tuple[dict[str, list[float]], Figure]:
    """Statistics as [recorded, simulated], and their figure. A steady series has no autocorrelation."""
    scenario = fit.scenario
    per_day = fit.load_kw.shape[1]
    days = scenario.steps // per_day
    states = Episodes(scenario, _SIMULATED_DAYS // days, 0, "pilot").play_idle().states
    load_kw, solar_kw = (series[:-1].T.reshape(-1, per_day) for series in (states.load_kw, states.solar_kw))
    kept = ~fit.weekends if days <= 5 else np.ones(len(fit.weekends), bool)  # a short episode has weekdays only
    sources = {
        "recorded": (fit.load_kw[kept], fit.solar_kw[kept], fit.weekends[kept]),
        "simulated": (load_kw, solar_kw, np.resize(np.arange(days) % 7 >= 5, len(load_kw))),
    }
    hours = (np.arange(per_day) + 0.5) * scenario.step_hours
    lags = round(_LAG_HOURS / scenario.step_hours)
    shown = [("load", BLUE), *[("solar", ORANGE)] * bool(fit.solar_kw.any())]
    figure = Figure(figsize=(15, 3 * len(shown)), layout="constrained")
    panels = figure.subplots(len(shown), 5, squeeze=False)
    statistics = dict[str, list[float]]()
    for row, (name, colour) in enumerate(shown):
        panels[row, 1].sharey(panels[row, 0])
        for index, (source, (*series, weekends)) in enumerate(sources.items()):
            days_kw = series[row]
            style = line_style(index)
            drawn = np.linspace(0, len(days_kw) - 1, _DAYS_DRAWN).astype(int)
            panels[row, index].plot(hours, days_kw[drawn].T, color=colour, linewidth=0.7)
            panels[row, index].set(title=f"{source} {name}", xlabel="hour", ylabel="kW")
            mean_kw = days_kw.mean(axis=0)
            std_kw = days_kw.std(axis=0)
            panels[row, 2].plot(hours, mean_kw, label=source, **style)
            panels[row, 2].fill_between(hours, mean_kw - std_kw, mean_kw + std_kw, color=style["color"], alpha=0.15)
            correlation = _autocorrelation(days_kw, weekends, lags)
            panels[row, 3].plot(np.arange(lags + 1) * scenario.step_hours, correlation, **style)
            peaks_kw = (series[0] - row * series[1]).max(axis=1)
            panels[row, 4].ecdf(peaks_kw, **style)
            peak = "net load" if row else "load"
            for label, value in (
                (f"{name}: mean kW", mean_kw.mean()),
                (f"{name}: spread kW", np.sqrt((std_kw**2).mean())),
                (f"{name}: autocorrelation at 1 h", correlation[lags // _LAG_HOURS]),
                (f"{peak}: mean daily peak kW", peaks_kw.mean()),
                (f"{peak}: 95th percentile of it", np.quantile(peaks_kw, 0.95)),
            ):
                statistics.setdefault(label, []).append(float(value))
        panels[row, 2].set(title="mean and spread", xlabel="hour", ylabel="kW")
        panels[row, 3].set(title="autocorrelation", xlabel="lag (hours)")
        panels[row, 4].set(title=f"daily peak of {peak}", xlabel="kW", ylabel="share of days below")
    panels[0, 2].legend(frameon=False)
    return {label: pair for label, pair in statistics.items() if np.isfinite(pair).all()}, figure


def advice_on_peaks(statistics: dict[str, list[float]], fit: SiteFit, level_spread: float | None) -> str:
    """A warning, with what to try, if the simulated daily peaks miss the recorded ones in a way that can be mended."""
    series = "net load" if fit.solar_kw.any() else "load"
    low: list[str] = []
    high: list[str] = []
    for name, key in (("mean", "mean daily peak kW"), ("95th percentile", "95th percentile of it")):
        recorded_kw, simulated_kw = statistics[f"{series}: {key}"]
        if abs(simulated_kw - recorded_kw) > _PEAK_TOLERANCE * abs(recorded_kw) + 1e-9:
            miss = f"their {name} is {wording.figure(simulated_kw)} kW against {wording.figure(recorded_kw)} kW"
            (low if simulated_kw < recorded_kw else high).append(miss)
    if not fit.scenario.chain:
        return _warning(low + high, "Try --model chain, which keeps the spikes of measured load.")
    if low:
        return _warning(low, "Fit more days, or --months of one season.")
    if (level_spread or 0) > LEVEL_SPREAD_LIMITS[1]:
        return _warning(high, "That --level-spread is wide; leave it out, or try --level-spread 0.")
    return _HEDGE_NOTE if high and level_spread != 0 else ""


def _warning(misses: list[str], remedy: str) -> str:
    fact = f"the simulated daily peaks miss the recorded ones: {', and '.join(misses)}"
    return f"WARNING: {fact}. {remedy}" if misses else ""
