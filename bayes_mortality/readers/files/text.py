"""Delimited and space-padded text."""

import re
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from bayes_mortality.errors import InputError
from bayes_mortality.readers.files.sheet import Columns, Sheet, check_cells
from bayes_mortality.support import limits

_SEPARATORS = ",;\t| "
_SNIFFED_LINES = 150
_SNIFFED_CHARACTERS = 1_000_000
_LARGE = 3_000_000
_MOST_SHORT_ROWS = 5000
_QUOTED = re.compile(r'"[^"]*"|\S+')
# A cell that runs to the end of a row of numbers, or on and on.
_SWALLOWED_ROWS = re.compile(r"\d\n+$|.{131072}", re.DOTALL)


def text_sheet(decoded: str, source: str, has_heading: Callable[[Sheet], Any]) -> Sheet:
    decoded = re.sub("\r+\n|\r", "\n", decoded) if "\r" in decoded else decoded
    check_cells(sum(decoded.count(mark) for mark in ",;\t|\n"), source)
    if declared := re.match(r'"?sep ?= ?([^\w\s]|\t)"?[,;\t ]*(?=\n)', decoded, re.IGNORECASE):
        return _split(decoded[declared.end() :], source, declared[1])
    head = _head(decoded)
    if re.search(r"(?im)^\W*table name:", head) and re.search(r"(?im)^\W*table identity:", head):
        return _split(decoded, source, max(",;\t", key=head.split("\n")[1].count))
    if re.match(r"\w+(,\w+)+\\(?i:time)\w*\t", head):
        # Eurostat's TSV packs its labels into the first column, with commas between them.
        return _split(re.sub(r"\\\w+", "", decoded, count=1).replace(",", "\t"), source, "\t")
    for separator in _SEPARATORS:
        if has_heading(_split(head, source, separator, strict=False)):
            return _split(decoded, source, separator)
    return _split(decoded, source, max(_SEPARATORS[:-1], key=head.count))


def _head(decoded: str) -> str:
    return "\n".join(decoded[:_SNIFFED_CHARACTERS].split("\n")[:_SNIFFED_LINES])


def _split(decoded: str, source: str, separator: str, strict: bool = True) -> Sheet:
    ends_cleanly = decoded[-1000:].rstrip(" \t").endswith("\n")
    if separator == " ":
        rows = [_QUOTED.findall(line) if '"' in line else line.split() for line in decoded.split("\n")]
        return Sheet(source, rows, "", separator, range(1, len(rows) + 1), ends_cleanly)
    # Arrow would take a quotation mark after a space for a part of the cell.
    if ' "' in decoded and re.search(f'[\n{re.escape(separator)}] +"', decoded):
        decoded = re.sub(f'(?<![^\n{re.escape(separator)}]) *("[^"]*")', r"\1", decoded)
    try:
        if len(decoded) > _LARGE and (columns := _regular_columns(decoded, separator)):
            return Sheet(source, columns, "", separator, range(1, len(columns) + 1), ends_cleanly)
        rows = _rows(decoded, separator)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    lines = list(accumulate((1 + "".join(row).count("\n") for row in rows), initial=1))
    for row, line, next_line in zip(rows, lines, lines[1:], strict=False):
        if strict and next_line > line + 3 and any(map(_SWALLOWED_ROWS.search, row)):
            cause = "cannot be split into cells: a quotation mark is never closed"
            raise InputError(f"{source}, line {line}: {cause}")
    return Sheet(source, rows, "", separator, lines[:-1], ends_cleanly)


def _of_width(decoded: str, separator: str, width: int) -> tuple[pa.Table, dict[int, csv.InvalidRow]]:
    """Arrow splits the rows that have so many cells. The others come back unsplit, by their places."""
    if width > limits.SHEET_COLUMNS:
        raise InputError(f"has a row with more cells than the limit of {limits.SHEET_COLUMNS:,}")
    names = [str(index) for index in range(width)]
    others = {}

    def set_aside(row: csv.InvalidRow) -> str:
        others[row.number - 1] = row
        return "skip"

    content = decoded.encode()
    table = csv.read_csv(
        pa.BufferReader(content),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
        csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, invalid_row_handler=set_aside),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    return table, others


def _rows(decoded: str, separator: str) -> list[list[str]]:
    """Each row, with as many cells as it has."""
    lone, others = _of_width(decoded, separator, 1)
    split = {1: ([cell] if cell else [] for cell in lone.column(0).to_pylist())}
    for width in {row.actual_columns for row in others.values()}:
        alike = "".join(f"{row.text}\n" for row in others.values() if row.actual_columns == width)
        columns = _of_width(alike, separator, width)[0].to_pydict().values()
        split[width] = (list(cells) for cells in zip(*columns, strict=True))
    widths = (others[row].actual_columns if row in others else 1 for row in range(len(lone) + len(others)))
    return [next(split[width]) for width in widths]


def _regular_columns(decoded: str, separator: str) -> Columns | None:
    """A large file in little memory, if padding its short rows, such as titles, would hide no fault."""
    width = max(1, *map(len, _rows(_head(decoded), separator)))
    table, short = _of_width(decoded, separator, width)
    count = len(table) + len(short)
    has_long_rows = any(row.actual_columns > width for row in short.values())
    is_cut_short = count - 1 in short and not decoded.endswith("\n")
    spans_lines = count < decoded.count("\n")
    if has_long_rows or is_cut_short or spans_lines or len(short) >= _MOST_SHORT_ROWS:
        return None
    short_rows = _rows("".join(f"{row.text}\n" for row in short.values()), separator) if short else []
    places = np.array(list(short), dtype=int) - np.arange(len(short))
    columns = []
    for index, column in enumerate(table.columns):
        coded = column.combine_chunks().dictionary_encode()
        extra = [(row + [""] * width)[index] for row in short_rows]
        codes = np.insert(coded.indices.to_numpy(), places, len(coded.dictionary) + np.arange(len(extra)))
        columns.append((codes, np.array([*coded.dictionary.to_pylist(), *extra], dtype=object)))
    return Columns(columns)
