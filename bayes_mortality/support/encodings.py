"""Text in the encodings that editors and spreadsheets save."""

from bs4 import UnicodeDammit

from bayes_mortality.errors import InputError

# Unless a file has a byte-order mark, the first of these that fits it. The last fits any.
_USUAL = ("utf-8", "cp1252", "cp932", "latin-1")


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    try:
        if encoding is None:
            text = UnicodeDammit(content, user_encodings=_USUAL).unicode_markup or ""
        else:
            text = content.decode(encoding)
    except (LookupError, TypeError):
        raise InputError(f"encoding must name one, such as cp1251 or shift_jis, not {encoding!r}") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{source}, line {line}: is not text in the encoding {encoding}") from None
    if "\0" in text:
        raise InputError(
            f"{source}: is not text or an Excel workbook, or it is damaged or cut short. If it is UTF-16 "
            "with no byte-order mark, give its encoding"
        )
    return text.lstrip("\ufeff").rstrip("\x1a")
