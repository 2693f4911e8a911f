"""Quantities over both age and time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from scipy.special import expit, logit

from bayes_mortality.errors import InputError
from bayes_mortality.fits.result import Fit, posterior_of, problem_of
from bayes_mortality.lifetable.counts import checked_tables
from bayes_mortality.model.law.curves import LawCurve
from bayes_mortality.model.pointwise import given_the_rest
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.terms.shock import Shock
from bayes_mortality.plots import style as s
from bayes_mortality.plots.docstrings import public_plot

_LOG_LABEL = "ln(100,000 qx)"
# Its lightness rises steadily, so order survives in grey.
_COLOURS = "cividis"
# White is 0 and red is towards more deaths. A missing cell is grey, so that it is not taken for 0.
_OF_FALLS = colormaps["RdBu"].with_extremes(bad="0.6")
_OF_RATES = _OF_FALLS.reversed()
_OLDEST_IN_A_SCALE = 110


def _log_rates(data: xr.Dataset, sex: str | None) -> xr.DataArray:
    """On (year, age), from tables or from a projection's medians."""
    if "draw" in data.dims:
        qx = data.qx.sel(sex=s.pick(data, "sex", sex)).median(["chain", "draw"])
    else:
        data = checked_tables(data)
        data = data.isel(epoch=~data.noisy.values) if "noisy" in data.coords else data
        qx = (
            s.yearly_qx(data)
            .sel(sex=s.pick(data, "sex", sex))
            .swap_dims(epoch="year")
            .drop_duplicates("year")
        )
    if qx.sizes["year"] < 2:
        raise InputError("this plot needs at least two years")
    return xr.ufuncs.log(1e5 * qx.sel(age=slice(None, 100)).transpose("year", "age"))


@public_plot
def surface(data: xr.Dataset, sex: str | None = None, ax: Any = None) -> Figure:
    """Draw the surface of log rates over age and time.

    Parameters
    ----------
    data : xarray.Dataset
        Tables, or a projection, whose medians are drawn.
    ax : mpl_toolkits.mplot3d.Axes3D, optional
        Three-dimensional axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> figure = bm.plots.surface(data, "male")
    """
    rates = _log_rates(data, sex).dropna("year", how="all")
    ax = s.canvas(ax, projection="3d")
    ax.plot_surface(
        *np.meshgrid(rates.age, rates.year), rates.values, cmap=_COLOURS, edgecolor="0.2", linewidth=0.15
    )
    ax.view_init(25, -125)
    ax.invert_yaxis()
    ax.set_zlabel(_LOG_LABEL)
    ax.set_box_aspect(None, zoom=0.88)
    ax.locator_params(nbins=5)
    return s.finish(ax, f"Mortality surface: {rates.sex.item()}", "Age", "Year", data)


@public_plot
def contours(data: xr.Dataset, sex: str | None = None, ax: Axes | None = None) -> Figure:
    """Draw lines of equal mortality over time and age.

    Parameters
    ----------
    data : xarray.Dataset
        Tables, or a projection, whose medians are drawn.

    Examples
    --------
    >>> figure = bm.plots.contours(data, "male")
    """
    rates = _log_rates(data, sex)
    ax = s.canvas(ax)
    levels = np.arange(np.floor(float(rates.min())), np.ceil(float(rates.max())) + 1)
    ax.contourf(rates.year, rates.age, rates.T, levels, cmap=_COLOURS, alpha=0.45)
    ax.clabel(ax.contour(rates.year, rates.age, rates.T, levels, colors="black", linewidths=0.7), fontsize=8)
    s.whole_years(ax)
    return s.finish(ax, f"Contours of {_LOG_LABEL}: {rates.sex.item()}", "Year", "Age", data)


@public_plot
def improvement(
    data: xr.Dataset | xr.DataArray | Fit, sex: str | None = None, ax: Axes | None = None
) -> Figure:
    """Map the yearly fall in qx between successive tables. White is no change, and red a worsening.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or Fit
        Tables; a projection, whose medians are used; a fit, whose own years are drawn without
        shocks or noise, so that generations show as diagonals; or an `improvement_scale`. Give a scale
        some fitted years too, and a line shows where the past joins the future.

    Examples
    --------
    >>> figure = bm.plots.improvement(data, "male")
    """
    if isinstance(data, xr.DataArray):
        return _scale(data, sex, s.canvas(ax))
    if isinstance(data, Fit):
        problem = problem_of(data)
        some = posterior_of(data).thinned(200)
        logits = problem.logit(some, without=(Shock,)).mean(axis=0)[None, None]
        coords = {"year": problem.years, "sex": problem.data.sex.values, "age": problem.cells.age}
        smooth = xr.Dataset({"qx": ((*SAMPLE, *coords), expit(logits))}, coords, data.idata.attrs)
        data = smooth.drop_duplicates(["year", "age"])
    rates = _log_rates(data, sex)
    ax = s.canvas(ax)
    fall = -100 * np.expm1(np.diff(rates, axis=0) / np.diff(rates.year)[:, None])
    _heat(ax, rates.year.values, rates.age.values, fall, np.nanpercentile(abs(fall), 97), "% a year")
    return s.finish(ax, f"Yearly fall in qx: {rates.sex.item()}", "Year", "Age", data)


