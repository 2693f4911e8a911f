"""Changes in the law's parameters from table to table."""

import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.fits.years import plain
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.projection.summaries import interval
from bayes_mortality.tables.labels import with_labels


def letters_of(posterior: xr.Dataset) -> xr.DataArray:
    """Draws of A to H, and of any K, on (parameter, chain, draw, sex, epoch)."""
    letters = [letter for letter in "ABCDEFGHK" if letter in posterior]
    return plain(posterior)[letters].drop_vars("first_age").to_dataarray("parameter").drop_attrs()


def changes_of(posterior: xr.Dataset, prob: float) -> xr.Dataset:
    draws = letters_of(posterior)
    if draws.sizes["epoch"] < 2:
        raise InputError("a fit of one table has no changes")
    ratio = (draws / draws.shift(epoch=1)).isel(epoch=slice(1, None))
    bounds = interval(ratio.assign_attrs(long_name="Ratio to the table before"), prob)
    changes = bounds[["median", "lower", "upper"]].assign(
        with_labels((ratio > 1).mean(SAMPLE).to_dataset(name="chance_of_rise"))
    )
    return changes.transpose("parameter", "sex", "epoch")
