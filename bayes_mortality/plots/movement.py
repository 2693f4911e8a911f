"""The steps from an old basis to a new one."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_mortality.errors import InputError
from bayes_mortality.plots import style as s
from bayes_mortality.plots.docstrings import public_plot


@public_plot
def movement(moved: xr.Dataset, age: float | None = None, ax: Axes | None = None) -> Figure:
    """Draw a waterfall from the old value to the new, for each sex.

    Parameters
    ----------
    moved : xarray.Dataset
        From `bayes_mortality.movement`.
    age : float, optional
        If it has several. By default the first.

    Examples
    --------
    >>> figure = bm.plots.movement(bm.movement(fit, fit, new_basis={"improvement": 0.01}))
    """
    if not isinstance(moved, xr.Dataset) or "part" not in moved:
        raise InputError("this plot needs the result of movement")
    moved = moved.expand_dims([dim for dim in ("sex", "age") if dim not in moved.dims])
    s.pick(moved, "sex", None)  # refuses several populations
    age = moved.age.item(0) if age is None else s.pick(moved, "age", age)
    ax = s.canvas(ax)
    for index, sex in enumerate(moved.sex.values):
        own = moved.sel(sex=sex, age=age)
        heights = np.r_[own.part, own.change]
        reached = own.part.values.cumsum()
        places, width = s.beside(index, moved.sizes["sex"], len(heights))
        style = s.bar_style(sex)
        label = f"{sex.capitalize()}: from {own.old.item():.2f} to {own.new.item():.2f}"
        bars = ax.bar(places, heights, width, np.r_[0, reached[:-1], 0], label=label, **style)
        ax.bar_label(bars, [f"{height:+z.2f}" for height in heights], fontsize=8, padding=2)
        ax.hlines(
            reached, places[:-1] + width / 2, places[1:] - width / 2, style["color"], ":", linewidth=0.8
        )
    ax.set_xticks(range(len(heights)), [*map(str.capitalize, moved.step.values), "Whole change"])
    ax.axhline(0, color="0.5", linewidth=1)
    ax.use_sticky_edges = False
    ax.margins(y=0.25)
    title = f"{moved.change.long_name.partition(':')[0]} at {age:g} in {moved.year.item()}: why it moved"
    return s.finish(ax, title, "", f"Change, in {moved.change.units}", moved)
