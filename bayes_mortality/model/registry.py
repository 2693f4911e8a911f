"""The terms that a specification may list, and what each declares before it meets any data."""

import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import ClassVar

from bayes_mortality.model import terms
from bayes_mortality.model.rules import Rule

_REGISTRY: dict[str, type["Declaration"]] = {}


class Declaration:
    """Defining a subclass with a `name` registers it."""

    name: ClassVar[str]
    equation: ClassVar[str] = ""  # in brief, for printing
    settings: ClassVar[Mapping[str, tuple[object, Rule]]] = {}  # each with its default
    priors: ClassVar[Mapping[str, Mapping[str, object]]] = {}  # as in a TOML file
    is_departure: ClassVar[bool] = False  # from the law; a projection may start without it
    is_shock: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _REGISTRY[cls.name] = cls


def known_terms() -> Mapping[str, type[Declaration]]:
    _import_terms()
    return dict(sorted(_REGISTRY.items()))  # whatever the order in which they were imported


@cache
def _import_terms() -> None:
    for module in pkgutil.iter_modules(terms.__path__):
        import_module(f"{terms.__name__}.{module.name}")
