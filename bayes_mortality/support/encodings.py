"""Text in the encodings that editors and spreadsheets save."""

import codecs
from contextlib import suppress

from bayes_mortality.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OR_WESTERN = "bayes_mortality.western"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Numbers and headings are alike in the Western code pages, so a wrong guess can only garble a name."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_OR_WESTERN, _as_western)


def decode(content: bytes, source: str) -> str:
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    head = content[:400]
    if not encodings and head.count(0) > len(head) / 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    with suppress(UnicodeDecodeError):
        decoded = content.decode(encodings[0]) if encodings else content.decode("utf-8", _OR_WESTERN)
        if "\0" not in decoded:
            return decoded.lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"{source}: is not text or an Excel workbook, or it is damaged or cut short")
