"""Delimited and space-padded text."""

import csv
import io
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.readers.files.sheet import Columns, Sheet
from bayes_mortality.support import limits

_SEPARATORS = ",;\t| "
_SNIFFED_LINES = 150
_SNIFFED_CHARACTERS = 1_000_000
_LARGE = 3_000_000
_MOST_SHORT_ROWS = 5000
_QUOTED = re.compile(r'"[^"]*"|\S+')


def text_sheet(decoded: str, source: str, has_heading: Callable[[Sheet], Any]) -> Sheet:
    decoded = re.sub("\r+\n|\r", "\n", decoded) if "\r" in decoded else decoded
    if sum(decoded.count(mark) for mark in ",;\t|\n") > limits.SHEET_CELLS:
        raise InputError(f"{source}: has more cells than the limit of {limits.SHEET_CELLS:,}")
    if declared := re.match(r'"?sep ?= ?([^\w\s]|\t)"?[,;\t ]*(?=\n)', decoded, re.IGNORECASE):
        return _split(decoded[declared.end() :], source, declared[1])
    head = "\n".join(decoded[:_SNIFFED_CHARACTERS].split("\n")[:_SNIFFED_LINES])
    if re.search(r"(?im)^\W*table name:", head) and re.search(r"(?im)^\W*table identity:", head):
        return _split(decoded, source, max(",;\t", key=head.split("\n")[1].count))
    if re.match(r"\w+(,\w+)+\\(?i:time)\w*\t", head):
        # Eurostat's TSV packs its labels into the first column, with commas between them.
        return _split(re.sub(r"\\\w+", "", decoded, count=1).replace(",", "\t"), source, "\t")
    for separator in _SEPARATORS:
        if has_heading(_split(head, source, separator, strict=False)):
            return _split(decoded, source, separator)
    return _split(decoded, source, max(_SEPARATORS[:-1], key=head.count))


def _split(decoded: str, source: str, separator: str, strict: bool = True) -> Sheet:
    ends_cleanly = decoded[-1000:].rstrip(" \t").endswith("\n")
    if separator == " ":
        rows = [_QUOTED.findall(line) if '"' in line else line.split() for line in decoded.split("\n")]
        return Sheet(source, rows, "", separator, range(1, len(rows) + 1), ends_cleanly)
    if len(decoded) > _LARGE and (columns := _regular_columns(decoded, separator)):
        return Sheet(source, columns, "", separator, range(1, len(columns) + 1), ends_cleanly)
    reader = csv.reader(io.StringIO(decoded), delimiter=separator, skipinitialspace=True)
    rows = []
    lines = []
    next_line = 1
    try:
        for row in reader:
            if strict and reader.line_num > next_line + 3 and any(re.search(r"\d\n+$", cell) for cell in row):
                raise csv.Error("a quotation mark is never closed")
            rows.append(row)
            lines.append(next_line)
            next_line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{source}, line {next_line}: cannot be split into cells: {error}") from None
    return Sheet(source, rows, "", separator, lines, ends_cleanly)


def _regular_columns(decoded: str, separator: str) -> Columns | None:
    """Arrow splits a large file in little time and memory. Short rows, such as titles, are padded."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    width = max(
        map(len, csv.reader(decoded[:_SNIFFED_CHARACTERS].split("\n")[:_SNIFFED_LINES], delimiter=separator))
    )
    names = [str(index) for index in range(width)]
    short = dict[int, list[str]]()

    def keep_short(row: Any) -> str:
        short[row.number - 1] = next(csv.reader([row.text], delimiter=separator))
        return "skip" if row.actual_columns < width and len(short) < _MOST_SHORT_ROWS else "error"

    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(decoded.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, invalid_row_handler=keep_short
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except (pa.ArrowException, csv.Error):
        return None
    if len(table) + len(short) - 1 in short and not decoded.endswith("\n"):
        return None  # it may be cut short, which the slow way finds out
    columns = []
    places = np.array(sorted(short), dtype=int) - np.arange(len(short))
    for index, column in enumerate(table.columns):
        coded = column.combine_chunks().dictionary_encode()
        extra = [(row + [""] * width)[index] for _, row in sorted(short.items())]
        codes = np.insert(coded.indices.to_numpy(), places, len(coded.dictionary) + np.arange(len(extra)))
        columns.append((codes, np.array([*coded.dictionary.to_pylist(), *extra], dtype=object)))
    return Columns(columns)
