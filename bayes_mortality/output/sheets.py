"""Tables as CSV and xlsx. Text that came from a user's file never becomes a formula."""

import io
import re
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError
from bayes_mortality.support.files import FORMAT_VERSION, FilePath, atomic

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# Excel's own limits.
_NOT_IN_A_NAME = re.compile(r"[\\*?:/\[\]']")
_LONGEST_NAME = 31
_MOST_ROWS = 2**20


def write_csv(table: pd.DataFrame, path: FilePath) -> None:
    """Spreadsheets run a cell that starts like a formula, so such text gets a leading apostrophe."""
    table = table.assign(format_version=FORMAT_VERSION)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        formulas = [cell for cell in table[name].unique() if isinstance(cell, str) and _FORMULA.match(cell)]
        if formulas:
            table[name] = table[name].replace({cell: f"'{cell}" for cell in formulas})
    headings = [f"'{name}" if _FORMULA.match(str(name)) else name for name in table]
    with atomic(path) as scratch:
        table.to_csv(scratch, index=False, header=headings)


def write_xlsx(sheets: Mapping[str, pd.DataFrame], path: FilePath) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    def as_cell(sheet: object, value: object) -> object:
        if pd.isna(value) is True:
            return None
        if isinstance(value, Real) and np.isfinite(float(value)):
            return value
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", str(value)))
        cell.data_type = "s"
        return cell

    if (rows := max(map(len, sheets.values()))) >= _MOST_ROWS:
        raise InputError(f"{path}: a sheet cannot hold {rows:,} rows; select a part, or write a .csv")
    book = Workbook(write_only=True)
    content = io.BytesIO()
    with atomic(path) as scratch:
        try:
            for name, table in sheets.items():
                sheet = book.create_sheet(_NOT_IN_A_NAME.sub(" ", name)[:_LONGEST_NAME])
                sheet.freeze_panes = "B2"
                for row in [table.columns, *table.itertuples(index=False)]:
                    sheet.append([as_cell(sheet, value) for value in row])
                sheet.close()
            book.save(content)
        except BaseException:
            # Each sheet is written through a temporary file. Left open, it would fail again in a finaliser.
            for _ in range(2):
                with suppress(Exception):
                    book.worksheets[-1].close()
            raise
        scratch.write_bytes(content.getvalue())
