"""The one gate for what earlier releases stored: a model's TOML file, or a fit's tree.

Each comes out as today's. Nothing else in the package knows that there were other formats.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from bayes_mortality.errors import UNRELIABLE, InputError, warn
from bayes_mortality.model import layers
from bayes_mortality.model.catalogue import PROFILES
from bayes_mortality.model.law.declarations import BEST_FIT, MODELS_OWN
from bayes_mortality.model.layers import PRIORS, Layer, Origins
from bayes_mortality.model.priors import parse_prior
from bayes_mortality.support.files import FORMAT_VERSION
from bayes_mortality.support.seeds import STREAM, stream_of
from bayes_mortality.tables.grid import listed

# By format, its defaults where they differ from the next format's. They include the values that give its
# behaviour for settings that it did not have.
_DEFAULTS: dict[int, dict[str, Any]] = {
    4: {
        "parameters": "best_fit",
        "departure.covariance": "waves",
        "departure.adult_wave": 0.0,
        "departure.wave_sizes": (1.2, 1.3, 0.88, 1.1, 2.3),
        "walk.free_bends": False,
        "walk.join_years": 0,
        "pace.G": (0.0, 0.0059, 0.0056, 0.0035, 0.0033, 0.0054),
        "pace.H": (0.0, 0.0012, 0.003, 0.0034, 0.0035, 0.002),
        "pace.spread_G": (0.0076, 0.0089, 0.0093, 0.0088, 0.0077, 0.0061),
        "priors.volatility_G": {"median": 0.007, "sigma": 0.6},
        "priors.volatility_H": {"median": 0.004},
        "priors.volatility_M": {"median": 0.006},
        "priors.volatility_N": {"median": 0.012},
        "priors.mean_drift_G": {"mu": -0.0168},
        "priors.mean_drift_H": {"mu": 0.0},
        "priors.drift_spread_G": {"median": 0.0076},
    },
    3: {
        "parameters": "auto",
        "data.unsure_open_group": False,
        "shock.sex_gap": 0.0,
        "shock.spacing": 25,
        "walk.bends": False,
        "departure.wave_ages": (0, 25, 75, 100),
        "departure.wave_sizes": (1.2, 1.3, 0.88, 2.8),
    },
    2: {
        "closing": "fixed",
        "data.open_group": "stationary",
        "data.crises": "fit",
        "walk.drift_years": 25,
        "walk.child_gap_years": 1000,
        "walk.infant_lag": 0.0,
        "pace.by_level": False,
        "ratio_walk.yearly_tilts": False,
        "trend.shared_at_birth": False,
        "departure.covariance": "pattern",
        "priors.volatility_B": {"median": 0.012, "sigma": 0.2},
        "priors.volatility_G": {"median": 0.018, "sigma": 0.25},
        "priors.mean_drift_A": {"mu": -0.025, "sigma": 0.008},
        "priors.mean_drift_D": {"mu": -0.012, "sigma": 0.008},
        "priors.mean_drift_G": {"mu": -0.013, "sigma": 0.002},
        "priors.mean_drift_H": {"mu": 0.0005, "sigma": 0.0007},
        "priors.drift_spread_A": {"median": 0.012, "sigma": 0.4},
        "priors.drift_spread_D": {"median": 0.012, "sigma": 0.4},
        "priors.drift_spread_G": {"median": 0.011, "sigma": 0.15},
        "priors.drift_spread_H": {"median": 0.001, "sigma": 0.4},
        "priors.sex_gap_A": {"mu": 0.15, "sigma": 0.15},
        "priors.sex_gap_B": {"mu": 0.05, "sigma": 0.1},
    },
}
# Up to format 3, default.toml listed some seventy defaults, and users copied it. Nobody types so many.
_DEFAULTS_OF_A_COPY = 40
_OF_AGE_PATTERN = {"observation.age_correlation", "observation.profile_ages", "observation.profile"}
_CLASSIC = ("law", "departure")
# Up to format 4, other keywords could choose these samplers.
_NUTS_SAMPLERS = {"pymc.sample": "pymc", "NUTS on the Laplace marginal": "nutpie"}
_ATTRIBUTED_PARAMETERS = (
    "This fit was stored by an earlier release, and keeps its A to H: the law term's own, with what the "
    "other terms do to A, D, G and H. They may describe a year's curve poorly, and their intervals are too "
    "narrow. Its rates are unaffected. Fit again for A to H that describe each year."
)
_WITHOUT_BENDS = (
    "This fit is of an earlier release's model, whose projected rates fall too fast past age 85. A refit "
    "with today's model gives better rates there."
)
_MET_AT_MIDPOINTS = (
    "This fit was stored by an earlier release, which met the reference at each period's midpoint, and gave "
    "both sexes a total's rates. Its projection corrects for that, but its stored ratios do not. Fit again."
)


def upgraded_model(sections: Mapping[str, Any], source: str) -> Origins:
    """What a model's file changes of today's model. With no version, it is of today's format."""
    stated = dict(sections)
    version = stated.pop("format_version", FORMAT_VERSION)
    if isinstance(version, bool) or version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"format_version is {version!r}; this release reads 1 to {FORMAT_VERSION}")
    if version <= 4 and stated.get("parameters") == "format_3":
        stated["parameters"] = "auto"
    layer = layers.flattened(stated)
    copied = _copied_format(layer, int(version))
    if version >= 4 and not copied:  # since then a line is a change, even if it states the default
        return Origins(changes=layer)
    version = copied or int(version)
    changes = _changes(layer, version)
    if _defaults(version) != layers.defaults():
        kept = listed(sorted(changes.keys() - {"name"})) or "nothing"
        warn(
            f"{source}: it is of format {version}. What it changes of that format's defaults is kept "
            f"({kept}), and the rest is today's model, so results differ from that release's. CHANGELOG.md "
            "has the settings that give the earlier model."
        )
    return Origins(_implied_by(changes, version), changes)


