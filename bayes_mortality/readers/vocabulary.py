"""Read sexes, periods, ages and quantities from a cell. The words themselves are in words.toml."""

import html
import math
import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterable
from functools import cache, lru_cache, wraps
from importlib.resources import files

from bayes_mortality.readers.files.sheet import STATED
from bayes_mortality.support import limits

# The first and last years, and 1 or 2 if two years are written as 2015-16 or 2015/16.
type Period = tuple[int, int, int]

_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2015\u2212"), "-")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad\x1a"))
# Footnote marks, which would otherwise turn into digits.
_INVISIBLE |= dict.fromkeys(
    map(ord, "\u00b9\u00b2\u00b3\u2070\u2074\u2075\u2076\u2077\u2078\u2079\u207d\u207e\u2020\u2021")
)
_MARK = re.compile(r"(?<=\S)\s*(\*+|\((\d|[a-w]{1,2})\)|\[(note )?\w{1,2}\])$", re.IGNORECASE)
WORDS: dict[str, dict[str, list[str]]] = tomllib.loads((files(__package__) / "words.toml").read_text("utf-8"))


@cache
def _any(section: str, entry: str) -> str:
    return "(?:" + "|".join(re.sub(r"\((?!\?)", "(?:", pattern) for pattern in WORDS[section][entry]) + ")"


def mentions(label: object, entry: str, section: str = "phrase") -> bool:
    return bool(re.search(rf"\b{_any(section, entry)}\b", words(label)))


def is_word(cell: object, entry: str, section: str = "whole") -> bool:
    return bool(re.fullmatch(_any(section, entry), words(cell)))


def unmarked(plain: str) -> str:
    """Without a footnote mark at the end."""
    return _MARK.sub("", plain)


@lru_cache(maxsize=4096, typed=True)
def text(cell: object) -> str:
    """A cell as plain text: one kind of dash, space and digit, and no quotes that a spreadsheet added."""
    if isinstance(cell, float):
        if math.isnan(cell):
            return ""
        return str(int(cell)) if cell.is_integer() else repr(float(cell))
    plain = "" if cell is None else str(cell)
    plain = html.unescape(plain) if "&" in plain and ";" in plain else plain
    if not plain.isascii():
        plain = unicodedata.normalize("NFKC", plain.translate(_INVISIBLE)).translate(_DASHES)
    plain = " ".join(plain.split()).removeprefix("=")
    # A name may end in a quotation mark of its own.
    return plain if plain[:1].isalpha() else plain.strip("\"' ")


@lru_cache(maxsize=4096, typed=True)
def name(cell: object) -> str:
    """A name as its owner spells it, less only the quotes or the apostrophe that a spreadsheet needs."""
    if not isinstance(cell, str):
        return text(cell)
    bare = re.sub(r"""^=?"([^"]*)"$|^'([^']*)'$|^'(?=\s*[=+\-@])""", r"\1\2", cell.strip())
    return " ".join(bare.split())


@lru_cache(maxsize=4096, typed=True)
def words(cell: object) -> str:
    """Lower-case words without accents or punctuation."""
    spaced = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z][A-Za-z])", " ", text(cell))
    return " ".join(re.findall(r"[a-z]+|\d+", _unaccented(spaced)))


