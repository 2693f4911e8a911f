"""Rates against age."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import expit

from bayes_mortality.errors import InputError
from bayes_mortality.fits.result import Fit, has_law, posterior_of, problem_of
from bayes_mortality.lifetable.counts import checked_tables
from bayes_mortality.model.law.table import law_table
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.plots import style as s
from bayes_mortality.plots.docstrings import public_plot


def _one_table(fit: Fit, sex: str | None, epoch: str | None) -> tuple[xr.Dataset, xr.Dataset]:
    """A fitted table, and draws of its curve over the fitted ages."""
    problem = problem_of(fit)
    data = problem.data
    ages = problem.cells.described_ages
    chosen = {"sex": s.pick(data, "sex", sex), "epoch": s.pick(data, "epoch", epoch)}
    table = data.sel(chosen).sel(age=slice(None, ages[-1]))
    if has_law(fit):
        return table, law_table(fit.idata["posterior"].to_dataset().sel(chosen).isel(draw=slice(250))).sel(
            age=ages
        )
    some = posterior_of(fit).thinned(400)
    qx = expit(some.by_chain(problem.smooth_logit(some)))
    coords = {"epoch": data.epoch.values, "sex": data.sex.values, "age": problem.cells.middle_age}
    curve = xr.Dataset({"qx": ((*SAMPLE, *coords), qx)}, coords).sel(chosen)
    # An open group's rate is that of all its ages, so it has no place on a curve.
    return table, curve.isel(age=np.isfinite(problem.cells.width)).sortby("age")


@public_plot
def table_fit(fit: Fit, sex: str | None = None, epoch: str | None = None, ax: Axes | None = None) -> Figure:
    """Draw a table against the whole model, and against the formula with its 90% band.

    Parameters
    ----------
    epoch : str, optional
        By default the last.

    Examples
    --------
    >>> figure = bm.plots.table_fit(fit, "male", "2000-2002")
    """
    table, curve = _one_table(fit, sex, epoch)
    ax = s.canvas(ax)
    s.band(ax, curve.age, curve.qx, s.sex_style("male"), "Formula, with 90% band")
    s.points(ax, s.middle_age(table), s.yearly_qx(table), {"marker": "o", "color": "black"}, "Table", 2.5)
    problem = problem_of(fit)
    if has_law(fit) and len(problem.terms) > 1:
        where = (
            list(problem.data.epoch.values).index(table.epoch),
            list(problem.data.sex.values).index(table.sex),
        )
        whole = expit(problem.logit(posterior_of(fit).thinned(100)).mean(axis=0)[where])
        middle = problem.cells.middle_age
        shown = problem.cells.present[where] & np.isfinite(problem.cells.width)
        ax.plot(middle[shown], whole[shown], "--", color=s.sex_style("female")["color"], label="Whole model")
    ax.set_yscale("log")
    return s.finish(
        ax, f"Table and formula: {table.sex.item()}, {table.epoch.item()}", "Age", s.RATE_LABEL, fit
    )


@public_plot
def terms(fit: Fit, sex: str | None = None, epoch: str | None = None, ax: Axes | None = None) -> Figure:
    """Draw the childhood, hump and senescent terms of one table, with 90% bands.

    Parameters
    ----------
    epoch : str, optional
        By default the last.

    Examples
    --------
    >>> figure = bm.plots.terms(fit, "male", "2000-2002")
    """
    if not has_law(fit):
        raise InputError(f"the model {fit.spec.name} has no Heligman-Pollard terms to draw")
    table, curve = _one_table(fit, sex, epoch)
    ax = s.canvas(ax)
    for term, style in zip(curve.term.values, s.styles(), strict=False):
        s.band(ax, curve.age, curve[term], style, term.capitalize())
    s.points(ax, s.middle_age(table), s.yearly_qx(table), {"marker": "o", "color": "0.45"}, "Table", 2.5)
    ax.set(yscale="log", ylim=(float(s.yearly_qx(table).min()) / 20, 1))
    return s.finish(
        ax, f"The law's terms: {table.sex.item()}, {table.epoch.item()}", "Age", s.RATE_LABEL, fit
    )


@public_plot
def tables(
    data: xr.Dataset, sex: str | None = None, epochs: Sequence[str] | None = None, ax: Axes | None = None
) -> Figure:
    """Draw several tables together.

    Parameters
    ----------
    epochs : list of str, optional
        By default five, spread from the first to the last.

    Examples
    --------
    >>> figure = bm.plots.tables(data, "male")
    """
    data = checked_tables(data)
    ax = s.canvas(ax)
    sex = s.pick(data, "sex", sex)
    for epoch, style in zip(epochs or s.spread_out(data.epoch.values, 5), s.styles(), strict=False):
        table = data.sel(sex=sex, epoch=s.pick(data, "epoch", epoch)).dropna("age", subset=["qx"])
        ax.semilogy(s.middle_age(table), s.yearly_qx(table), **style | {"marker": ""}, label=s.literal(epoch))
    return s.finish(ax, f"Tables: {sex}", "Age", s.RATE_LABEL)


@public_plot
def projected_curves(
    projection: xr.Dataset,
    sex: str | None = None,
    years: Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw projected rates by age, with 90% bands.

    Parameters
    ----------
    years : list of float, optional
        By default the first, middle and last.

    Examples
    --------
    >>> figure = bm.plots.projected_curves(future, "male", [2011, 2051])
    """
    sex = s.pick(projection, "sex", sex)
    ax = s.canvas(ax)
    for year, style in zip(years or s.spread_out(projection.year.values, 3), s.styles(), strict=False):
        qx = projection.qx.sel(sex=sex, year=s.pick(projection, "year", year), age=slice(None, 105))
        s.band(ax, qx.age, qx, style, f"{year:g}")
    ax.set_yscale("log")
    return s.finish(ax, f"Projected rates with 90% bands: {sex}", "Age", s.RATE_LABEL, projection)
