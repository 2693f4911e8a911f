"""Every setting and prior: those of the data and the likelihood, and those that the terms declare."""

import math

from bayes_mortality.model import rules
from bayes_mortality.model.declared import PriorDeclaration, Setting, log_normal
from bayes_mortality.model.dynamics.improvement import CONVERGENCE, TAPER
from bayes_mortality.model.likelihoods import COUNT_LIKELIHOODS
from bayes_mortality.model.registry import known_terms

AUTO = "auto"


def _are_weights(value: object) -> bool:
    is_year, is_weight = rules.number(0, 9999)[0], rules.number(0, 1)[0]
    return isinstance(value, dict) and all(map(is_year, value)) and all(map(is_weight, value.values()))


_GENERAL = {
    "name": Setting(
        "default", (lambda value: isinstance(value, str), "text"), "", "The model's name in results."
    ),
    "closing": Setting(
        "uncertain",
        rules.choice("uncertain", "fixed"),
        "",
        "Whether rates past the oldest fitted age vary about the closing rule.",
    ),
    "data.max_age": Setting(100, rules.number(1, 119), "years of age", "Older ages are not fitted."),
    "data.lookback": Setting(
        math.inf, rules.number(0, math.inf), "years", "Only tables within this time of the last are fitted."
    ),
    "data.leave_out": Setting(
        (),
        rules.numbers(0, 9999),
        "calendar years",
        "Tables whose period holds one of these years are not fitted.",
    ),
    "data.weights": Setting(
        {},
        (_are_weights, "a table from years to weights from 0 to 1"),
        "share",
        "Each year's share of its full likelihood. 0 leaves it out, and a year that is not listed has 1.",
    ),
    "data.keep_noisy": Setting(
        False, rules.FLAG, "", "Also fit tables that are marked as noisy, as ELT 2 is."
    ),
    "data.max_overlap": Setting(
        0.3,
        rules.number(0, 1),
        "share",
        "Of two tables that share more of the longer period, the earlier is not fitted.",
    ),
    "data.open_group": Setting(
        "growing",
        rules.choice("growing", "stationary"),
        "",
        "Whether the people of a group such as 85+ may be growing in number.",
        "an open age group",
    ),
    "data.unsure_open_group": Setting(
        True,
        rules.FLAG,
        "",
        "An open group's counts weigh no more than its rate is sure, given the unknown ages of its people.",
        "an open age group",
    ),
    "data.crises": Setting(
        "leave_out",
        rules.choice("leave_out", "fit"),
        "",
        "Whether years of war or famine, and years that are surely incomplete, are left out or fitted.",
    ),
    "projection.improvement": Setting(
        "learnt",
        rules.either("learnt", rules.by_sex(rules.number(-0.2, 0.2))),
        "a year",
        "The long-term fall in the odds of death that a projection assumes, unless it is given another. "
        "It may be a table by sex. A fit to a reference has the reference's basis, unless this is set.",
    ),
    "projection.improvement_sd": Setting(
        0.005, rules.number(0, 0.1), "a year", "The uncertainty of that rate."
    ),
    "projection.taper": Setting(
        "none", rules.either("none", TAPER), "years of age", "The ages between which that rate falls to 0."
    ),
    "projection.convergence": Setting(
        "gradual",
        rules.either("gradual", CONVERGENCE),
        "years",
        "The time from the last table until the median path's fall reaches that rate.",
    ),
    "observation.departure": Setting(
        True, rules.FLAG, "", "Rates may depart from the law.", "a term for the departure"
    ),
    "observation.noise_floor": Setting(
        0.01,
        rules.number(0.001, 1),
        "logit",
        "The sd of the independent noise in a graduated table.",
        "the term departure",
    ),
    "observation.age_correlation": Setting(
        0.85,
        rules.number(0, 0.99),
        "",
        "The age pattern's correlation between ages one year apart.",
        "the age pattern's covariance",
    ),
    "observation.profile_ages": Setting(
        (0, 25, 50, 85, 100),
        rules.numbers(0, 120),
        "years of age",
        "The ages at which the profile is given.",
        "the age pattern's covariance",
    ),
    "observation.profile": Setting(
        (1.0, 1.0, 0.6, 0.6, 1.6),
        rules.numbers(0.01, 100),
        "",
        "The age pattern's relative size at those ages.",
        "the age pattern's covariance",
    ),
}
LIKELIHOOD_PRIORS = {
    "noise": log_normal(
        0.07, 0.7, "logit", "The sd of a graduated table's errors, where there is no departure."
    ),
    "overdispersion": log_normal(0.02, 0.5, "share", "The sd of deaths' scatter beyond chance."),
}
# Each has a rising list, and a list with a value for each of those.
PROFILES = (
    ("observation.profile_ages", "observation.profile"),
    ("departure.wave_ages", "departure.wave_sizes"),
    ("departure.rough_ages", "departure.rough_sizes"),
    *(("pace.under_five", f"pace.{name}") for name in ("fall", *"ABCDGH")),
    *(("pace.under_five", f"pace.spread_{letter}") for letter in "ADGH"),
)


def _are_terms(value: object) -> bool:
    return value == AUTO or (
        isinstance(value, list | tuple) and len(value) == len(set(map(str, value)) & set(known_terms()))
    )


def general_settings() -> dict[str, Setting]:
    """Those of no one term. They are made afresh, since terms and likelihoods may be added."""
    terms = _are_terms, f"auto, or a list from {', '.join(known_terms())}"
    likelihoods = rules.choice(AUTO, "normal", "crude", *COUNT_LIKELIHOODS)
    return _GENERAL | {
        "terms": Setting(AUTO, terms, "", "The terms of the sum. With auto they are chosen for the data."),
        "observation.likelihood": Setting(AUTO, likelihoods, "", "How the data scatter about the rates."),
    }


def all_settings() -> dict[str, Setting]:
    of_terms = (kind.declared_settings() for kind in known_terms().values())
    return general_settings() | {place: setting for own in of_terms for place, setting in own.items()}


def all_priors() -> dict[str, PriorDeclaration]:
    of_terms = {name: stated for kind in known_terms().values() for name, stated in kind.priors.items()}
    return {name: PriorDeclaration.of(stated) for name, stated in (of_terms | LIKELIHOOD_PRIORS).items()}
