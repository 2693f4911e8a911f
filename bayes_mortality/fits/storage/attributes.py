"""What a stored result says of itself: its format, its specification, and how it was made."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

from bayes_mortality.errors import Limit
from bayes_mortality.model import layers
from bayes_mortality.model.law.declarations import BEST_FIT, MODELS_OWN
from bayes_mortality.model.layers import Origins
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Specification, build, values_of
from bayes_mortality.sampling.diagnostics import Diagnostics
from bayes_mortality.sampling.options import to_json
from bayes_mortality.support.files import FORMAT_VERSION
from bayes_mortality.support.seeds import STREAM

_LIBRARIES = ("bayes-mortality", "pymc", "pytensor", "nutpie", "numba", "arviz", "numpy", "scipy", "xarray")


@cache
def _versions() -> str:
    return json.dumps({name: version(name) for name in _LIBRARIES})


def stamp(kind: str) -> dict[str, Any]:
    """Attributes that every stored result carries."""
    return {"format": f"bayes_mortality {kind}", "format_version": FORMAT_VERSION, "versions": _versions()}


def spec_to_json(spec: Specification) -> str:
    return json.dumps(layers.stored(values_of(spec)))


def spec_attributes(spec: Specification, name: str = "specification") -> dict[str, str]:
    """Its values, and where they came from."""
    return {name: spec_to_json(spec), f"{name}_origins": spec.origins.to_json()}


def stored_spec(attrs: Mapping[Any, Any], name: str = "specification") -> Specification:
    """Invert `spec_attributes`."""
    return build(layers.restored(json.loads(attrs[name])), Origins.from_json(attrs[f"{name}_origins"]))


def asked_spec(attrs: Mapping[Any, Any]) -> Specification:
    """As it was before it met its data, where that was stored."""
    return stored_spec(attrs, "asked_specification" if "asked_specification" in attrs else "specification")


class Provenance(NamedTuple):
    """How a fit's draws were made."""

    seed: int
    stream: int
    method: str
    sampler: str
    asked: Mapping[str, object]
    used: Mapping[str, object]


def describe(problem: Problem, provenance: Provenance, diagnostics: Diagnostics) -> dict[str, Any]:
    figures = {name: value for name, value in asdict(diagnostics).items() if value == value}
    return stamp("fit") | {
        **spec_attributes(problem.spec),
        "random_seed": provenance.seed,
        STREAM: provenance.stream,
        "method": provenance.method,
        "sampler": provenance.sampler,
        "sample_options": to_json(provenance.used),
        "asked_options": to_json(provenance.asked),
        "notes": json.dumps(problem.notes),
        "limits": json.dumps([words for words in problem.notes if isinstance(words, Limit)]),
        "diagnostics": json.dumps(figures),
        "sampling": str(diagnostics),
        "parameters": BEST_FIT if problem.reports_best_fit else MODELS_OWN,
    }
