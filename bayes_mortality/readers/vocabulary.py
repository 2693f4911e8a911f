"""The words that files use for sexes, periods, ages and quantities."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import Any

from bayes_mortality.support import limits

# The first and last years, and 1 or 2 if two years are written as 2015-16 or 2015/16.
type Period = tuple[int, int, int]

_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2015\u2212"), "-")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad\x1a"))


@lru_cache(maxsize=4096, typed=True)
def text(cell: Any) -> str:
    """A cell as plain text: one kind of dash, space and digit, and no quotes that a spreadsheet added."""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() else repr(float(cell))
    plain = "" if cell is None else str(cell)
    if not plain.isascii():
        plain = unicodedata.normalize("NFKC", plain).translate(_DASHES | _INVISIBLE)
    return " ".join(plain.split()).removeprefix("=").strip("\"' ")


@lru_cache(maxsize=4096, typed=True)
def words(cell: Any) -> str:
    """Lower-case words without accents or punctuation."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text(cell))
    bare = "".join(
        c for c in unicodedata.normalize("NFKD", spaced.casefold()) if not unicodedata.combining(c)
    )
    return " ".join(re.findall(r"[a-z]+|\d+", bare))


_SEX_WORDS = {
    "female": "females?|wom[ae]n|girls?|femmes?|weiblich|frauen|mujer(?:es)?|vrouwen",
    "male": "males?|m[ae]n|boys?|hommes?|mannlich|manner|hombres?|mannen",
    "total": "both sexes|both|total|persons|all persons|unisex|combined",
}
_SEX_CODES = {
    "f": "female",
    "w": "female",
    "fem": "female",
    "m": "male",
    "h": "male",
    "t": "total",
    "b": "total",
}
_SEX_CODES |= {"all": "total", "1": "male", "2": "female"}  # the numbers are ISO 5218's


def sex_named(label: Any) -> str | None:
    """The one sex that a title or heading names."""
    found = [sex for sex, pattern in _SEX_WORDS.items() if re.search(rf"\b(?:{pattern})\b", words(label))]
    specific = [sex for sex in found if sex != "total"] or found
    return specific[0] if len(specific) == 1 else None


def parse_sex(cell: Any) -> str | None:
    return _SEX_CODES.get(words(cell)) or (sex_named(cell) if len(words(cell).split()) <= 2 else None)


_PERIOD = r"(\d{4})(?:\s?(-|/|to|_)\s?(\d{4}|\d{2}))?"


def _period(start: str, mark: str | None, end: str | None) -> Period | None:
    first = int(start)
    last = first if not end else int(end) if len(end) == 4 else first + (int(end) - first) % 100
    split = 0 if last != first + 1 else 2 if mark == "/" else int(len(end or "") == 2)
    return (
        (first, last, split)
        if limits.FIRST_YEAR <= first <= last <= min(first + 50, limits.LAST_YEAR)
        else None
    )


def parse_period(cell: Any) -> Period | None:
    plain = re.sub(r"^([12])[,.' ](\d{3})(?!\d)", r"\1\2", text(cell).casefold())
    if match := re.fullmatch(r"(\d{4})[.,]50*", plain):  # the midpoint of two years
        return _period(match[1], "-", str(int(match[1]) + 1))
    match = re.fullmatch(rf"[xy]?{_PERIOD}(?:[.,]0+|[+-])?", plain)
    return _period(*match.groups()) if match else None


def period_named(label: Any) -> Period | None:
    """The one period that a title or heading names. Dates of publication do not count."""
    plain = re.sub(
        r"(?i)\b(last modified|source|publish|export|download|release|copyright|updated).*", "", text(label)
    )
    plain = re.sub(r"(?i)\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|per [\d, ]+", "", plain)
    found = {_period(*match) for match in re.findall(rf"(?<![\d.]){_PERIOD}(?!\d)", plain)} - {None}
    return found.pop() if len(found) == 1 else None


_AGE_NOISE = re.compile(r"\b(?:aged?|years? old|years?|yrs?|y|ans?|jahre?)\b|^[yx]_?(?=\d|lt|ge)|[.,]0+\b")


