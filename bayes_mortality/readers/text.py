"""Delimited and space-padded text, in the encodings that editors and spreadsheets save."""

import codecs
import csv
import io
import re

from bayes_mortality.errors import InputError
from bayes_mortality.readers.headers import find_header
from bayes_mortality.readers.sheet import Sheet
from bayes_mortality.support import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ",;\t| "
_SNIFFED_LINES = 150


def decode(content: bytes, source: str) -> str:
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    head = content[:400]
    if not encodings and head.count(0) > len(head) / 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    # Numbers and headings are alike in the Western code pages, so the last guess can only garble a title.
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            decoded = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in decoded:
            return decoded
    raise InputError(f"{source}: is not text or an Excel workbook, or it is damaged or cut short")


def text_sheet(decoded: str, source: str) -> Sheet:
    decoded = re.sub("\r+\n|\r", "\n", decoded)
    if sum(decoded.count(mark) for mark in ",;\t|\n") > limits.SHEET_CELLS:
        raise InputError(f"{source}: has more cells than the limit of {limits.SHEET_CELLS:,}")
    head = "\n".join(decoded.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES])
    if re.search(r"(?im)^\W*table name:", head) and re.search(r"(?im)^\W*table identity:", head):
        return _split(decoded, source, max(",;\t", key=head.split("\n")[1].count))
    for separator in _SEPARATORS:
        if find_header(_split(head, source, separator, strict=False), 0):
            return _split(decoded, source, separator)
    return _split(decoded, source, max(_SEPARATORS[:-1], key=head.count))


def _split(decoded: str, source: str, separator: str, strict: bool = True) -> Sheet:
    ends_cleanly = decoded.rstrip(" \t").endswith("\n")
    if separator == " ":
        rows = [line.split() for line in decoded.split("\n")]
        return Sheet(source, rows, "", separator, range(1, len(rows) + 1), ends_cleanly)
    reader = csv.reader(io.StringIO(decoded), delimiter=separator, skipinitialspace=True)
    rows, lines, next_line = [], [], 1
    try:
        for row in reader:
            if strict and any(cell.count("\n") > 3 and re.search(r"\d\n+$", cell) for cell in row):
                raise csv.Error("a quotation mark is never closed")
            rows.append(row)
            lines.append(next_line)
            next_line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{source}, line {next_line}: cannot be split into cells: {error}") from None
    return Sheet(source, rows, "", separator, lines, ends_cleanly)