def _defaults(version: int) -> dict[str, Any]:
    steps = (_DEFAULTS[older] for older in sorted(_DEFAULTS, reverse=True) if older >= version)
    return layers.overlaid(layers.defaults(), *steps)


def _copied_format(stated: Layer, latest: int) -> int | None:
    """The format whose defaults a file lists, whatever version it has been given since."""
    kept = {version: len(stated) - len(_changes(stated, version)) for version in range(latest, 0, -1)}
    likeliest = max(kept, key=kept.__getitem__)
    return likeliest if kept[likeliest] >= _DEFAULTS_OF_A_COPY else None


def _changes(stated: Layer, version: int) -> dict[str, Any]:
    """What is stated and is not that format's default. Of a prior, that may be one argument."""
    usual = _defaults(version)
    whole = layers.overlaid(usual, stated)
    changes = {}
    for place in stated:
        if place.startswith(PRIORS):
            own, default = (parse_prior(place.removeprefix(PRIORS), layer[place]) for layer in (whole, usual))
            if own.family != default.family:
                changes[place] = whole[place]
            elif own != default:
                changes[place] = dict(sorted(own.arguments.items() - default.arguments.items()))
        elif whole[place] != usual[place] or place == "name":
            changes[place] = whole[place]
    today = layers.defaults()
    for pair in PROFILES:  # sizes mean nothing without their ages
        if changes.keys() & set(pair):
            changes |= {place: whole[place] for place in pair if whole[place] != today[place]}
    return changes


def _implied_by(changes: Layer, version: int) -> dict[str, Any]:
    """Up to format 3, a change to the age pattern's covariance was one to the departure's too."""
    return {"departure.covariance": "pattern"} if version <= 3 and _OF_AGE_PATTERN & changes.keys() else {}


def upgrade_fit(tree: xr.DataTree) -> None:
    """Make a stored fit one of today's format, in place. Only its attributes change."""
    attrs = tree.attrs
    if attrs["format_version"] == FORMAT_VERSION:
        return
    notes = json.loads(attrs["notes"])
    if "reference" in tree and tree["reference"].children:
        upgrade_fit(tree.children["reference"])
        of_reference = json.loads(tree["reference"].attrs["notes"])
        notes += [note for note in of_reference if note in (_ATTRIBUTED_PARAMETERS, _WITHOUT_BENDS)]
    own_limits = list(_limits(tree))
    notes += own_limits
    attrs["parameters"] = _definition(attrs, own_limits)
    _upgrade_specifications(attrs)
    _name_the_sampler(attrs)
    if "too far from Gaussian" in attrs["sampling"] and UNRELIABLE not in attrs["sampling"]:
        attrs["sampling"] = f"{UNRELIABLE} {attrs['sampling']}"  # a Laplace fit was only called approximate
    tree["cells"].attrs.setdefault("least_noise", 1e-4)
    cells = tree["cells"].to_dataset()
    attrs.setdefault(STREAM, stream_of(cells.logit.values, cells.deaths.values, cells.exposure.values))
    attrs |= {"format_version": FORMAT_VERSION, "notes": json.dumps(list(dict.fromkeys(notes)))}
    if tree.is_root and _WITHOUT_BENDS in notes:
        warn(_WITHOUT_BENDS)


