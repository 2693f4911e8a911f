"""Improvement scales: yearly falls in mortality by age, and perhaps by year and sex."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.blocks import Block, blocks
from bayes_mortality.readers.numbers import parse_columns
from bayes_mortality.readers.quantities import labels
from bayes_mortality.readers.records import labels_by_row
from bayes_mortality.readers.sheet import source_names
from bayes_mortality.readers.sources import Source, open_sheets

LARGEST_FALL = 0.5
_KEYS = ["sex", "year", "age"]


def read_scale(source: Source) -> xr.DataArray:
    """On age, with sex and year if the file has them."""
    sheets = open_sheets(source, [], is_scale=True)
    pieces = [piece for sheet in sheets for block in blocks(sheet) for piece in _records(block)]
    if not pieces:
        raise InputError(
            f"{source_names(sheets)}: no scale found; it needs ages down the rows, "
            "and years across or a column headed improvement"
        )
    table = pd.concat(pieces).dropna(subset="value").dropna(axis=1, how="all").drop_duplicates()
    keys = [key for key in _KEYS if key in table]
    if (repeated := table[table.duplicated(keys)]).size:
        place = ", ".join(f"{key} {repeated[key].iloc[0]}" for key in keys)
        raise InputError(f"{source_names(sheets)}: there are two different rates for {place}")
    return table.set_index(keys).value.to_xarray()


def _records(block: Block) -> list[pd.DataFrame]:
    named = [
        own
        for own in block.header.columns
        if own.period or own.sex or own.age or "improv" in v.words(own.heading)
    ]
    columns, by_row = (
        named or block.header.columns[:1] * (len(block.header.columns) == 1),
        labels_by_row(block),
    )
    if not columns:
        return []
    values = parse_columns(block.sheet, block.rows, [column.index for column in columns], None)
    titled, pieces = next(filter(None, map(v.sex_named, labels(block))), None), []
    for column, own in zip(columns, values.T, strict=True):
        own = own / (
            1
            if "%" in v.text(block.sheet.cell(block.rows[0], column.index))
            else v.scale_named(column.heading) or 1
        )
        if (large := np.abs(own) > LARGEST_FALL).any():
            cause = f"an improvement of {own[large][0]:g} a year is not a fraction, such as 0.015 for 1.5%"
            raise block.sheet.error(block.rows[large][0], column.index, cause)
        age, period = (
            np.asarray(by_row.get("age", column.age), dtype=float),
            column.period or by_row.get("period", [np.nan]),
        )
        # A closed group's rate holds from its last age down, as in "20 and under".
        last_age = np.where(
            (age[..., 0] == 0) & (age[..., 1] > 4) & np.isfinite(age[..., 1]), age[..., 1], age[..., 0]
        ).astype(int)
        sex = np.asarray(by_row["sex"]) if "sex" in by_row else column.sex or titled
        pieces.append(
            pd.DataFrame(
                {"value": own, "sex": sex, "year": np.asarray(period)[..., 0][()], "age": last_age[()]}
            )
        )
    return pieces
