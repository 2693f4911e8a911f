"""Model specifications: a preset, the user's changes to it, and what was chosen for the data."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from bayes_mortality.errors import InputError
from bayes_mortality.model import layers
from bayes_mortality.model.catalogue import AUTO, LIKELIHOOD_PRIORS, PROFILES, all_priors, all_settings
from bayes_mortality.model.law.declarations import LEE_CARTER
from bayes_mortality.model.layers import PRIORS, Layer, Origins, bundled_names
from bayes_mortality.model.listing import Listing
from bayes_mortality.model.old_formats import upgraded_model
from bayes_mortality.model.priors import Prior, parse_prior
from bayes_mortality.model.registry import known_terms
from bayes_mortality.support.files import FORMAT_VERSION, FilePath

_SECTIONS = ("data", "walk", "observation", "pace", "projection", "priors")


@dataclass(frozen=True)
class DataOptions:
    max_age: int
    lookback: float
    leave_out: tuple[int, ...]
    keep_noisy: bool
    max_overlap: float
    open_group: str
    unsure_open_group: bool
    crises: str
    weights: Mapping[int, float]

    @property
    def unfitted_years(self) -> list[int]:
        return [*self.leave_out, *(year for year, weight in self.weights.items() if not weight)]


@dataclass(frozen=True)
class WalkOptions:
    drift: str
    drift_years: float
    join_years: float
    correlated: bool
    heavy_tails: float
    joint_sexes: bool
    sex_gap_years: float
    child_gap_years: float
    infant_lag: float
    bends: bool
    free_bends: bool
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
    """Every choice that defines a model. Make one with `specification`.

    A fit's own has been resolved against its data. Printing one marks what the user set, and what was chosen.
    """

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
    projection: Mapping[str, Any]  # what a projection assumes, unless it is told otherwise
    origins: Origins = field(default_factory=Origins, compare=False)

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
        """Whether the law has bends. They are a part of its departure, so it must have one."""
        terms = ("departure",) if self.terms == AUTO else self.terms
        has_departure = self.observation.departure and any(known_terms()[name].is_departure for name in terms)
        return self.walk.bends and has_departure and self.law != LEE_CARTER

    def _listing(self) -> Listing:
        heading = [f"The {self.name} model. Law: {self.law}. Drift: {self.walk.drift}."]
        shown = self
        if self.terms == AUTO:
            heading.append("For ten or more years of counts it becomes the model annual.")
            shown = replace(self, terms=("law", "departure"))
        names = [name for term in shown.active_terms for name in known_terms()[term].possible_priors(shown)]
        names += [name for name in LIKELIHOOD_PRIORS if name != "noise" or not self.departs]
        names += [place.removeprefix(PRIORS) for place in self.origins.changes if place.startswith(PRIORS)]
        return listing(self, heading, shown.active_terms, {name: self.priors[name] for name in names})

    def __repr__(self) -> str:
        return self._listing().text()

    def _repr_html_(self) -> str:
        return self._listing().html()

    def to_dict(self) -> dict[str, Any]:
        """Give every setting, in the layout of a TOML specification."""
        return {"format_version": FORMAT_VERSION, **layers.nested(values_of(self))}


type Model = FilePath | Specification


def specification(model: Model = "default", **changes: Any) -> Specification:
    """Load a model specification, and change any of its settings.

    A change to part of a prior leaves the rest as it would have been for the data. A value that you give is
    never replaced, and a fit names any that it does not use.

    Parameters
    ----------
    model : str, path or Specification
        A TOML file, whose lines are changes to the default model; or a preset:

        - ``default``: ``annual`` for ten or more years of counts, and otherwise ``classic``.
        - ``classic``: the law, and a departure that fades.
        - ``annual``: the law, with an age pattern, trends by age, cohorts and shocks.
        - ``adjusted``, ``hp2``, ``hp3``, ``hp4``, ``kostaki``: the default with another law.
        - ``vague_drift``: the default with no prior belief in improvement.
        - ``no_drift``, ``constant_drift``, ``normal_steps``: ``classic`` with another walk.
        - ``random_walk``, ``textbook``: independent walks, with and without a departure.
        - ``lee_carter``, ``apc``, ``cbd``, ``m7``, ``plat``: the usual actuarial models.
    **changes
        Settings as the TOML file has them: ``name``, ``law``, ``terms``, ``hump_ages``, ``closing``, and
        dictionaries for ``data``, ``walk``, ``pace``, ``observation``, ``priors``, ``projection``,
        and terms such as ``shock``. ``data={"weights": {2020: 0.25}}`` counts a year as a quarter of its
        deaths and exposure would.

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
    elif not isinstance(model, str | os.PathLike):
        raise InputError(f"model must be a name, a TOML file or a Specification, not {model!r}")
    elif isinstance(model, str) and model in bundled_names():
        base = build({"name": model, **layers.preset(model)}, Origins(preset=layers.preset(model)))
    else:
        base = _from_file(Path(model))
    is_a_files_content = "format_version" in changes
    given = upgraded_model(changes, "The model").stated if is_a_files_content else layers.flattened(changes)
    origins = replace(base.origins, changes=layers.overlaid(base.origins.changes, given))
    return build(layers.overlaid(values_of(base), given), origins)


