"""Model specifications: a law, a walk, an observation model and their priors."""

import difflib
import math
import os
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bayes_mortality.errors import InputError
from bayes_mortality.model.laws import LAWS
from bayes_mortality.model.priors import Prior, parse_prior
from bayes_mortality.support.files import FilePath, bundled_folder

FORMAT_VERSION = 1
LEE_CARTER = "lee_carter"


@dataclass(frozen=True)
class DataOptions:
    max_age: int
    lookback: float
    leave_out: tuple[int, ...]
    keep_noisy: bool
    max_overlap: float


@dataclass(frozen=True)
class WalkOptions:
    drift: str
    drift_years: float
    correlated: bool
    heavy_tails: float
    joint_sexes: bool
    sex_gap_years: float
    shock_years: bool
    start: str


@dataclass(frozen=True)
class ObservationOptions:
    likelihood: str
    departure: bool
    age_correlation: float
    noise_floor: float
    profile_ages: tuple[float, ...]
    profile: tuple[float, ...]


@dataclass(frozen=True)
class Specification:
    """Every choice that defines a model. Make one with `specification`."""

    name: str
    law: str
    hump_ages: tuple[float, float]
    data: DataOptions
    walk: WalkOptions
    observation: ObservationOptions
    priors: Mapping[str, Prior]

    def to_dict(self) -> dict[str, Any]:
        """Give every setting, in the layout of a TOML specification."""
        priors = {name: {"family": p.family, **p.arguments} for name, p in self.priors.items()}
        return {"format_version": FORMAT_VERSION, **asdict(self), "priors": priors}


type Model = FilePath | Specification


def specification(model: Model = "default", **changes: Any) -> Specification:
    """Load a model specification, and change any of its settings.

    Parameters
    ----------
    model : str, path or Specification
        A bundled name, or a TOML file. Settings that a file leaves out are the default model's.
    **changes
        Settings as the TOML file has them: ``name``, ``law``, ``hump_ages``, and dictionaries for
        ``data``, ``walk``, ``observation`` and ``priors``.

    Returns
    -------
    Specification

    Examples
    --------
    >>> spec = specification(walk={"drift": "constant"}, priors={"F": {"median": 21}})
    >>> print(spec.priors["F"])
    LogNormal(median=21, sigma=0.25)
    """
    if isinstance(model, Specification):
        base = model
    elif isinstance(model, str | os.PathLike):
        base = _from_file(_locate(model))
    else:
        raise InputError(f"model must be a name, a TOML file or a Specification, not {model!r}")
    return from_dict(_overlay(base.to_dict(), changes))


def rival(model: Model, spec: Specification) -> Specification:
    """Another model, made to see the same cells through the same likelihood as `spec`."""
    return specification(
        model, data=asdict(spec.data), observation={"likelihood": spec.observation.likelihood}
    )


def bundled_names() -> list[str]:
    return sorted(path.stem for path in bundled_folder("models").glob("*.toml"))


def _locate(model: FilePath) -> Path:
    if model in bundled_names():
        return bundled_folder("models") / f"{model}.toml"
    if not Path(model).is_file():
        raise InputError(f"{model}: no such file, and not one of the models {', '.join(bundled_names())}")
    return Path(model)


def _from_file(path: Path) -> Specification:
    default = tomllib.loads((bundled_folder("models") / "default.toml").read_text("utf-8"))
    try:
        stated = tomllib.loads(path.read_text("utf-8-sig"))
        return from_dict(_overlay(default, {"name": path.stem, **stated}))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from None


def _overlay(base: Mapping[str, Any], changes: Mapping[str, Any], within: str = "") -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        if key not in base:
            raise InputError(f"{within}{key} is not a setting{_suggestion(key, base)}")
        if within == "priors.":
            merged[key] = _overlay_prior(base[key], value)
        elif isinstance(base[key], Mapping):
            if not isinstance(value, Mapping):
                raise InputError(f"{key} must be a table of settings, not {value!r}")
            merged[key] = _overlay(base[key], value, f"{key}.")
        else:
            merged[key] = value
    return merged


