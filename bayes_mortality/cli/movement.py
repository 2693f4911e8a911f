"""The command that says why a value has moved from one basis to another."""

from argparse import Namespace

import matplotlib.pyplot as plt
import pandas as pd

import bayes_mortality as bm
from bayes_mortality.cli.options import interest_of
from bayes_mortality.cli.outputs import chart_beside
from bayes_mortality.errors import note
from bayes_mortality.output.export import export_suffix
from bayes_mortality.projection.assumed import ASSUMED
from bayes_mortality.support.files import together
from bayes_mortality.tables.grid import POPULATION


def movement(args: Namespace) -> None:
    export_suffix(args.out)
    old, new = map(bm.load, args.fits)
    bases = [_basis(args, which) for which in ("old", "new")]
    moved = bm.movement(old, new, args.age, args.year, interest_of(args), *bases)
    chart = chart_beside(args.out)
    drawn = moved.isel({POPULATION: 0}, missing_dims="ignore")
    if POPULATION in moved.dims:
        note(f"The chart is of {drawn.population.item()} alone.")
    with together() as scratch_for:
        bm.export(moved, scratch_for(args.out))
        figure = bm.plots.movement(drawn)
        figure.savefig(scratch_for(chart), dpi=150)
        plt.close(figure)
    steps = {step: moved.part.sel(step=step) for step in moved.step.values}
    columns = {"old": moved.old, **steps, "new": moved.new, "change": moved.change}
    table = pd.DataFrame({name: values.to_series() for name, values in columns.items()})
    print(moved.attrs["terms"], table.to_string(float_format="{:z.3f}".format), sep="\n")
    print("", moved.attrs["basis"], moved.attrs["sampling"], f"Saved {args.out} and {chart}", sep="\n")


def _basis(args: Namespace, which: str) -> dict[str, object]:
    assumed = {name: getattr(args, f"{which}_{name}") for name in ASSUMED}
    return assumed | {"quantile": getattr(args, f"{which}_longevity_quantile")}
