"""Text in the encodings that editors and spreadsheets save."""

import codecs
import re
from contextlib import suppress

from bayes_mortality.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_JAPANESE = "年齢歳男女性死亡率人口数計県都府道市区以上"
_EAST_ASIAN = {
    "cp932": _JAPANESE,
    "euc_jp": _JAPANESE,
    "gb18030": "年龄岁男女性别死亡率人口数计省市区以上",
    "cp950": "年齡歲男女性別死亡率人口數計縣市區以上",
    "cp949": "연령세남여자성별사망률인구수계시도이상",
}
_SNIFFED = 200_000
_OR_WESTERN = "bayes_mortality.western"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Numbers and headings are alike in the Western code pages, so a wrong guess can only garble a name."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_OR_WESTERN, _as_western)


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    if encoding is not None:
        try:
            return content.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except (LookupError, TypeError):
            raise InputError(
                f"encoding must name one, such as cp1251 or shift_jis, not {encoding!r}"
            ) from None
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{source}, line {line}: is not text in the encoding {encoding}") from None
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    head = content[:400]
    if not encodings and head.count(0) > len(head) / 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    with suppress(UnicodeDecodeError):
        decoded = content.decode(encodings[0]) if encodings else _unmarked(content)
        if "\0" not in decoded:
            return decoded.lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"{source}: is not text or an Excel workbook, or it is damaged or cut short")


def _unmarked(content: bytes) -> str:
    """East Asian encodings share their bytes. The right one gives the characters that such tables use."""
    with suppress(UnicodeDecodeError):
        return content.decode("utf-8")
    counts = {}
    for encoding, usual in _EAST_ASIAN.items():
        text = content[:_SNIFFED].decode(encoding, "replace")
        if "\ufffd" not in text[:-1]:
            counts[encoding] = len(set(usual) & set(text))
    if any(counts.values()):
        with suppress(UnicodeDecodeError):
            return content.decode(max(counts, key=counts.__getitem__))
    return content.decode("utf-8", _OR_WESTERN)


def looks_garbled(text: str) -> bool:
    """Western words seldom have three accented letters or signs running."""
    return bool(re.search("[\u0080-\u00ff]{3}", text[:_SNIFFED].replace("\u00a0", " ")))
