"""Open any source as sheets. The content decides the format, whatever the file is called."""

import fnmatch
import os
import re
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError, warn
from bayes_mortality.lifetable.counts import reconciled
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files import soa
from bayes_mortality.readers.files.packed import is_parquet, parquet_frame, unpacked
from bayes_mortality.readers.files.plain import age_labels, to_plain
from bayes_mortality.readers.files.sheet import Columns, Sheet, option, source_names
from bayes_mortality.readers.files.text import text_sheet
from bayes_mortality.readers.files.workbook import is_workbook, workbook_sheets
from bayes_mortality.readers.layout.headers import find_header
from bayes_mortality.support import limits
from bayes_mortality.support.encodings import decode
from bayes_mortality.tables.grid import DIMS, POPULATION, on_grid

type Source = str | os.PathLike[str] | pd.DataFrame | xr.Dataset | xr.DataArray

_KNOWN_BINARY = b"PK", b"PAR1", b"\xd0\xcf", b"\xff\xfe", b"\xfe\xff"
# Western words seldom have three accented letters or signs running, or the pairs that UTF-8 leaves.
_GARBLED = re.compile("[\x80-\x9f\xa1-\xff]{3}|\xc3[\xa1-\xbf]")
_SEARCHED_CHARACTERS = 200_000


def open_sheets(
    source: Source,
    wanted: Sequence[str],
    has_heading: Callable[[Sheet], object] = find_header,
    is_scale: bool = False,
    encoding: str | None = None,
) -> list[Sheet]:
    """`has_heading` tells which separator makes sense of a text file."""
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "value")
    if isinstance(source, xr.Dataset):
        source = reconciled(source)
        is_ours = "qx" in source and {"sex", "age", "year_start", "year_end", "epoch"} <= set(source.coords)
        is_ours = is_ours and set(source.dims) <= {POPULATION, *DIMS}
        return [_frame_sheet(to_plain(on_grid(source)) if is_ours else _rows(source), "the Dataset")]
    if isinstance(source, pd.DataFrame):
        return [_frame_sheet(source, "the DataFrame")]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"cannot read a {type(source).__name__}; give a path, a DataFrame or a Dataset")
    files = unpacked(_content(Path(source)), os.fspath(source))
    # An archive's other members, such as a licence or a PDF, are reported as holding no table.
    is_other = {
        name: len(files) > 1 and b"\0" in packed[:9999] and not packed.startswith(_KNOWN_BINARY)
        for name, packed in files.items()
    }
    return [
        sheet
        for name, content in files.items()
        for sheet in (
            [Sheet(name, [])]
            if is_other[name] or (len(files) > 1 and not content.strip())
            else _file_sheets(content, name, wanted, has_heading, is_scale, encoding)
        )
    ]


def _rows(data: xr.Dataset) -> pd.DataFrame:
    """Of a Dataset that lacks some of our labels. Its ages keep their widths."""
    rows = data.to_dataframe()
    if "width" not in data.coords or "age" not in data.dims:
        return rows
    rows = rows.reset_index().dropna(subset="width")
    return rows.assign(age=age_labels(rows.age, rows.width)).drop(columns="width")


def sheet_names(sheet: str | int | Sequence[str] | None) -> list[str]:
    if sheet is None:
        return []
    return [str(sheet)] if isinstance(sheet, str | int) else list(map(str, sheet))


def refuse_idle_sheets(opened: list[Sheet], wanted: Sequence[str]) -> None:
    if wanted and not any(sheet.name or sheet.is_numbered for sheet in opened):
        raise InputError(f"{source_names(opened)}: it has no sheets to choose from, so leave sheet out")


def _file_sheets(
    content: bytes,
    name: str,
    wanted: Sequence[str],
    has_heading: Callable[[Sheet], object],
    is_scale: bool,
    encoding: str | None,
) -> list[Sheet]:
    if is_workbook(content):
        return _chosen(_dated(workbook_sheets(content, name)), wanted, name)
    if is_parquet(content):
        return [_frame_sheet(parquet_frame(content, name), name)]
    decoded = decode(content, name, encoding)
    if not (opening := decoded[:9999].lstrip()):
        raise InputError(f"{name}: the file is empty")
    if re.match(r"<[?!A-Za-z]", opening):
        tables = soa.xtbml_tables(decoded, name)
    elif soa.is_soa_csv(sheet := text_sheet(decoded, name, has_heading)):
        tables = soa.csv_tables(sheet)
    else:
        if encoding is None and _GARBLED.search(decoded, endpos=_SEARCHED_CHARACTERS):  # before any refusal
            warn(f"{name}: its letters look garbled. If so, give {option('encoding')}.")
        return [sheet]
    return [table.sheet(tables, is_scale) for table in _chosen(tables, wanted, name)]


def _dated(sheets: list[Sheet]) -> list[Sheet]:
    """A sheet called 2012 may hold the table for 2010-12. Then each has a period of its own in its title."""
    titled = {}
    for sheet in sheets:
        titles = (v.period_named(" ".join(map(v.text, row))) for row in islice(sheet.rows, 3))
        if (named := v.parse_period(sheet.name)) and (period := next(filter(None, titles), None)):
            titled[sheet.name] = period if period[0] <= named[0] == named[1] <= period[1] else None
    if len(titled) > 1 and None not in titled.values() and len(set(titled.values())) == len(titled):
        for sheet in sheets:
            sheet.name_is_a_date = sheet.name not in titled
    return sheets


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limits.FILE_BYTES
            content = b"" if too_large else file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if too_large or len(content) > limits.FILE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {limits.FILE_BYTES // 10**6} MB")
    return content


def _chosen(sheets: list[Any], wanted: Sequence[str], source: str) -> list[Any]:
    """Each wanted name is a sheet's whole name, or else its start, or a pattern with *."""
    chosen = set()
    for pattern in (name.casefold() for name in wanted):
        names = [sheet.name for sheet in sheets if sheet.name.casefold() == pattern]
        names = names or [
            sheet.name for sheet in sheets if fnmatch.fnmatchcase(sheet.name.casefold(), f"{pattern}*")
        ]
        if not names:
            raise InputError(
                f"{source}: has no sheet {pattern!r}; it has {', '.join(s.name for s in sheets)}"
            )
        chosen.update(names)
    return [sheet for sheet in sheets if sheet.name in chosen or not wanted]


def _frame_sheet(frame: pd.DataFrame, source: str) -> Sheet:
    labels = frame.index
    # An unnamed index holds the ages when every column is a year.
    if any(frame.index.names) or all(str(name)[:1].isdigit() for name in frame.columns):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    depth = frame.columns.nlevels
    columns = []
    for index in range(frame.shape[1]):
        try:
            codes, values = pd.factorize(frame.iloc[:, index])
        except TypeError:
            codes, values = pd.factorize(frame.iloc[:, index].astype(str))
        headings = [frame.columns.get_level_values(level)[index] for level in range(depth)]
        cells = np.empty(depth + 1 + len(values), dtype=object)
        cells[:] = [*headings, "", *values.tolist()]
        columns.append((np.r_[np.arange(depth), codes + depth + 1], cells))
    if not columns:
        raise InputError(f"{source}: has no columns")
    return Sheet(
        source,
        Columns(columns),
        places=lambda row: "the column names" if row < depth else f"index {labels[row - depth]}",
    )