def _settings(stored: str) -> tuple[dict[str, Any], int]:
    """All of them, and their format. A fit that was saved again kept that of its specification."""
    sections = {"terms": _CLASSIC} | json.loads(stored)  # format 1 had no other terms
    version = sections.pop("format_version")
    stated = layers.restored(sections)
    implied = _implied_by(_changes(stated, version), version)
    return layers.overlaid(_defaults(version), stated, implied), version


def _upgrade_specifications(attrs: dict) -> None:
    """State every setting that the draws are read through, and where each came from."""
    fitted, version = _settings(attrs["specification"])
    asked, _ = _settings(attrs.get("asked_specification", attrs["specification"]))
    # Up to format 3 nothing recorded who had set what.
    changes = _changes(asked, version)
    of_preset = layers.preset(asked["name"]) if asked["name"] in layers.bundled_names() else {}
    by_user = {place: changes[place] for place in changes if place not in {*of_preset, "name", "parameters"}}
    if version <= 3 or fitted["parameters"] == "format_3":
        fitted["parameters"] = asked["parameters"] = "auto"
    if fitted["terms"] == _CLASSIC:  # a setting may have chosen them, and a refit is of the same model
        asked["terms"] = _CLASSIC
    for name in attrs.keys() & {"specification", "asked_specification"}:
        origins = Origins.from_json(attrs[f"{name}_origins"]) if f"{name}_origins" in attrs else Origins()
        if version <= 3 and not origins.changes:
            origins = replace(origins, preset=changes, changes=by_user)
        if name == "specification":
            kept = dict.fromkeys(_changes(fitted, FORMAT_VERSION), "by the release that stored it")
            origins = replace(origins, chosen={**kept, **origins.chosen})
        attrs[name] = json.dumps(layers.stored(fitted if name == "specification" else asked))
        attrs[f"{name}_origins"] = origins.to_json()


def _has_other_terms(settings: Layer) -> bool:
    """Beside the law and its departure."""
    return "law" in settings["terms"] and not set(settings["terms"]) <= set(_CLASSIC)


def _limits(tree: xr.DataTree) -> Iterator[str]:
    """Notes on the faults, since mended, that its draws still have."""
    settings, version = _settings(tree.attrs["specification"])
    has_the_law = settings["law"] != "lee_carter"
    departs = "departure" in settings["terms"] and settings["observation.departure"]
    needs_bends = has_the_law and departs and settings["walk.drift"] != "none"
    if version <= 3 and needs_bends and not settings["walk.bends"]:
        yield _WITHOUT_BENDS
    if "parameters" in tree.attrs:  # it came with the mending of the next two
        return
    if has_the_law and _has_other_terms(settings):
        yield _ATTRIBUTED_PARAMETERS
    if tree.attrs.get("base") == "reference":
        reference = tree["reference/cells" if tree["reference"].children else "reference"].to_dataset()
        cells = tree["cells"].to_dataset()
        data = tree["data"].to_dataset().sel(epoch=cells.epoch.values)
        if not cells.sex.isin(reference.sex).all() or (data.year_end > data.year_start).any():
            yield _MET_AT_MIDPOINTS


def _definition(attrs: dict, limits: list[str]) -> str:
    """What the stored A to H are."""
    if _ATTRIBUTED_PARAMETERS in limits:
        return "the walk's own, with the law's share of the other terms"
    settings, _ = _settings(attrs["specification"])
    is_refitted = settings["parameters"] == "best_fit" and settings["observation.departure"]
    is_refitted = settings["law"] != "lee_carter" and (is_refitted or _has_other_terms(settings))
    return BEST_FIT if "law" in settings["terms"] and is_refitted else MODELS_OWN


def _name_the_sampler(attrs: dict) -> None:
    """So that a refit runs the one that ran."""
    sampler = attrs.setdefault("sampler", "not recorded").rpartition("to a base by ")[2]
    asked = json.loads(attrs.get("asked_options", attrs["sample_options"]))
    if attrs.get("base") != "reference" and asked.get("nuts_sampler", "nutpie") == "nutpie":
        asked["nuts_sampler"] = _NUTS_SAMPLERS.get(sampler)
    attrs["asked_options"] = json.dumps({name: value for name, value in asked.items() if value is not None})
