"""Excel workbooks, new and old, and OpenDocument spreadsheets."""

import io
import re
import warnings
import zipfile

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from bayes_mortality.errors import InputError
from bayes_mortality.readers.files.packed import DAMAGE, ZIP, check_unpacked
from bayes_mortality.readers.files.sheet import Sheet
from bayes_mortality.support import limits

type Faults = dict[str, dict[tuple[int, int], str]]

NO_STORED_VALUE = "is a formula with no stored value; open the workbook in a spreadsheet and save it again"

_COMPOUND = b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP, _COMPOUND))


def workbook_sheets(content: bytes, source: str) -> list[Sheet]:
    try:
        faults = _check_archive(content, source) if content.startswith(ZIP) else _legacy_faults(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        return [
            Sheet(
                source,
                book.get_sheet_by_name(name).to_python(skip_empty_area=False),
                name,
                faults=faults.get(name, {}),
            )
            for name in names
        ]
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:
        # A panic in the Rust reader is not an Exception.
        if (
            not isinstance(error, (CalamineError, KeyError, TypeError, IndexError, SyntaxError, *DAMAGE))
            and type(error).__name__ != "PanicException"
        ):
            raise
        raise InputError(
            f"{source}: the workbook is damaged, cut short or locked with a password ({error})"
        ) from None


def _check_archive(content: bytes, source: str) -> Faults:
    """Refuse what would exhaust memory, before the reader allocates it, and find the cells with no value."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), source)
        cells = 0
        is_faulty = False
        for name in archive.namelist():
            part = archive.read(name)
            if b"<!ENTITY" in part:
                raise InputError(f"{source}, part {name}: declares XML entities, which are not expanded")
            is_faulty |= bool(re.search(rb'\bt="e"|(</f>|<f\b[^>]*/>)(<v ?/>|<v></v>)?</c>', part))
            cells += _open_document_cells(part) if name == "content.xml" else 0
            filled = re.findall(rb'<(?:\w+:)?c\s[^>]*?\br=["\']([A-Z]+)(\d+)["\'][^>/]*>', part)
            if filled:
                letters = max({column for column, _ in filled}, key=lambda column: (len(column), column))
                columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
                cells += columns * max(int(row) for _, row in filled)
            if cells > limits.SHEET_CELLS:
                raise InputError(
                    f"{source}, part {name}: spans more than the limit of {limits.SHEET_CELLS:,} cells"
                )
    return _faults(content) if is_faulty else {}


def _open_document_cells(part: bytes) -> int:
    """A row or a cell may be marked as repeated any number of times. Blanks at the end cost nothing."""
    total = 0
    for table in part.split(b"<table:table ")[1:]:
        rows = height = width = 0
        for row in table.split(b"<table:table-row")[1:]:
            opening, *cells = re.split(rb"<table:(?:covered-)?table-cell", row)
            rows += _repeats(opening)
            if filled := [index for index, cell in enumerate(cells) if b"value-type" in cell]:
                height = rows
                width = max(width, sum(map(_repeats, cells[: filled[-1] + 1])))
        total += height * width
    return total


def _repeats(element: bytes) -> int:
    return int(match[1]) if (match := re.search(rb'-repeated=["\'](\d+)', element)) else 1


def _faults(content: bytes) -> Faults:
    """The quick reader gives errors, and formulas that were never worked out, as empty cells."""
    from openpyxl import load_workbook

    faults: Faults = {}
    with warnings.catch_warnings(action="ignore"):
        values, formulas = (
            load_workbook(io.BytesIO(content), read_only=True, data_only=flag) for flag in (True, False)
        )
        for shown, written in zip(values.worksheets, formulas.worksheets, strict=True):
            for cells in zip(shown.iter_rows(), written.iter_rows(), strict=True):
                for cell, source in zip(*cells, strict=True):
                    if cell.data_type == "e" or (
                        source.data_type == "f" and cell.value is None and cell.data_type == "n"
                    ):
                        faults.setdefault(shown.title, {})[cell.row - 1, cell.column - 1] = str(
                            cell.value or NO_STORED_VALUE
                        )
    return faults


def _legacy_faults(content: bytes) -> Faults:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
    except Exception as error:  # it has no one kind of error for a damaged file
        raise ValueError(error) from None
    return {
        sheet.name: {
            (row, column): xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#ERROR")
            for row in range(sheet.nrows)
            for column, kind in enumerate(sheet.row_types(row))
            if kind == xlrd.XL_CELL_ERROR
        }
        for sheet in book.sheets()
    }
