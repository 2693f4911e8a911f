"""The terms that a specification may list, and what each declares before it meets any data."""

import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any, ClassVar

from bayes_mortality.model import terms
from bayes_mortality.model.declared import Setting

_REGISTRY: dict[str, type["Declaration"]] = {}


class Declaration:
    """Defining a subclass with a `name` registers it."""

    name: ClassVar[str]
    equation: ClassVar[str] = ""  # in brief, for printing
    settings: ClassVar[Mapping[str, tuple]] = {}  # each a `Setting`, or its default and its rule
    priors: ClassVar[Mapping[str, Mapping[str, object]]] = {}  # as `PriorDeclaration.of` takes them
    is_departure: ClassVar[bool] = False  # from the law; a projection may start without it
    is_shock: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _REGISTRY[cls.name] = cls

    @classmethod
    def declared_settings(cls) -> dict[str, Setting]:
        """By their places in a specification, such as ``shock.half_life``."""
        return {f"{cls.name}.{key}": Setting(*setting) for key, setting in cls.settings.items()}

    @classmethod
    def possible_priors(cls, spec: Any) -> list[str]:
        """Those that a specification may use, before its data are known."""
        return list(cls.priors)


def known_terms() -> Mapping[str, type[Declaration]]:
    _import_terms()
    return dict(sorted(_REGISTRY.items()))  # whatever the order in which they were imported


@cache
def _import_terms() -> None:
    for module in pkgutil.iter_modules(terms.__path__):
        import_module(f"{terms.__name__}.{module.name}")
