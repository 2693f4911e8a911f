"""Excel workbooks, new and old."""

import io
import re
import zipfile
import zlib

from bayes_mortality.errors import InputError
from bayes_mortality.readers.sheet import Sheet
from bayes_mortality.support import limits

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND))


def workbook_sheets(content: bytes, source: str) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        if content.startswith(_ZIP):
            _check_archive(content, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        return [
            Sheet(source, book.get_sheet_by_name(name).to_python(skip_empty_area=False), name)
            for name in names
        ]
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:
        # A panic in the Rust reader is not an Exception.
        expected = CalamineError | zipfile.BadZipFile | zlib.error | EOFError | OSError | RuntimeError
        if not isinstance(error, expected) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{source}: the workbook is damaged, cut short or locked with a password ({error})"
        ) from None


def _check_archive(content: bytes, source: str) -> None:
    """Refuse what would exhaust memory, before the reader allocates it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
            raise InputError(
                f"{source}: unpacks to more than the limit of {limits.UNPACKED_BYTES // 10**6} MB"
            )
        if not any(name.startswith("xl/workbook.xml") for name in archive.namelist()):
            raise InputError(
                f"{source}: is a zip archive and not an xlsx workbook; unpack it, or save it as xlsx"
            )
        cells = 0
        for name in archive.namelist():
            part = archive.read(name)
            if b"<!ENTITY" in part:
                raise InputError(f"{source}, part {name}: declares XML entities, which are not expanded")
            filled = re.findall(rb'<(?:\w+:)?c\s[^>]*?\br=["\']([A-Z]+)(\d+)["\'][^>/]*>', part)
            if filled:
                letters = max({column for column, _ in filled}, key=lambda column: (len(column), column))
                columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
                cells += columns * max(int(row) for _, row in filled)
            if cells > limits.SHEET_CELLS:
                raise InputError(
                    f"{source}, part {name}: spans more than the limit of {limits.SHEET_CELLS:,} cells"
                )