def _overlay_prior(base: Mapping[str, Any], change: Any) -> Any:
    """A prior that names a family replaces the old one; one that does not adjusts it."""
    if not isinstance(change, Mapping) or "family" in change:
        return change
    return {**base, **change}


def _suggestion(key: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(key), list(known), n=1)
    return f"; did you mean {close[0]}?" if close else f"; the settings are {', '.join(known)}"


type _Rule = tuple[Callable[[Any], bool], str]


def _choice(*choices: str) -> _Rule:
    return (lambda value: value in choices), f"one of {', '.join(choices)}"


def _number(low: float, high: float) -> _Rule:
    def holds(value: Any) -> bool:
        return isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high

    return holds, f"a number from {low:g} to {high:g}"


def _numbers(low: float, high: float) -> _Rule:
    holds, _ = _number(low, high)
    return (
        lambda values: isinstance(values, list | tuple | range) and all(map(holds, values)),
        f"a list of numbers from {low:g} to {high:g}",
    )


_FLAG: _Rule = (lambda value: isinstance(value, bool)), "true or false"
_RULES: dict[str, _Rule] = {
    "name": (lambda value: isinstance(value, str), "text"),
    "law": _choice(*LAWS, LEE_CARTER),
    "hump_ages": _numbers(1, 120),
    "data.max_age": _number(1, 119),
    "data.lookback": _number(0, math.inf),
    "data.leave_out": _numbers(0, 9999),
    "data.keep_noisy": _FLAG,
    "data.max_overlap": _number(0, 1),
    "walk.drift": _choice("none", "constant", "damped"),
    "walk.drift_years": _number(2, 1000),
    "walk.correlated": _FLAG,
    "walk.heavy_tails": _number(0, 1.5),
    "walk.joint_sexes": _FLAG,
    "walk.sex_gap_years": _number(2, 1000),
    "walk.shock_years": _FLAG,
    "walk.start": _choice("observed", "fitted"),
    "observation.likelihood": _choice("auto", "normal", "crude", "poisson", "binomial", "overdispersed"),
    "observation.departure": _FLAG,
    "observation.age_correlation": _number(0, 0.99),
    "observation.noise_floor": _number(0.001, 1),
    "observation.profile_ages": _numbers(0, 120),
    "observation.profile": _numbers(0.01, 100),
}


def from_dict(settings: Mapping[str, Any]) -> Specification:
    """Check a complete set of settings."""
    if settings["format_version"] != FORMAT_VERSION:
        raise InputError(f"format_version is {settings['format_version']!r}; this release reads 1")
    checked: dict[str, Any] = {"data": {}, "walk": {}, "observation": {}}
    for place, (holds, expected) in _RULES.items():
        section, _, key = place.rpartition(".")
        value = (settings[section] if section else settings)[key]
        if not holds(value):
            raise InputError(f"{place} must be {expected}, not {value!r}")
        (checked[section] if section else checked)[key] = (
            tuple(value) if isinstance(value, list | range) else value
        )
    hump, observation = checked["hump_ages"], ObservationOptions(**checked["observation"])
    if len(hump) != 2 or hump[0] >= hump[1]:
        raise InputError(f"hump_ages must be a lower and a higher age, not {list(hump)}")
    ages = list(observation.profile_ages)
    if not ages or len(ages) != len(observation.profile) or ages != sorted(ages):
        raise InputError("observation.profile_ages must rise, with one observation.profile value for each")
    return Specification(
        name=checked["name"],
        law=checked["law"],
        hump_ages=hump,
        data=DataOptions(**checked["data"]),
        walk=WalkOptions(**checked["walk"]),
        observation=observation,
        priors={name: parse_prior(name, stated) for name, stated in settings["priors"].items()},
    )
