"""Model specifications: the terms, their settings, a likelihood and the priors."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import lru_cache, reduce
from operator import getitem
from pathlib import Path
from typing import Any

from bayes_mortality.errors import InputError
from bayes_mortality.model.law.forms import LAWS
from bayes_mortality.model.listing import Listing
from bayes_mortality.model.priors import Prior, parse_prior
from bayes_mortality.model.registry import known_terms
from bayes_mortality.model.spec_rules import AUTO, LEE_CARTER, PROFILES, all_rules
from bayes_mortality.support.encodings import decode
from bayes_mortality.support.files import FilePath, bundled_folder

FORMAT_VERSION = 4
_FORMAT_2 = Path(__file__).with_name("format_2.toml")
_FORMAT_3 = Path(__file__).with_name("format_3.toml")
_SINCE_FORMAT_2 = (
    ("parameters",),
    ("walk", "bends"),
    ("walk", "bend_shares"),
    ("closing",),
    ("departure",),
    ("pace",),
    ("data", "open_group"),
    ("data", "crises"),
    ("walk", "child_gap_years"),
    ("walk", "infant_lag"),
    ("trend", "shared_at_birth"),
    ("ratio_walk", "yearly_tilts"),
)


@dataclass(frozen=True)
class DataOptions:
    max_age: int
    lookback: float
    leave_out: tuple[int, ...]
    keep_noisy: bool
    max_overlap: float
    open_group: str
    crises: str


@dataclass(frozen=True)
class WalkOptions:
    drift: str
    drift_years: float
    correlated: bool
    heavy_tails: float
    joint_sexes: bool
    sex_gap_years: float
    child_gap_years: float
    infant_lag: float
    bends: bool
    bend_shares: tuple[float, float]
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
    terms: tuple[str, ...] | str
    settings: Mapping[str, Mapping[str, Any]]  # of each term that has its own
    closing: str
    parameters: str
    pace: Mapping[str, Any]
    format_version: int  # whose defaults it started from; those of format 1 are format 2's

    @property
    def active_terms(self) -> list[str]:
        """The terms, less those that a switch turns off."""
        kinds = {name: known_terms()[name] for name in self.terms}
        return [
            name
            for name, kind in kinds.items()
            if (self.observation.departure or not kind.is_departure)
            and (self.walk.shock_years or not kind.is_shock)
        ]

    @property
    def departs(self) -> bool:
        """Whether the rates may depart from the law at every cell."""
        return self.observation.departure and (self.terms == AUTO or "departure" in self.terms)

    @property
    def bends(self) -> bool:
        """Whether the law has bends. They are a part of its discrepancy, so it must have one."""
        terms = ("departure",) if self.terms == AUTO else self.terms
        has_discrepancy = self.observation.departure and any(
            known_terms()[name].is_departure for name in terms
        )
        return self.walk.bends and has_discrepancy and self.law != LEE_CARTER

    def _listing(self) -> Listing:
        heading = [f"The {self.name} model. Law: {self.law}. Drift: {self.walk.drift}."]
        if self.terms == AUTO:
            heading.append("For ten or more years of counts it becomes the model annual.")
        terms = (
            replace(self, terms=("law", "departure")).active_terms
            if self.terms == AUTO
            else self.active_terms
        )
        return Listing(heading, terms, _priors_that_apply(self, terms))

    def __repr__(self) -> str:
        return self._listing().text()

    def _repr_html_(self) -> str:
        return self._listing().html()

    def to_dict(self) -> dict[str, Any]:
        """Give every setting, in the layout of a TOML specification."""
        priors = {name: {"family": p.family, **p.arguments} for name, p in self.priors.items()}
        settings = asdict(self)
        return {
            "format_version": self.format_version,
            **settings.pop("settings"),
            **settings,
            "priors": priors,
        }


def _priors_that_apply(spec: Specification, terms: list[str]) -> dict[str, Prior]:
    """Without data, so a fit may need fewer, as when it has one sex."""
    walk = spec.walk
    declared = {name for kind in known_terms().values() for name in kind.priors}
    of_terms = {name for term in terms for name in known_terms()[term].priors}
    # The other priors are known by how their names start. Most belong to the law.
    starts = ["overdispersion", "departure" if "departure" in terms else "noise"]
    if "law" in terms:
        is_used = {
            "volatility": True,
            "mean_drift": walk.drift != "none",
            "drift_spread": walk.drift == "damped",
            "sex_gap": walk.joint_sexes,
            "shock_size": walk.shock_years and "shock" not in terms,
            "correlation_sex": walk.joint_sexes,
            "correlation_levels": walk.correlated,
            "correlation_drifts": walk.correlated,
            "age_": spec.law == LEE_CARTER,
        }
        starts += [*"ABCDEFGHKMN" * (spec.law in LAWS), *(start for start in is_used if is_used[start])]
    lacking = set("ABCDEFGHK") - set(LAWS[spec.law].parameters if spec.law in LAWS else "G")
    lacking |= set() if spec.bends else set("MN")
    return {
        name: prior
        for name, prior in spec.priors.items()
        if name in of_terms
        or (name not in declared and name.startswith(tuple(starts)) and name[-1] not in lacking)
    }


type Model = FilePath | Specification


def specification(model: Model = "default", **changes: Any) -> Specification:
    """Load a model specification, and change any of its settings.

    Parameters
    ----------
    model : str, path or Specification
        A bundled name, or a TOML file. Settings that a file leaves out are the defaults of its
        ``format_version``.
    **changes
        Settings as the TOML file has them: ``name``, ``law``, ``terms``, ``hump_ages``, ``closing``, and
        dictionaries for ``data``, ``walk``, ``pace``, ``observation``, ``priors``, and terms such as
        ``shock``.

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
    return from_dict(_overlay(from_dict(base.to_dict()).to_dict(), changes))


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
    try:
        stated = _toml(path)
        # A file from before there were terms may not state its format.
        newer = _of_terms()
        is_new = stated.get("priors", {}).keys() & newer.pop("priors") or stated.keys() & {"terms", *newer}
        version = stated.get("format_version", 2 if is_new else 1)
        base = _defaults(version)
        if version == 1:
            base["terms"] = _toml(_locate("classic"))["terms"]
        return from_dict(_overlay(base, {"name": path.stem, **stated}))
    except (tomllib.TOMLDecodeError, InputError, AttributeError) as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _toml(path: Path) -> dict[str, Any]:
    return _parsed(decode(path.read_bytes(), str(path)))


