"""How the law's parameters go together."""

import numpy as np
from matplotlib.figure import Figure

from bayes_mortality.fits.parameter_table import letters_of
from bayes_mortality.fits.result import Fit
from bayes_mortality.plots import style as s


def correlations(fit: Fit, sex: str) -> Figure:
    """Of the logs of the parameters in the last table. Each square also has its figure, for grey print."""
    draws = letters_of(fit.idata["posterior"].to_dataset()).sel(sex=sex).isel(epoch=-1)
    letters = draws.parameter.values
    matrix = np.corrcoef(np.log(draws.values.reshape(len(letters), -1)))
    ax = s.canvas(None)
    ax.imshow(matrix, cmap="PuOr", vmin=-1, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(matrix):
        colour = "white" if abs(value) > 0.6 else "black"
        ax.text(column, row, f"{round(value, 2) + 0:.2f}", ha="center", va="center", color=colour, fontsize=9)
    ax.set_xticks(range(len(letters)), letters)
    ax.set_yticks(range(len(letters)), letters)
    return s.finish(ax, f"Correlations of the logs: {sex}, {draws.epoch.item()}", "", "", fit)
