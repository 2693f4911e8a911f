"""Layers of settings, which are laid over one another. A layer maps places, such as "walk.drift", to values.

A prior's place is "priors." and its name. Its value holds a family with its arguments, or only some
arguments.
"""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from bayes_mortality.errors import InputError
from bayes_mortality.model.catalogue import all_priors, all_settings
from bayes_mortality.model.priors import parse_prior, stated_prior
from bayes_mortality.support.encodings import decode
from bayes_mortality.support.files import FORMAT_VERSION

type Layer = Mapping[str, Any]

PRIORS = "priors."
_FORMATS = Path(__file__).with_name("formats.toml")
_OF_AGE_PATTERN = {"observation.age_correlation", "observation.profile_ages", "observation.profile"}


def read_toml(path: Path) -> dict[str, Any]:
    return _parsed(decode(path.read_bytes(), str(path)))


@lru_cache(maxsize=32)
def _parsed(text: str) -> dict[str, Any]:
    return tomllib.loads(re.sub("\r+\n|\r", "\n", text))


def flattened(sections: Mapping[str, Any]) -> dict[str, Any]:
    """A layer, from the layout of a TOML file. A place that nothing declares is refused."""
    known = nested(dict.fromkeys([*all_settings(), *(PRIORS + name for name in all_priors())]))
    layer = {}
    for key, value in sections.items():
        _check_known(key, known, "")
        if known[key] is None:
            layer[key] = _frozen(value)
            continue
        if not isinstance(value, Mapping):
            raise InputError(f"{key} must be a table of settings, not {value!r}")
        for name, inner in value.items():
            _check_known(name, known[key], f"{key}.")
            layer[f"{key}.{name}"] = stated_prior(name, inner) if key == "priors" else _frozen(inner)
    return layer


def nested(layer: Layer) -> dict[str, Any]:
    """Invert `flattened`."""
    sections: dict[str, Any] = {}
    for place, value in layer.items():
        section, dot, key = place.partition(".")
        if dot:
            sections.setdefault(section, {})[key] = value
        else:
            sections[place] = value
    return sections


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):  # TOML and JSON hold its years as text
        return {int(key) if str(key).isdecimal() else key: inner for key, inner in value.items()}
    return tuple(value) if isinstance(value, list | range) else value


def _check_known(key: str, known: Iterable[str], within: str) -> None:
    if key not in known:
        close = difflib.get_close_matches(str(key), list(known), n=1)
        advice = f"did you mean {close[0]}?" if close else f"the settings are {', '.join(known)}"
        raise InputError(f"{within}{key} is not a setting; {advice}")


def overlaid(*layers: Layer) -> dict[str, Any]:
    """Later layers win. A prior that names a family replaces the one below, and any other adjusts it."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for place, value in layer.items():
            is_part = place.startswith(PRIORS) and "family" not in value
            merged[place] = _adjusted(merged.get(place, {}), value) if is_part else value
    return merged


def _adjusted(prior: Mapping[str, Any], part: Mapping[str, Any]) -> dict[str, Any]:
    """A log-normal's centre may be given as its median or as mu, and the later stands."""
    replaced = {"mu"} if "median" in part and prior.get("family", "LogNormal") == "LogNormal" else set()
    return {key: value for key, value in prior.items() if key not in replaced} | dict(part)


def defaults(version: int) -> dict[str, Any]:
    """Every place, at its default in that format."""
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"format_version is {version!r}; this release reads 1 to {FORMAT_VERSION}")
    today = {place: setting.default for place, setting in all_settings().items()}
    today |= {PRIORS + name: prior.default for name, prior in all_priors().items()}
    return overlaid(today, *(flattened(older["defaults"]) for older in _formats_back_to(version)))


def _formats_back_to(version: int) -> list[dict[str, Any]]:
    return [read_toml(_FORMATS)[str(older)] for older in range(FORMAT_VERSION - 1, version - 1, -1)]


def lacked_by(version: int) -> set[str]:
    return {place for older in _formats_back_to(version) for place in older["lacks"]}


def as_written_by(version: int, values: Layer) -> dict[str, Any]:
    """Without the places that the format lacked, where they are at their defaults."""
    changed = _differences(version, values)
    changed_sections = {place.partition(".")[0] for place in changed}
    absent = lacked_by(version) - set(changed) - changed_sections
    return {place: value for place, value in values.items() if not {place, place.partition(".")[0]} & absent}


def migrated(version: int, stated: Layer) -> dict[str, Any]:
    """The changes that a file or a fit of formats 1 to 3 stands for.

    Those formats kept no record of what was changed. They took any value but the default for a change, and a
    change to the age pattern's covariance for one to the departure's too.
    """
    changes = _differences(version, stated)
    if _OF_AGE_PATTERN & set(changes):
        changes["departure.covariance"] = "pattern"
    return changes


def _differences(version: int, stated: Layer) -> dict[str, Any]:
    """What a file states that is not the default of its format."""
    usual = defaults(version)
    whole = overlaid(usual, stated)

    def meaning(place: str, value: Any) -> Any:
        return parse_prior(place.removeprefix(PRIORS), value) if place.startswith(PRIORS) else value

    return {
        place: whole[place]
        for place in stated
        if meaning(place, whole[place]) != meaning(place, usual[place])
    }
