"""Layers of settings, which are laid over one another. A layer maps places, such as "walk.drift", to values.

A prior's place is "priors." and its name. Its value holds a family with its arguments, or only some
arguments.
"""

import difflib
import json
import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_mortality.errors import InputError
from bayes_mortality.model.catalogue import all_priors, all_settings
from bayes_mortality.model.priors import stated_prior
from bayes_mortality.support.encodings import decode
from bayes_mortality.support.files import bundled_folder

type Layer = Mapping[str, Any]

PRIORS = "priors."


@dataclass(frozen=True)
class Origins:
    """Where a specification's values came from, if not from the defaults."""

    preset: Layer = field(default_factory=dict)  # what a bundled model states
    changes: Layer = field(default_factory=dict)  # what the user stated, which outranks all else
    chosen: Mapping[str, str] = field(default_factory=dict)  # by place, why a value was chosen for the data

    @property
    def stated(self) -> dict[str, Any]:
        return overlaid(self.preset, self.changes)

    def to_json(self) -> str:
        return json.dumps(
            {"preset": stored(self.preset), "changes": stored(self.changes), "chosen": self.chosen}
        )

    @classmethod
    def from_json(cls, text: str) -> "Origins":
        parts = json.loads(text)
        return cls(restored(parts["preset"]), restored(parts["changes"]), parts["chosen"])


def defaults() -> dict[str, Any]:
    of_settings = {place: setting.default for place, setting in all_settings().items()}
    return of_settings | {PRIORS + name: prior.default for name, prior in all_priors().items()}


def bundled_names() -> list[str]:
    return sorted(path.stem for path in bundled_folder("models").glob("*.toml"))


def preset(name: str) -> dict[str, Any]:
    """What a bundled model states. Its file has a version only for those who copy it."""
    sections = read_toml(bundled_folder("models") / f"{name}.toml")
    return flattened({key: value for key, value in sections.items() if key != "format_version"})


def read_toml(path: Path) -> dict[str, Any]:
    return tomllib.loads(re.sub("\r+\n|\r", "\n", decode(path.read_bytes(), str(path))))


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


def stored(layer: Layer) -> dict[str, Any]:
    """Nested, for JSON, which has no infinity."""
    return nested({place: None if value == math.inf else value for place, value in layer.items()})


def restored(sections: Mapping[str, Any]) -> dict[str, Any]:
    """Invert `stored`."""
    return {place: math.inf if value is None else value for place, value in flattened(sections).items()}


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {_year(key): inner for key, inner in value.items()}
    return tuple(value) if isinstance(value, list | range) else value


def _year(key: Any) -> Any:
    """TOML and JSON hold a year as text, and a Dataset as a float. The setting's rule refuses all else."""
    with suppress(ValueError):
        year = float(str(key))
        return int(year) if year.is_integer() else year
    return key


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
