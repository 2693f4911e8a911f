"""Backtests and comparisons."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from bayes_mortality.errors import InputError
from bayes_mortality.evaluation.loo_bands import BandScores, band_scores
from bayes_mortality.fits.result import Fit
from bayes_mortality.plots import style as s
from bayes_mortality.plots.docstrings import public_plot

_BINS = 10
_FAR_BEHIND = 8


@public_plot
def backtest_bands(
    backtest: xr.Dataset,
    measure: str = "e0",
    sex: str | None = None,
    model: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw each origin's bands against what happened.

    Parameters
    ----------
    measure : {"e0", "e65"}
        Life expectancy at birth, or at 65.
    sex, model : str, optional
        By default the last sex, and the model under test.

    Examples
    --------
    >>> scores = bm.backtest(data, origins=[1991], **QUICK)
    >>> figure = bm.plots.backtest_bands(scores, "e0", "male")
    """
    if measure == "qx":
        raise InputError("bands are kept for e0 and e65 only")
    sex = s.pick(backtest, "sex", sex)
    model = s.pick(backtest, "model", model or backtest.model.values[0])
    ax = s.canvas(ax)
    cases = backtest.sel(model=model, measure=s.pick(backtest, "measure", measure)).isel(
        case=backtest.sex.values == sex
    )
    origins = np.unique(cases.origin)
    # Bars for one year stand side by side.
    apart = np.diff(np.unique(cases.year)).min(initial=10) / (2 * len(origins))
    nudges = (np.arange(len(origins)) - (len(origins) - 1) / 2) * apart
    for origin, nudge, style in zip(origins, nudges, s.styles(), strict=False):
        own = cases.isel(case=cases.origin.values == origin)
        style = style | {"markersize": 4, "capsize": 2, "linewidth": 1, "label": f"From {origin:g}"}
        ax.errorbar(own.year + nudge, own["median"], s.reach(own), **style)
    seen = cases.observed.swap_dims(case="year").drop_duplicates("year").sortby("year")
    ax.plot(
        seen.year,
        seen,
        color="0.55",
        linewidth=3,
        marker="x",
        markeredgecolor="black",
        zorder=1,
        label="What happened",
    )
    title = f"{model}: {measure} with {backtest.attrs['prob']:.0%} bands, {sex}"
    s.whole_years(ax)
    return s.finish(ax, title, "Year", "Life expectancy, years", backtest)


@public_plot
def coverage(backtest: xr.Dataset, measure: str = "qx", ax: Axes | None = None) -> Figure:
    """Draw how often the bands held, by horizon.

    Parameters
    ----------
    measure : {"qx", "e0", "e65"}
        The rates at all ages, or life expectancy at birth or at 65.

    Examples
    --------
    >>> scores = bm.backtest(data, origins=[1991], **QUICK)
    >>> figure = bm.plots.coverage(scores)
    """
    held = backtest.coverage.sel(measure=s.pick(backtest, "measure", measure)).dropna("model", how="all")
    ax = s.canvas(ax)
    for model, style in zip(held.model.values, s.styles(), strict=False):
        ax.plot(held.horizon, 100 * held.sel(model=model), **style, markersize=4, label=s.literal(model))
    ax.axhline(100 * backtest.attrs["prob"], color="0.5", linewidth=1, label="Promised")
    ax.set_ylim(-3, 103)
    return s.finish(ax, f"How often the bands held {measure}", "Years ahead", "Coverage, %", backtest)


@public_plot
def comparison(table: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Draw each model's distance behind the best, with two standard errors.

    Parameters
    ----------
    table : pandas.DataFrame
        From `compare`.

    Examples
    --------
    >>> still = bm.fit(data, "no_drift", **QUICK)
    >>> figure = bm.plots.comparison(bm.compare({"default": fit, "no_drift": still}))
    """
    ax = s.canvas(ax)
    places = np.arange(len(table))
    ax.errorbar(table.elpd_diff, places, xerr=2 * table.dse, fmt="o", color="black", capsize=3)
    label = "ELPD less the best model's"
    # A model far behind would squeeze the close ones together.
    near = (2 * table.dse.fillna(0) - table.elpd_diff).iloc[:2].max()
    if -table.elpd_diff.min() > _FAR_BEHIND * near > 0:
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(near)), linscale=2)
        ax.xaxis.set_major_formatter("{x:g}")
        label += " (logarithmic far behind)"
    ax.axvline(0, color="0.5", linewidth=1, linestyle="--")
    notes = table.sampling.map(lambda verdict: "" if verdict == "trusted" else f"\n({verdict})")
    ax.set_yticks(places, [s.literal(name)[:30] + note for name, note in notes.items()])
    ax.set_ylim(len(table) - 0.5, -0.5)
    return s.finish(ax, table.judges.iloc[0].capitalize(), label, "")


@public_plot
def loo_pit(fit: Fit, ax: Axes | None = None) -> Figure:
    """Draw where the level of each band of ages falls in its forecast from the rest (LOO-PIT).

    A calibrated model's bars are level. The title gives the verdict.

    Examples
    --------
    >>> figure = bm.plots.loo_pit(fit)
    """
    return calibration(band_scores(fit), fit, ax)


def calibration(scored: BandScores, fit: Fit, ax: Axes | None = None) -> Figure:
    """Draw the histogram of where each band's level falls in its forecast."""
    places = scored.loo_pit[np.isfinite(scored.loo_pit)]
    ax = s.canvas(ax)
    ax.hist(places, _BINS, range=(0, 1), density=True, color="0.75", edgecolor="black", label="Bands, by sex")
    count = len(scored.bands)
    low, high = stats.binom.interval(0.95, count, 1 / _BINS) * np.array(_BINS / count)
    ax.axhspan(low, high, color=s.sex_style("male")["color"], alpha=0.25, label="95% of bars, if calibrated")
    ax.set(xlim=(0, 1), ylim=(0, 1.3 * ax.get_ylim()[1]))
    title = f"Hidden bands of age in their forecasts (LOO-PIT)\n{scored.calibration()[0].capitalize()}"
    return s.finish(ax, title, "Share of the forecast below the band's level", "Density", fit)
