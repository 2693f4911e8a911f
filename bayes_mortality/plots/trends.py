"""Quantities against time."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_mortality.demography.columns import in_batches
from bayes_mortality.errors import InputError
from bayes_mortality.fits.result import Fit, posterior_of, problem_of
from bayes_mortality.fits.years import plain
from bayes_mortality.lifetable.counts import checked_tables
from bayes_mortality.lifetable.survival import cohort_life_table
from bayes_mortality.lifetable.table import COLUMNS, life_table, quiet_life_table
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.terms.cohort import Cohort
from bayes_mortality.plots import style as s
from bayes_mortality.plots.docstrings import public_plot
from bayes_mortality.projection.summaries import interval
from bayes_mortality.tables.grid import LAST_AGE, POPULATION

_MEANINGS = {
    "A": "childhood level",
    "B": "infant offset",
    "C": "childhood decline",
    "D": "hump height",
    "E": "hump sharpness",
    "F": "hump age",
    "G": "senescent level",
    "H": "senescent growth",
    "K": "extra shape",
    "index": "Lee-Carter's level",
    **{shape: "period index" for shape in ("level", "slope", "curvature", "youth")},
}
_COLUMN_WORDS = {
    "qx": ("Rate", s.RATE_LABEL),
    "px": ("Survival", "Probability of surviving the year, px"),
    "mx": ("Central rate", "Deaths for each year lived, mx"),
    "mux": ("Force of mortality", "Force of mortality, mux"),
    "lx": ("Survivors", "lx, of 100,000 at the first age"),
    "dx": ("Deaths", "dx, of 100,000 at the first age"),
    "Lx": ("Years lived", "Lx, of 100,000 at the first age"),
    "Tx": ("Years still to live", "Tx, of 100,000 at the first age"),
}


@public_plot
def parameters(
    fit: Fit,
    projection: xr.Dataset | None = None,
    published: xr.Dataset | None = None,
    axes: Sequence[Axes] | None = None,
) -> Figure:
    """Draw each parameter over time for each sex, with 90% bands.

    Parameters
    ----------
    projection : xarray.Dataset, optional
        Carries the bands on.
    published : xarray.Dataset, optional
        From `published_parameters`, drawn as points: open if fitted, filled if estimated.
    axes : list of matplotlib.axes.Axes, optional
        One for each parameter.

    Examples
    --------
    >>> figure = bm.plots.parameters(fit, future, bm.published_parameters())
    """
    if isinstance(fit.reference, Fit):
        return parameters(fit.reference, None, published, axes)
    posterior = plain(fit.idata["posterior"].to_dataset())
    names = [name for name in _MEANINGS if name in posterior]
    if axes is None:
        rows = -(-len(names) // 2)
        figure = plt.figure(figsize=(7.5, 0.4 + 2.2 * rows), layout="constrained")
        axes = [figure.add_subplot(rows, min(2, len(names)), index + 1) for index in range(len(names))]
    panels: list[Axes] = list(np.array(axes, dtype=object).flat)
    if len(panels) < len(names):
        raise InputError(f"{len(names)} parameters need as many axes")
    for name, ax in zip(names, panels, strict=False):
        for sex in posterior.sex.values:
            draws = posterior[name].sel(sex=sex).swap_dims(epoch="year").reset_coords(drop=True)
            if projection is not None:
                ahead = (
                    projection[name].sel(sex=sex, drop=True).sel(year=slice(draws.year.max() + 1e-6, None))
                )
                draws = xr.concat([draws.isel(draw=slice(ahead.sizes["draw"])), ahead], "year")
            s.band(ax, draws.year, draws, s.sex_style(sex), sex.capitalize())
            if draws.year.size == 1:
                bounds = interval(draws)
                ax.errorbar(draws.year, bounds["median"], s.reach(bounds), **s.sex_style(sex))
            if published is not None and sex in published.sex and name in published:
                _published_points(ax, published.sel(sex=sex), name)
        if published is not None and name in published:
            _name_published_points(ax, published)
        _scale(ax, name)
        figure = s.finish(ax, f"{name}: {_MEANINGS[name]}", "", "", fit, legend=name == names[0])
        ax.grid(alpha=0.25)
    return figure


def _published_points(ax: Axes, published: xr.Dataset, name: str) -> None:
    """Draw the paper's values of one parameter, marking fitted ones apart from projected ones."""
    sex = published.sex.item()
    style = s.sex_style(published.sex.item())
    if "ELT 12 bracketed" in published.table and sex == "female":
        published = published.drop_sel(table="ELT 12")  # its free fit puts the hump at age 408
    fitted, guessed = (
        published.isel(table=(published.kind == "estimate").values == flag) for flag in (False, True)
    )
    s.points(ax, fitted.year, fitted[name], style, size=4.5)
    ax.scatter(guessed.year, guessed[name], 12, style["color"], marker=style["marker"])