def parse_age(cell: Any) -> tuple[int, float | None] | None:
    """An age and any upper bound as written: infinite for an open group, None for a bare age."""
    plain = _AGE_NOISE.sub("", text(cell).casefold().replace("age_", "")).replace(" ", "")
    if re.fullmatch(r"\d{1,6}", plain):
        return int(plain), None
    if match := re.fullmatch(r"(\d{1,3})(?:-|to|_)(\d{1,3})", plain):
        return int(match[1]), int(match[2])
    if match := re.fullmatch(r"(?:<|under|lessthan|lt)(\d{1,2})", plain):
        return 0, int(match[1]) - 1
    if match := re.fullmatch(
        r"(\d{1,3})(?:\+|plus|(?:and|or|&)(?:over|older|above|more|up))|(?:>=|≥|ge)(\d{1,3})", plain
    ):
        return int(match[1] or match[2]), math.inf
    return None


@lru_cache(maxsize=4096, typed=True)
def is_summary(cell: Any) -> bool:
    return bool(re.fullmatch(r"(grand )?totals?|all( ages)?|sum|unk(nown)?|not stated", words(cell)))


_KEYS = {
    "age": (
        r"(exact |attained |single |start )?(ages?|x|alter|edad|leeftijd)"
        r"( (x|years?|yrs|in years|groups?|band|class|interval|range|start|from|last birthday|at death))*"
        r"|agegroup|agegrp|year of age"
    ),
    "year_start": r"(year|period) ?(start|from|begin)|(start|first|from) ?year|from|start",
    "year_end": r"(year|period) ?(end|to)|(end|last|to) ?year|to|end",
    "year": (
        r"(calendar |reference |time )?(years?|yr|period)( age|"
        r" of death)?|time|epoch|jahr|annee|ano|jaar"
    ),
    "sex": r"sex(es)?|gender|sexe|sexo|geschlecht|geslacht",
    "width": r"n|width|age (width|int)|interval( length| width)?",
    "quantity": r"measure|quantity|variable|indicator|statistic",
}


def key_named(cell: Any) -> str | None:
    """The role of a column that labels rows."""
    return next((key for key, pattern in _KEYS.items() if re.fullmatch(pattern, words(cell))), None)


# The first match counts. "other" marks life-table columns that must not be taken for counts.
_QUANTITIES = (
    ("qx", r"\bn? ?q ?x\b|^q$|probabilit\w+ of (dying|death)|death probabilit|sterbewahrsch"),
    ("mx", r"\bn? ?m ?x\b|central (death |mortality )?rate|death rates period"),
    ("lx", r"\bl ?x\b|survivors|number surviving"),
    ("ex", r"\be ?x\b|expectation of life|life expectancy"),
    ("dx", r"\bn? ?d ?x\b"),
    ("other", r"number dying|person years lived|\bn? ?[atpn] ?x\b|\bn ?l ?x\b"),
    ("rate", r"\brates?\b|\bmortality\b|^values?$|^obs value$"),
    ("deaths", r"\bdeaths?\b|^d$|\bdeces\b|sterbefalle|gestorbene|defunciones"),
    (
        "exposure",
        r"\bexpos\w*|\bpops?\b|\bpopulations?\b|person years|^e$|^etr$|at risk|bevolkerung|poblacion",
    ),
)


def quantity_named(label: Any) -> str | None:
    plain = words(label)
    if re.search(r"\b(lower|upper|se|ci|error)\b", plain):
        return "other"
    return next((quantity for quantity, pattern in _QUANTITIES if re.search(pattern, plain)), None)


def scale_named(label: Any) -> float | None:
    """What stated rates must be divided by."""
    plain = re.sub(r"(?<=\d)[,. ](?=000)", "", text(label).casefold().replace("_", " "))
    if match := re.search(r"(?:per|/|x|\*) ?(10{2,6})\b|\b(10{2,6}) ?\*? ?[qm] ?\(?x", plain):
        return float(match[1] or match[2])
    spelled = {"‰": 1e3, "per mil": 1e3, "per thousand": 1e3, "%": 100.0, "per cent": 100.0, "percent": 100.0}
    return next((scale for word, scale in spelled.items() if word in plain), None)