@lru_cache(maxsize=32)
def _parsed(text: str) -> dict[str, Any]:
    return tomllib.loads(re.sub("\r+\n|\r", "\n", text))


def _of_terms() -> dict[str, Any]:
    """The settings and priors that the terms declare."""
    kinds = known_terms()
    settings = {
        name: {key: value for key, (value, _) in kind.settings.items()} for name, kind in kinds.items()
    }
    priors = {name: prior for kind in kinds.values() for name, prior in kind.priors.items()}
    return {name: section for name, section in settings.items() if section} | {"priors": priors}


def _defaults(version: int) -> dict[str, Any]:
    default = _toml(_locate("default"))
    declared = _of_terms()
    current = declared | default | {"priors": declared["priors"] | default["priors"]}
    if version in (1, 2, 3):
        current = _overlay(current, _toml(_FORMAT_3))
    return _overlay(current, _toml(_FORMAT_2)) if version in (1, 2) else current


def default_of(spec: Specification) -> Specification:
    """The default model of the format that `spec` was written in."""
    return from_dict(_defaults(spec.format_version))


def stored_settings(spec: Specification) -> dict[str, Any]:
    """A model of format 2 is written as it was then, unless it changes a later setting."""
    settings = spec.to_dict()
    if spec.format_version == 2:
        default = default_of(spec).to_dict()
        for *sections, key in _SINCE_FORMAT_2:
            value, usual = (reduce(getitem, sections, whole) for whole in (settings, default))
            if value[key] == usual[key]:
                del value[key]
        settings["priors"] = {
            name: prior for name, prior in settings["priors"].items() if name[-1] not in "MN"
        }
    return settings


def _completed(settings: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Stored settings lack those that came after them."""
    whole = {**defaults, **settings}
    return {
        key: {**defaults[key], **value} if isinstance(defaults.get(key), Mapping) else value
        for key, value in whole.items()
    }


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


def from_dict(settings: Mapping[str, Any]) -> Specification:
    """Check a complete set of settings."""
    if (version := settings["format_version"]) not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"format_version is {version!r}; this release reads 1 to {FORMAT_VERSION}")
    declared = _of_terms()
    del declared["priors"]
    # Format 1 had no choice of terms.
    settings = _completed({"terms": ["law", "departure"], **settings}, _defaults(version))
    checked: dict[str, Any] = {section: {} for section in ("data", "walk", "observation", "pace", *declared)}
    for place, (holds, expected) in all_rules().items():
        section, _, key = place.rpartition(".")
        value = (settings[section] if section else settings)[key]
        if not holds(value):
            raise InputError(f"{place} must be {expected}, not {value!r}")
        (checked[section] if section else checked)[key] = (
            tuple(value) if isinstance(value, list | range) else value
        )
    hump = checked["hump_ages"]
    observation = ObservationOptions(**checked["observation"])
    if len(hump) != 2 or hump[0] >= hump[1]:
        raise InputError(f"hump_ages must be a lower and a higher age, not {list(hump)}")
    for section, ages_key, sizes_key in PROFILES:
        ages = list(checked[section][ages_key])
        if not ages or len(ages) != len(checked[section][sizes_key]) or ages != sorted(ages):
            raise InputError(f"{section}.{ages_key} must rise, with one {section}.{sizes_key} value for each")
    return Specification(
        name=checked["name"],
        law=checked["law"],
        hump_ages=hump,
        data=DataOptions(**checked["data"]),
        walk=WalkOptions(**checked["walk"]),
        observation=observation,
        priors={name: parse_prior(name, stated) for name, stated in settings["priors"].items()},
        terms=checked["terms"],
        settings={name: checked[name] for name in declared},
        closing=checked["closing"],
        parameters=checked["parameters"],
        pace=checked["pace"],
        format_version=max(version, 2),
    )