def _name_published_points(ax: Axes, published: xr.Dataset) -> None:
    """One key for both sexes, since a longer legend covers the curves."""
    s.points(ax, [], [], {"marker": "o", "color": "0.3"}, "Forfar and Smith", 4.5)
    if (published.kind == "estimate").any():
        ax.scatter([], [], 12, "0.3", label="Their forecast")


def _scale(ax: Axes, name: str) -> None:
    if name in "ABDEG":
        ax.set_yscale("log")
        ax.yaxis.set_minor_formatter(ticker.LogFormatterSciNotation(minor_thresholds=(1, 0.3)))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))


@public_plot
def fan(
    projection: xr.Dataset,
    quantity: str = "ex",
    age: int | None = None,
    *,
    cohort: bool = False,
    data: xr.Dataset | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a fan chart for each sex, with 50% and 90% bands.

    Parameters
    ----------
    quantity : str
        Any column of `life_table`.
    age : int, optional
        By default the first age.
    cohort : bool
        For ``ex``, the cohort expectancy of those of this age in each year whose whole life the
        projection covers. For any other, the column of those of this age in the first year, as they age.
    data : xarray.Dataset, optional
        Past tables, drawn as points on a period chart.

    Examples
    --------
    >>> figure = bm.plots.fan(future, age=65, data=data)
    """
    if quantity not in COLUMNS:
        raise InputError(f"quantity must be one of {', '.join(COLUMNS)}, not {quantity!r}")
    s.pick(projection, "sex", None)
    age = int(s.pick(projection, "age", projection.age.values[0] if age is None else age))
    draws = _along_cohorts(projection, quantity, age) if cohort else _column(projection, quantity, age)
    if data is not None and POPULATION in data.dims and POPULATION in projection.coords:
        data = data.sel(population=projection.population.item())
    past = (
        None
        if data is None or cohort
        else quiet_life_table(checked_tables(data))[quantity].reindex(age=[age]).isel(age=0)
    )
    ax = s.canvas(ax)
    for sex in draws.sex.values:
        s.band(ax, draws.year, draws.sel(sex=sex), s.sex_style(sex), sex.capitalize(), (0.5, 0.9))
        if past is not None and sex in past.sex:
            s.points(ax, past.year, past.sel(sex=sex), s.sex_style(sex), f"{sex.capitalize()}, tables")
    at = "at birth" if age == 0 else f"at age {age}"
    if quantity == "ex":
        title = f"{'Cohort' if cohort else 'Period'} life expectancy {at}"
        label = "Years"
    else:
        name, label = _COLUMN_WORDS[quantity]
        title = f"{name} of those aged {age} in {draws.year.values[0]:g}" if cohort else f"{name} {at}"
        ax.set_yscale("log" if quantity in ("qx", "mx", "mux") else "linear")
    s.whole_years(ax)
    return s.finish(ax, f"{title}\nMedian, 50% and 90% bands", "Year", label, projection)


def _column(projection: xr.Dataset, quantity: str, age: int) -> xr.DataArray:
    if quantity in projection:
        return projection[quantity].sel(age=age)
    return in_batches(lambda some: life_table(some)[quantity].sel(age=age), projection[["qx"]].compute())


def _along_cohorts(projection: xr.Dataset, quantity: str, age: int) -> xr.DataArray:
    """The qx that one cohort meets in each year, or the expectancy of each year's cohort."""
    years = projection.year.values
    if quantity == "qx":
        years = years[(years % 1 == 0) & (years - years[0] + age < LAST_AGE)]
        return projection.qx.sel(
            year=xr.DataArray(years, dims="year"), age=xr.DataArray(years - years[0] + age, dims="year")
        )
    if quantity != "ex":
        column = cohort_life_table(projection, age, years[0])[quantity].sel(age=slice(None, LAST_AGE - 1))
        return column.assign_coords(year=column.age - age + years[0]).swap_dims(age="year")
    starts = years[years + LAST_AGE - 1 - age <= years[-1]]
    starts = s.spread_out(starts, 12) if len(starts) else years[:1]  # the latter explains what is lacking
    lives = [cohort_life_table(projection, age, year).ex.sel(age=age) for year in starts]
    return xr.concat(lives, "year").assign_coords(year=starts)


@public_plot
def cohorts(fit: Fit, ax: Axes | None = None) -> Figure:
    """Draw the effect of the year of birth on the odds of death, with 90% bands.

    Parameters
    ----------
    fit : Fit
        Of a model with the term ``cohort``. The effect is shown at its full size, which it has in adults.

    Examples
    --------
    >>> generations = bm.fit(data.sel(age=slice(60, 80)), "apc", **QUICK)
    >>> figure = bm.plots.cohorts(generations)
    """
    problem = problem_of(fit)
    some = posterior_of(fit).thinned(1000)
    if not (found := problem.terms_of(Cohort)):
        raise InputError(
            f"the fit of {fit.spec.name} has no cohort effect; that needs some years of annual counts"
        )
    term = found[0]
    ax = s.canvas(ax)
    born = np.arange(np.floor(problem.years[0] - term.ages[-1]), problem.years[-1] - term.ages[0] + 1)
    effect = 100 * np.expm1(some.by_chain(term.by_birth(some, born, np.random.default_rng(0))))
    for index, sex in enumerate(term.sexes):
        s.band(
            ax,
            born,
            xr.DataArray(effect[:, :, index], dims=(*SAMPLE, "born")),
            s.sex_style(sex),
            sex.capitalize(),
        )
    ax.axhline(0, color="0.5", linewidth=1)
    return s.finish(ax, "Cohort effect, with 90% bands", "Year of birth", "Change in mortality, %", fit)


@public_plot
def age_at_death(
    data: xr.Dataset,
    projection: xr.Dataset | None = None,
    sex: str | None = None,
    ages: Sequence[int] = (0, 20, 40, 60, 80),
    ax: Axes | None = None,
) -> Figure:
    """Draw the expected age at death of those who have reached each age.

    Parameters
    ----------
    projection : xarray.Dataset, optional
        Carries the lines on, with 90% bands.
    ages : list of int
        The ages reached. Each gets a line.

    Examples
    --------
    >>> figure = bm.plots.age_at_death(data, future, sex="male")
    """
    expectancy = quiet_life_table(checked_tables(data)).ex
    ax = s.canvas(ax)
    sex = s.pick(expectancy, "sex", sex)
    for age, style in zip([age for age in ages if age in expectancy.age], s.styles(), strict=False):
        past = (age + expectancy.sel(sex=sex, age=age)).dropna("epoch")
        ax.plot(past.year, past, **style, markersize=3, markerfacecolor="none", label=f"At age {age}")
        if projection is not None:
            s.band(ax, projection.year, age + projection.ex.sel(sex=sex, age=age), style, "")
    s.whole_years(ax)
    return s.finish(ax, f"Expected age at death: {sex}", "Year", "Age", projection)