def _scale(scale: xr.DataArray, sex: str | None, ax: Axes) -> Figure:
    """Map an improvement scale, with a line where the fit ends."""
    sex = s.pick(scale, "sex", sex)
    fall = 100 * scale.sel(sex=sex, age=slice(None, _OLDEST_IN_A_SCALE)).transpose("year", "age")
    edges = np.r_[fall.year[0] - 1, fall.year]
    _heat(ax, edges, fall.age.values, fall.values, np.percentile(abs(fall), 99), "% a year")
    if edges[0] < (last := scale.attrs.get("last_fitted_year", -np.inf)) < edges[-1]:
        ax.axvline(last, color="black", linestyle="--", linewidth=1.2)
    title = f"Lasting yearly fall in qx: {sex}"
    return s.finish(ax, title, "Year; the fit ends at the dashed line" if ax.lines else "Year", "Age", scale)


@public_plot
def residuals(fit: Fit, sex: str | None = None, ax: Axes | None = None) -> Figure:
    """Map the whole model's standardised residuals by age and epoch. A good fit shows no pattern.

    Where the model has a departure at every cell, each cell is set against what all the others say of it.

    Examples
    --------
    >>> figure = bm.plots.residuals(fit, "male")
    """
    some = posterior_of(fit).thinned(100)
    mean, variance = (part.mean(axis=0) for part in given_the_rest(some.problem, some))
    score, weight = some.problem.score(
        mean, {name: np.median(draws, axis=0) for name, draws in some.hyper.items()}
    )
    weight = np.where(some.problem.cells.present, weight, np.nan)
    standardised = score / weight / np.sqrt(variance + 1 / weight)
    return _by_table(fit, standardised, 3, "Standardised residuals", "Standard deviations", sex, ax)


@public_plot
def departure(fit: Fit, sex: str | None = None, ax: Axes | None = None) -> Figure:
    """Map each table's logit less that of the law with its own A to H, by age and epoch.

    Parameters
    ----------
    fit : Fit
        Of a model with a Heligman-Pollard law.

    Examples
    --------
    >>> figure = bm.plots.departure(fit, "male")
    """
    problem = posterior_of(fit).problem
    if not (problem.law and isinstance(curve := problem.law.curve, LawCurve)):
        raise InputError(f"the model {fit.spec.name} has no Heligman-Pollard law to depart from")
    curve = curve.unbent()
    posterior = fit.idata["posterior"].dataset
    parameters = {letter: posterior[letter].values[:, :50].mT for letter in curve.letters}
    law = np.nanmean(curve.cell_logit(curve.coordinates.unbounded(parameters), {}), axis=(0, 1))
    misfit = logit(problem.cells.observed_qx()) - law
    misfit = np.where(np.isfinite(misfit), misfit, np.nan)
    limit = np.nanpercentile(np.abs(misfit), 98)
    return _by_table(fit, misfit, limit, "Departure from the law", "Table less law, logit", sex, ax)


def _by_table(
    fit: Fit, values: np.ndarray, limit: float, title: str, label: str, sex: str | None, ax: Axes | None
) -> Figure:
    """Map one sex's values, with a column of equal width for each table."""
    problem = problem_of(fit)
    ax = s.canvas(ax)
    sex = s.pick(problem.data, "sex", sex)
    of_sex = values[:, list(problem.data.sex.values).index(sex)]
    _heat(ax, np.arange(len(of_sex) + 1) - 0.5, problem.cells.age, of_sex, limit, label, _OF_RATES)
    ticks = s.spread_out(np.arange(len(of_sex)), 7)
    ax.set_xticks(ticks, [f"{year:.0f}" for year in problem.years[ticks]])
    return s.finish(ax, f"{title}: {sex}", "Table, by its middle year", "Age", fit)


def _heat(
    ax: Axes,
    edges: np.ndarray,
    ages: np.ndarray,
    values: np.ndarray,
    limit: float,
    label: str,
    colours: Colormap = _OF_FALLS,
) -> None:
    """Draw values on (year, age) as colours, with their key."""
    mesh = ax.pcolormesh(
        edges, np.append(ages, ages[-1] + 1), values.T, cmap=colours, vmin=-limit, vmax=limit
    )
    ax.locator_params(axis="x", integer=True, nbins=6)
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="both")
