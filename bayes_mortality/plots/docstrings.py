"""What the docstrings of all the plots say alike."""

import inspect
import re
from collections.abc import Callable

_USUAL = {
    "fit": "Fit\n    From `fit` or `load`.",
    "data": "xarray.Dataset\n    Tables, from `read` or `load_elt`.",
    "projection": "xarray.Dataset\n    From `Fit.project`.",
    "backtest": "xarray.Dataset\n    From `backtest`.",
    "sex": 'str, optional\n    By default the last that the data have, which is "male" if they have both.',
    "ax": "matplotlib.axes.Axes, optional\n    The axes to draw on. By default a new figure is made.",
}
_PARAMETERS = "Parameters\n----------\n"
_RETURNS = "Returns\n-------\nmatplotlib.figure.Figure\n"


def public_plot[Function: Callable](plot: Function) -> Function:
    """Complete a plot's docstring with its result, and with the usual parameters that it leaves out."""
    text, heading, examples = (inspect.getdoc(plot) or "").partition("Examples\n")
    summary, _, own = text.partition(_PARAMETERS)
    entries = {name: f"{name} : {words}\n" for name, words in _USUAL.items()}
    for entry, names in re.findall(r"^((\S.*?) : .*\n(?: .*\n)+)", own, re.MULTILINE):
        entries |= dict.fromkeys(names.split(", "), entry)
    in_order = dict.fromkeys(entries.get(name, "") for name in inspect.signature(plot).parameters)
    plot.__doc__ = f"{summary}{_PARAMETERS}{''.join(in_order)}\n{_RETURNS}\n{heading}{examples}"
    return plot