def _from_file(path: Path) -> Specification:
    if not path.is_file():
        raise InputError(f"{path}: no such file, and not one of the models {', '.join(bundled_names())}")
    try:
        origins = upgraded_model(layers.read_toml(path), str(path))
        return build({"name": path.stem, **origins.stated}, origins)
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def with_choices(spec: Specification, choices: Layer, why: str) -> Specification:
    """Lay values that suit the data under all that the preset and the user state."""
    origins = spec.origins
    stated = origins.stated
    before = values_of(spec)
    choices = {place: value for place, value in choices.items() if place not in origins.chosen}
    restated = {place: stated[place] for place in choices if stated.get(place, AUTO) != AUTO}
    values = layers.overlaid(before, choices, restated)
    reasons = {place: why for place in choices if values[place] != before[place]}
    return build(values, replace(origins, chosen={**origins.chosen, **reasons}))


def rival(model: Model, spec: Specification) -> Specification:
    """Another model, made to see the same cells through the same likelihood as `spec`."""
    other = specification(model)
    shared = {
        place: value
        for place, value in values_of(spec).items()
        if place.startswith("data.") or place == "observation.likelihood"
    }
    return build(values_of(other) | shared, other.origins)


def values_of(spec: Specification) -> dict[str, Any]:
    """Every place, as a layer."""
    sections = asdict(replace(spec, priors={}, origins=Origins()))
    del sections["origins"]
    priors = {name: {"family": prior.family, **prior.arguments} for name, prior in spec.priors.items()}
    return layers.flattened({**sections.pop("settings"), **sections, "priors": priors})


def build(stated: Layer, origins: Origins) -> Specification:
    """Complete a layer from the defaults, and check it."""
    values = layers.overlaid(layers.defaults(), stated)
    for place, setting in all_settings().items():
        holds, expected = setting.rule
        if not holds(values[place]):
            shown = list(values[place]) if isinstance(values[place], tuple) else values[place]
            raise InputError(f"{place} must be {expected}, not {shown!r}")
    for of_ages, of_sizes in PROFILES:
        ages = list(values[of_ages])
        if not ages or len(ages) != len(values[of_sizes]) or ages != sorted(ages):
            raise InputError(f"{of_ages} must rise, with one {of_sizes} value for each")
    sections = layers.nested(values)
    data, walk, observation, pace, projection, priors = (sections.pop(name) for name in _SECTIONS)
    of_terms = {name: sections.pop(name) for name, kind in known_terms().items() if kind.settings}
    return Specification(
        **sections,
        data=DataOptions(**data),
        walk=WalkOptions(**walk),
        observation=ObservationOptions(**observation),
        priors={name: parse_prior(name, priors[name], own.support) for name, own in all_priors().items()},
        settings=of_terms,
        pace=pace,
        projection=projection,
        origins=origins,
    )


def marks(spec: Specification) -> dict[str, str]:
    """By place, words on each value that the user set or that was chosen for the data."""
    words = {place: f"chosen {why}" for place, why in spec.origins.chosen.items()}
    for place, value in spec.origins.changes.items():
        if not place.startswith(PRIORS) or "family" in value:
            words[place] = words.get(place, "set by you") if value == AUTO else "set by you"
        else:
            rest = f"; the rest {words[place]}" if place in words else ""
            words[place] = f"{' and '.join(value)} set by you{rest}"
    words.pop("name", None)
    return words


def listing(
    spec: Specification, before: list[str], terms: list[str], priors: Mapping[str, Prior], after: tuple = ()
) -> Listing:
    marked = marks(spec)
    values = values_of(spec)
    settings = {
        place: f"{values[place]}  [{words}]"
        for place, words in marked.items()
        if not place.startswith(PRIORS)
    }
    shown = {
        name: f"{prior}  [{marked[PRIORS + name]}]" if PRIORS + name in marked else str(prior)
        for name, prior in priors.items()
    }
    return Listing(before, terms, settings, shown, after)
