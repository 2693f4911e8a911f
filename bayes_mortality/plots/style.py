"""What all the plots share. Series differ by line and marker, never by colour alone."""

import itertools
from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bayes_mortality.errors import InputError
from bayes_mortality.plots.fonts import add_fallbacks
from bayes_mortality.projection.summaries import interval
from bayes_mortality.tables.grid import POPULATION
from bayes_mortality.tables.intervals import widths

# Okabe and Ito's palette.
_COLOURS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00")
_LINES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MARKERS = "os^Dv*"
RATE_LABEL = "Probability of death, qx"


type Style = dict[str, Any]  # keywords of Matplotlib


def styles() -> Iterator[Style]:
    return itertools.cycle(
        {"color": c, "linestyle": line, "marker": m}
        for c, line, m in zip(_COLOURS, _LINES, _MARKERS, strict=True)
    )


def sex_style(sex: str) -> Style:
    return next(itertools.islice(styles(), ("male", "female", "total").index(sex), None))


def canvas(ax: Axes | None, **options: object) -> Axes:
    return ax or plt.subplots(figsize=(5.6, 4.0), layout="constrained", subplot_kw=options)[1]


def finish(
    ax: Axes, title: str, xlabel: str, ylabel: str, source: object = None, legend: bool = True
) -> Figure:
    """`source` is the fit or dataset that was drawn; an approximate one is marked in the title."""
    attrs = getattr(getattr(source, "idata", source), "attrs", {})
    ax.set_title(literal(title) + " (approximate)" * (attrs.get("method") == "laplace"), fontsize=10.5)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.grid(alpha=0.25)
        ax.legend(fontsize=8, handlelength=3)
    figure = ax.get_figure(root=True)
    assert figure is not None
    add_fallbacks(ax)
    return figure


def whole_years(ax: Axes) -> None:
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))


def literal(text: object) -> str:
    """Keep Matplotlib from reading a label as mathematics, or hiding it for a leading underscore."""
    return str(text).replace("$", r"\$").replace("_", " ")


def band(
    ax: Axes,
    x: ArrayLike,
    draws: xr.DataArray,
    style: Style,
    label: str,
    probs: tuple[float, ...] = (0.9,),
) -> None:
    for prob in probs:
        bounds = interval(draws, prob)
        ax.fill_between(x, bounds["lower"], bounds["upper"], color=style["color"], alpha=0.16, linewidth=0)
    for edge in ("lower", "upper"):  # outlined, so that overlapping bands can be told apart in grey
        ax.plot(x, bounds[edge], color=style["color"], linestyle=style["linestyle"], linewidth=0.5)
    ax.plot(x, bounds["median"], color=style["color"], linestyle=style["linestyle"], label=label)


def points(
    ax: Axes, x: ArrayLike, y: ArrayLike, style: Style, label: str | None = None, size: float = 3.5
) -> None:
    ax.plot(
        x,
        y,
        linestyle="none",
        marker=style["marker"],
        color=style["color"],
        markerfacecolor="none",
        markersize=size,
        label=label,
    )


def pick(data: xr.Dataset | xr.DataArray, dim: str, wanted: Any) -> Any:
    """The wanted label, or by default the last one."""
    if POPULATION in data.dims and dim == "sex":
        raise InputError("this plot draws one population; select it, as with .sel(population=...)")
    labels = data[dim].values
    if wanted is not None and (np.ndim(wanted) or wanted not in labels.tolist()):
        shown = labels if len(labels) < 9 else [*labels[:3], "...", labels[-1]]
        raise InputError(f"there is no {dim} {wanted!r}; choose from {', '.join(map(str, shown))}")
    return labels[-1] if wanted is None else wanted


def spread_out(labels: np.ndarray, count: int) -> np.ndarray:
    return labels[np.unique(np.linspace(0, len(labels) - 1, count).round().astype(int))]


def yearly_qx(data: xr.Dataset) -> xr.DataArray:
    """Rates for a log axis. An age group shows the one-year rate with the same survival."""
    yearly = 1 - (1 - data.qx) ** (1 / widths(data))
    return yearly.where(yearly > 0).transpose(*data.qx.dims)


def middle_age(table: xr.Dataset) -> xr.DataArray:
    return table.age + ((widths(table) - 1) / 2).where(np.isfinite, 0)


def beside(index: int, count: int, places: int) -> tuple[np.ndarray, float]:
    """Where one of several bars stands at each place, and its width."""
    width = 0.8 / count
    return np.arange(places) + width * (index - (count - 1) / 2), width


def bar_style(sex: str) -> Style:
    return {"color": sex_style(sex or "male")["color"], "alpha": 0.6, "hatch": "//" * (sex == "female")}


def reach(bounds: xr.Dataset) -> np.ndarray:
    """From the medians to the ends of their intervals, as error bars take it."""
    return np.abs(np.array([bounds["lower"], bounds["upper"]]) - np.asarray(bounds["median"]))
