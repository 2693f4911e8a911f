"""What each setting of a specification may be."""

import math

from bayes_mortality.model import rules
from bayes_mortality.model.law.forms import LAWS
from bayes_mortality.model.likelihoods import COUNT_LIKELIHOODS
from bayes_mortality.model.registry import known_terms

AUTO = "auto"
LEE_CARTER = "lee_carter"
_BY_LEVEL = "fall", *"ABCDGH", *(f"spread_{letter}" for letter in "ADGH")


def _are_terms(value: object) -> bool:
    return value == AUTO or (
        isinstance(value, list | tuple) and len(value) == len(set(map(str, value)) & set(known_terms()))
    )


def all_rules() -> dict[str, rules.Rule]:
    """Made afresh, since laws, terms and likelihoods may be added."""
    of_terms = {
        f"{name}.{key}": rule
        for name, kind in known_terms().items()
        for key, (_, rule) in kind.settings.items()
    }
    return (
        of_terms
        | _RULES
        | {
            "law": rules.choice(*LAWS, LEE_CARTER),
            "terms": (_are_terms, f"auto, or a list from {', '.join(known_terms())}"),
            "observation.likelihood": rules.choice(AUTO, "normal", "crude", *COUNT_LIKELIHOODS),
        }
    )


_RULES: dict[str, rules.Rule] = {
    "name": (lambda value: isinstance(value, str), "text"),
    "hump_ages": rules.numbers(1, 120),
    "data.max_age": rules.number(1, 119),
    "data.lookback": rules.number(0, math.inf),
    "data.leave_out": rules.numbers(0, 9999),
    "data.keep_noisy": rules.FLAG,
    "data.max_overlap": rules.number(0, 1),
    "data.open_group": rules.choice("growing", "stationary"),
    "data.crises": rules.choice("leave_out", "fit"),
    "pace.by_level": rules.FLAG,
    "pace.under_five": rules.numbers(1e-4, 1),
    **{f"pace.{name}": rules.numbers(1e-5 if "spread" in name else -0.2, 0.2) for name in _BY_LEVEL},
    "walk.child_gap_years": rules.number(2, 1000),
    "walk.infant_lag": rules.number(0, 0.5),
    "walk.bends": rules.FLAG,
    "walk.bend_shares": rules.numbers(-2, 2),
    "parameters": rules.choice("best_fit", "format_3"),
    "closing": rules.choice("uncertain", "fixed"),
    "walk.drift": rules.choice("none", "constant", "damped"),
    "walk.drift_years": rules.number(2, 1000),
    "walk.correlated": rules.FLAG,
    "walk.heavy_tails": rules.number(0, 1.5),
    "walk.joint_sexes": rules.FLAG,
    "walk.sex_gap_years": rules.number(2, 1000),
    "walk.shock_years": rules.FLAG,
    "walk.start": rules.choice("observed", "fitted"),
    "observation.departure": rules.FLAG,
    "observation.age_correlation": rules.number(0, 0.99),
    "observation.noise_floor": rules.number(0.001, 1),
    "observation.profile_ages": rules.numbers(0, 120),
    "observation.profile": rules.numbers(0.01, 100),
}
# Each has a section, a rising list, and a list with a value for each of those.
PROFILES = (
    ("observation", "profile_ages", "profile"),
    ("departure", "wave_ages", "wave_sizes"),
    ("departure", "rough_ages", "rough_sizes"),
    *(("pace", "under_five", name) for name in _BY_LEVEL),
)
