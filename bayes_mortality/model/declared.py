"""How a setting or a prior is declared. Checks, printing and the reference page all come from this."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bayes_mortality.model.rules import Rule

# The values that a prior's quantity may take, and the families that keep to them.
SIGNED_FAMILIES = ("Normal", "StudentT")
ANY, POSITIVE, SHARE = "any number", "above 0", "from 0 to 1"


class Setting(NamedTuple):
    """`needs` names a condition of `usage.py`, without which the setting is not used."""

    default: Any
    rule: Rule
    unit: str = ""
    about: str = ""
    needs: str = ""


class PriorDeclaration(NamedTuple):
    default: Mapping[str, Any]
    support: str
    unit: str
    about: str

    @classmethod
    def of(cls, stated: Mapping[str, Any]) -> "PriorDeclaration":
        """From a prior as a TOML file has it, with any `support`, `unit` and `about` beside its arguments."""
        default = {key: value for key, value in stated.items() if key not in ("support", "unit", "about")}
        of_family = ANY if default.get("family") in SIGNED_FAMILIES else POSITIVE
        return cls(default, stated.get("support", of_family), stated.get("unit", ""), stated.get("about", ""))


def log_normal(median: float, sigma: float, unit: str, about: str, support: str = POSITIVE) -> dict[str, Any]:
    prior = {"family": "LogNormal", "median": median, "sigma": sigma}
    return prior | {"support": support, "unit": unit, "about": about}


def normal(mu: float, sigma: float, unit: str, about: str) -> dict[str, Any]:
    return {"family": "Normal", "mu": mu, "sigma": sigma, "support": ANY, "unit": unit, "about": about}


def correlation(alpha: float, beta: float, about: str) -> dict[str, Any]:
    return {"family": "Beta", "alpha": alpha, "beta": beta, "support": SHARE, "unit": "", "about": about}
