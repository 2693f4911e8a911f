"""Open a source with the user's meanings in place, and choose the tables that they apply to."""

from collections.abc import Sequence

import xarray as xr

from bayes_mortality.readers.files.sheet import STATED, Sheet
from bayes_mortality.readers.files.sources import Source, open_sheets
from bayes_mortality.readers.layout.blocks import Block, blocks
from bayes_mortality.readers.layout.headers import find_header
from bayes_mortality.readers.layout.preparing import prepared
from bayes_mortality.readers.layout.profile import first_data_row
from bayes_mortality.readers.stated import Stated


def open_prepared(
    source: Source, wanted: Sequence[str], stated: Stated, is_scale: bool = False, encoding: str | None = None
) -> list[Sheet]:
    def has_heading(sheet: Sheet) -> bool:
        return bool(find_header(prepared(sheet, Stated(stated.columns, stated.labels), is_scale)))

    sheets = open_sheets(source, wanted, has_heading, is_scale, encoding)
    is_ours = isinstance(source, xr.Dataset) and "epoch" in source.coords
    return sheets if is_ours else [prepared(sheet, stated, is_scale) for sheet in sheets]


def stated_blocks(sheets: list[Sheet]) -> dict[int, list[Block]]:
    """By each sheet's id. Where the user named the rates in some sheets, the others are not read."""

    def names_rates(sheet: Sheet) -> bool:
        headings = (cell for row in range(first_data_row(sheet) or 0) for cell in sheet.rows[row])
        return any(
            STATED in str(cell) and not {"deaths", "exposure"} & set(cell.split()) for cell in headings
        )

    named = [sheet for sheet in sheets if sheet.given_headings and names_rates(sheet)]
    chosen = {id(sheet) for sheet in named or sheets}
    return {id(sheet): list(blocks(sheet)) if id(sheet) in chosen else [] for sheet in sheets}