def _unaccented(plain: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", plain.casefold()) if not unicodedata.combining(c))


def _uncoded(cell: object) -> str:
    """SDMX may give a code and its label together, as in F:Females."""
    return re.sub(r"^([A-Z][A-Z\d_-]*): ?[\w<].*", r"\1", unmarked(text(cell)))


def _by_label_or_code[Found](read: Callable[[object], Found | None]) -> Callable[[object], Found | None]:
    """Of "A14: 1-4" or "1: Females" the label is believed, since a code means what its publisher likes."""

    @wraps(read)
    def of_either(cell: object) -> Found | None:
        coded = re.fullmatch(r"([A-Z\d_][A-Z\d_+-]*)(?:: |:(?=[A-Za-z<]))(.+)", text(cell))
        return (coded and (read(coded[2]) or read(coded[1]))) or read(cell)

    return of_either


@lru_cache(maxsize=4096, typed=True)
def sex_named(label: object) -> str | None:
    """The one sex that a title or heading names."""
    found = [sex for sex in WORDS["sex"] if mentions(label, sex, "sex")]
    specific = [sex for sex in found if sex != "total"] or found
    return specific[0] if len(specific) == 1 else None


@_by_label_or_code
def parse_sex(cell: object) -> str | None:
    plain = _uncoded(cell)
    coded = next((sex for sex in WORDS["sex_code"] if is_word(plain, sex, "sex_code")), None)
    is_short = len(words(plain).split()) <= 2 or words(plain).startswith(("tota", "ambos", "les deux"))
    return coded or (
        sex_named(plain) or ("total" if words(plain).startswith("tota") else None) if is_short else None
    )


def sex_codes(cells: Iterable[object], heading: object) -> tuple[Callable[[object], str | None], str]:
    """A reader for one column of sexes, and what it assumes. The meaning of M depends on the other codes."""
    codes = set(map(words, cells))
    if {"h", "m"} <= codes and "female" not in map(parse_sex, codes):  # Spanish or Portuguese
        return (
            lambda cell: "female" if words(cell) == "m" else parse_sex(cell),
            "sex H is read as male and M as female",
        )
    if {"m", "v"} <= codes:  # man and vrouw, or mujer and varón: only the heading's language can tell
        meanings = {"geslacht": {"m": "male", "v": "female"}, "sexo": {"m": "female", "v": "male"}}
        own = meanings.get(words(heading), {})
        return (
            lambda cell: own.get(words(cell)) if words(cell) in ("m", "v") else parse_sex(cell),
            f"sex M is read as {own.get('m')} and V as {own.get('v')}",
        )
    return parse_sex, "sex 1 is read as male and 2 as female" if codes & {"1", "2"} else ""


_PERIOD = r"(\d{4})(?:\s?(-|/|to|_)\s?(\d{4}|\d{2}))?"


def _period(start: str, mark: str | None, end: str | None) -> Period | None:
    """The period that a label's parts give, or None if it is not a likely one."""
    first = int(start)
    end = end or start
    last = int(end) if len(end) == 4 else first + (int(end) - first) % 100
    split = 0
    if last == first + 1:
        split = 2 if mark == "/" else int(len(end) == 2)
    return (
        (first, last, split)
        if limits.FIRST_YEAR <= first <= last <= min(first + 50, limits.LAST_YEAR)
        else None
    )


@_by_label_or_code
def parse_period(cell: object) -> Period | None:
    plain = unmarked(text(cell)).casefold()
    if re.fullmatch(r"[12]([.,]\d+)?e\+?0*3", plain):  # a spreadsheet's scientific format
        plain = text(round(float(plain.replace(",", ".")), 6))
    plain = re.sub(r"^([12])[,.' ](\d{3})(?!\d)", r"\1\2", plain)
    plain = re.sub(r"^(\d{4}) ?(jj00|[pr])$|^(?:31\.12|0?1\.0?1)\.(\d{4})$", r"\1\3", plain)
    plain = re.sub(r"^(\d{4})-(01-01|06-30|07-01|12-31)([ t]00:00:00)?$", r"\1", plain)
    plain = re.sub(r"^(\d{4}) ?[^\W\da-z]{1,4}\.?$", r"\1", plain)  # a word for year, in another script
    if match := re.fullmatch(r"(\d{4})[.,]50*", plain):  # the midpoint of two years
        return _period(match[1], "-", str(int(match[1]) + 1))
    match = re.fullmatch(rf"[xy]?{_PERIOD}(?:[.,]0+|[+-])?", plain)
    return _period(*match.groups()) if match else None


def period_named(label: object) -> Period | None:
    """The one period that a title or heading names. Dates of publication do not count."""
    plain = re.sub(rf"\b{_any('phrase', 'publication')}\b.*", "", _unaccented(text(label)))
    plain = re.sub(r"(?i)\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|per [\d, ]+", "", plain)
    found = {_period(*match) for match in re.findall(rf"(?<![\d.]){_PERIOD}(?!\d)", plain)} - {None}
    return found.pop() if len(found) == 1 else None


# Eurostat's Y_OPEN, which starts after the last age that has a value.
OPEN_END = -1
UNKNOWN_AGE = -2


@lru_cache(maxsize=4096, typed=True)
@_by_label_or_code
def parse_age(cell: object) -> tuple[int, float | None] | None:
    """An age and any upper bound as written: infinite for an open group, None for a bare age."""
    plain = _unaccented(_own_label(cell)).replace("age_", "")
    if re.fullmatch(r"\d(\.\d+)?e\+?0?[0-2]", plain) and round(float(plain), 9).is_integer():
        return round(float(plain)), None
    plain = _in_figures(plain)
    if plain in ("y_open", "open-ended age class"):
        return OPEN_END, math.inf
    plain = re.sub(
        rf"\b{_any('age', 'unit')}\b|^[yx]_?(?=\d|lt|ge)|[.,]0+\b|^(de|da|von|van) ", "", plain
    ).replace(" ", "")
    if re.fullmatch(r"\d{1,6}", plain):
        return int(plain), None
    if re.fullmatch(_any("age", "infant"), plain):
        return 0, 0
    if match := re.fullmatch(
        rf"(\d{{1,3}})(?:-|_|{_any('age', 'to')}|({_any('age', 'until')}))(\d{{1,3}})", plain
    ):
        return int(match[1]), int(match[3]) - bool(match[2])
    if match := re.fullmatch(r"(?:<=|≤)(\d{1,2})", plain):
        return 0, int(match[1])
    if match := re.fullmatch(rf"{_any('age', 'under')}(\d{{1,2}})", plain):
        return 0, int(match[1]) - 1
    if match := re.fullmatch(
        rf"(\d{{1,3}}){_any('age', 'over')}|(?:>=|≥|ge)(\d{{1,3}})|(\d{{2,3}})\+[a-z]+", plain
    ):
        return int(match[match.lastindex or 0]), math.inf
    return None


def parse_any_age(cell: object) -> tuple[int, float | None] | None:
    """Of a table's row, which may be that of unknown age."""
    return parse_age(cell) or ((UNKNOWN_AGE, None) if is_unknown(cell) else None)


def _in_figures(plain: str) -> str:
    """Ages in words, such as "twenty-one years" or "menores de un ano"."""
    numbers = {word: int(value) for value, words in WORDS["number"].items() for word in words}
    if numbers.keys().isdisjoint(re.findall("[a-z]+", plain)) or plain.isalpha():  # a lone word may be a slip
        return plain
    plain = re.sub("[a-z]+", lambda word: f"#{numbers[word[0]]}" if word[0] in numbers else word[0], plain)
    plain = re.sub(r"#([2-9])0[- ]#([1-9])\b", r"\1\2", plain.replace("#1 #100", "#100"))
    return plain.replace("#", "")


def _own_label(cell: object) -> str:
    """Statistics Canada repeats the heading before a comma, and may put footnote numbers after."""
    before, _, after = _uncoded(cell).rpartition(", ")
    return (
        re.sub(r"(?<=[a-z]{3})(?<!under)(?<!than)( \d{1,2})+$", "", after)
        if key_named(before)
        else _uncoded(cell)
    )


@lru_cache(maxsize=4096, typed=True)
def is_summary(cell: object) -> bool:
    return any(is_word(label, "sum") for label in _labels(cell)) or is_unknown(cell)


def is_unknown(cell: object) -> bool:
    return any(is_word(label, "unknown") for label in _labels(cell))


def _labels(cell: object) -> list[str]:
    return [_own_label(cell), *re.findall(r"^[A-Z\d_][A-Z\d_+-]*: (.+)", text(cell))]


def side_of_change(cell: object) -> int:
    """In the HMD, 1990- is a population before a change of territory, and 1990+ after it: -1, 1 or else 0."""
    marked = re.fullmatch(r"\d{4}([+-])", text(cell))
    return int(f"{marked[1]}1") if marked else 0


@lru_cache(maxsize=4096, typed=True)
def key_named(cell: object) -> str | None:
    """The role of a column that labels rows."""
    plain = _uncoded(cell)
    if STATED in plain:
        return None
    # An export may give each thing as a code and a label, as in TimeId and TimeLabel.
    of_label = re.sub(r" (label|name|desc|description|text)$", "", words(plain))
    for heading in (plain, re.sub(r"(?<=[a-z])( \d{1,2})+$", "", plain), of_label):
        if found := next((key for key in WORDS["key"] if is_word(heading, key, "key")), None):
            return found
    return None


@lru_cache(maxsize=4096, typed=True)
def quantity_named(label: object) -> str | None:
    """ "other" marks life-table columns that must not be taken for counts."""
    found = next((quantity for quantity in WORDS["quantity"] if mentions(label, quantity, "quantity")), None)
    if found == "deaths":  # the rest of a heading may show that it is no count of them
        qualified = (word for word in WORDS["of_deaths"] if mentions(label, word, "of_deaths"))
        found = next(qualified, found)
    is_years_lived = found == "lx" and (re.search(r"\bnL ?x", text(label)) or mentions(label, "years_lived"))
    return "other" if found == "uncertainty" or is_years_lived else found


def scale_named(label: object) -> float | None:
    """What stated rates must be divided by."""
    plain = re.sub(r"(?<=\d)[,. ](?=000)", "", text(label).casefold().replace("_", " "))
    if match := re.search(rf"{_any('scale', 'per')} ?(10{{2,6}})\b|\b(10{{2,6}}) ?\*? ?[qm] ?\(?x", plain):
        return float(match[1] or match[2])
    return next((float(scale) for scale in ("1000", "100") if re.search(_any("scale", scale), plain)), None)


def place_named(title: str) -> str | None:
    """The one country that a title names. The HMD puts any population's name before the first comma."""
    match = re.match(r"([^,\d]+), ([^,]*(?:civilian|m[aā]ori)[^,]*,)?.*Last modified", title, re.IGNORECASE)
    if not match:
        return _country_named(title)
    first = match[1].strip().title()
    name = first if first.startswith(("East ", "West ")) else _country_named(first) or first
    return f"{name}, {match[2].strip(' ,')}" if match[2] else name


def _country_named(title: str) -> str | None:
    plain = words(title)
    found = []
    for pattern in WORDS["place"]["names"]:
        plain, count = re.subn(rf"\b(?:{pattern})\b", "", plain)
        if count:
            found.append(re.sub(r"[()?]", "", pattern.split("|")[0]).title().replace(" And ", " and "))
    return found[0] if len(found) == 1 else None
