"""The settings and priors of the law and its walk. docs/priors.md gives the reasons for their values."""

from bayes_mortality.model import rules
from bayes_mortality.model.declared import ANY, Setting, correlation, log_normal, normal
from bayes_mortality.model.law.forms import LAWS

LEE_CARTER = "lee_carter"
# What a fit's A to H are, as its attribute `parameters` says.
BEST_FIT = "the law that best fits each curve"
MODELS_OWN = "the model's own"
_YEARS = rules.number(2, 1000)

# At each level of `pace.under_five`. benchmarks/world_priors.py learns them.
_ADDED_DRIFTS = {
    "A": (0.0, -0.0003, -0.0278, -0.025, -0.007, 0.0182),
    "B": (0.0, -0.0005, 0.0095, 0.011, 0.0055, -0.003),
    "C": (0.0, -0.0021, -0.0104, -0.0055, 0.0002, 0.0041),
    "D": (0.0, 0.009, -0.0085, -0.0222, -0.0218, -0.0058),
    "G": (0.0, 0.0059, 0.0048, 0.0024, 0.002, 0.005),
    "H": (0.0, 0.0007, 0.002, 0.0024, 0.0025, 0.0013),
}
_SPREADS = {
    "A": (0.0228, 0.0256, 0.0375, 0.0353, 0.0293, 0.016),
    "D": (0.019, 0.0213, 0.0291, 0.0321, 0.0302, 0.0224),
    "G": (0.0082, 0.0095, 0.0097, 0.0091, 0.008, 0.0064),
    "H": (0.0023, 0.0025, 0.0031, 0.0036, 0.0035, 0.0024),
}

SETTINGS = {
    "law": Setting(
        "hp",
        (lambda value: value in (*LAWS, LEE_CARTER), f"one of {', '.join(LAWS)}, {LEE_CARTER}"),
        "",
        "The formula for mortality by age.",
    ),
    "hump_ages": Setting((14, 50), rules.pair(1, 120), "years of age", "The bounds of F.", "a hump"),
    "parameters": Setting(
        "auto",
        rules.choice("auto", "model", "best_fit"),
        "",
        "A to H are the model's own, or the law that best fits each curve. auto takes the second where other "
        "terms can do the law's work, as in annual.",
    ),
    "walk.drift": Setting(
        "damped",
        rules.choice("none", "constant", "damped"),
        "",
        "Whether improvement is absent, has one pace, or has a pace that wanders.",
    ),
    "walk.drift_years": Setting(
        12,
        _YEARS,
        "years",
        "The time in which a drift closes 63% of the gap to its long-run mean.",
        "a damped drift",
    ),
    "walk.join_years": Setting(
        4,
        rules.number(0, 20),
        "years",
        "How long a projection keeps the pace with which it arrived; twice that along generations. 0 is off.",
        "a damped drift and two tables",
    ),
    "walk.correlated": Setting(
        True, rules.FLAG, "", "The childhood, hump and senescent levels move together.", "a hump"
    ),
    "walk.heavy_tails": Setting(
        0.3, rules.number(0, 1.5), "log", "The sd of the log of each step's own scale; 0 gives normal steps."
    ),
    "walk.joint_sexes": Setting(
        True, rules.FLAG, "", "The sexes move together, and the gap between them is stable.", "two sexes"
    ),
    "walk.sex_gap_years": Setting(
        80,
        _YEARS,
        "years",
        "The time in which the sexes' gap goes 63% of the way to its long-run size.",
        "joint sexes",
    ),
    "walk.child_gap_years": Setting(
        3,
        _YEARS,
        "years",
        "The same for A and B, since boys' and girls' rates keep in step.",
        "children of both sexes",
    ),
    "walk.infant_lag": Setting(
        0.21,
        rules.number(0, 0.5),
        "share",
        "How much of A's own pace B takes back, since infants follow it less than children.",
        "a damped drift in childhood",
    ),
    "walk.bends": Setting(
        True,
        rules.FLAG,
        "",
        "Old-age rates bend away from the law for good, by the coordinates M and N.",
        "a law with a departure",
    ),
    "walk.free_bends": Setting(
        True, rules.FLAG, "", "The bends leave their level and tilt to G and H.", "the bends"
    ),
    "walk.bend_shares": Setting(
        (0.4, -1.0),
        rules.numbers(-2, 2, count=2),
        "shares",
        "Of the law's drift, what M adds in the seventies and N at the oldest ages.",
        "the bends",
    ),
    "walk.shock_years": Setting(
        True, rules.FLAG, "", "A year may have a shock that does not last.", "closely spaced tables"
    ),
    "walk.start": Setting(
        "observed",
        rules.choice("observed", "fitted"),
        "",
        "Project from the last table as observed, or as the law fits it.",
        "a departure",
    ),
    "pace.by_level": Setting(
        True,
        rules.FLAG,
        "",
        "A damped drift follows the level of child mortality.",
        "a damped drift and the ages 0-4",
    ),
    "pace.under_five": Setting(
        (0.008, 0.018, 0.04, 0.08, 0.16, 0.32),
        rules.numbers(1e-4, 1),
        "probability",
        "The chances of dying before five at which the other lists of pace hold.",
        "catching up",
    ),
    "pace.fall": Setting(
        (0.0439, 0.041, 0.0479, 0.0433, 0.0331, 0.0167),
        rules.numbers(-0.2, 0.2),
        "a year",
        "The usual fall in the log of that chance.",
        "catching up",
    ),
    **{
        f"pace.{letter}": Setting(
            drifts,
            rules.numbers(-0.2, 0.2),
            "a year",
            f"What is added to the drift of {letter}.",
            "catching up",
        )
        for letter, drifts in _ADDED_DRIFTS.items()
    },
    **{
        f"pace.spread_{letter}": Setting(
            spreads,
            rules.numbers(1e-5, 0.2),
            "a year",
            f"The median of drift_spread_{letter}.",
            "catching up",
        )
        for letter, spreads in _SPREADS.items()
    },
}

_FIRST_TABLE = {
    "A": (0.002, 2.0, "the rate at age 1"),
    "B": (0.03, 2.0, "how near age 0 is to age 1"),
    "C": (0.14, 0.6, "the pace of decline in childhood"),
    "D": (0.0007, 1.3, "the hump's height"),
    "E": (7.0, 0.8, "the hump's sharpness"),
    "F": (23.0, 0.25, "the hump's age"),
    "G": (4e-05, 1.5, "the senescent level at age 0"),
    "H": (1.1, 0.025, "its yearly growth with age"),
    "K": (1.0, 0.5, "the ninth parameter of some laws"),
}
_VOLATILITIES = {
    "A": (0.03, 0.5),
    "B": (0.02, 0.2),
    "C": (0.015, 0.5),
    "D": (0.04, 0.5),
    "E": (0.05, 0.25),
    "F": (0.04, 0.25),
    "G": (0.014, 0.4),
    "H": (0.008, 0.25),
    "K": (0.02, 0.5),
    "M": (0.01, 0.25),
    "N": (0.022, 0.25),
}
_MEAN_DRIFTS = {
    "A": (-0.0405, 0.008),
    "D": (-0.0133, 0.008),
    "G": (-0.0183, 0.002),
    "H": (0.0005, 0.0007),
}
_DRIFT_SPREADS = {
    "A": (0.0228, 0.4),
    "D": (0.019, 0.4),
    "G": (0.0082, 0.15),
    "H": (0.0023, 0.4),
}
_SEX_GAPS = {
    "A": (0.19, 0.07),
    "B": (0.0, 0.008),
    "C": (0.0, 0.15),
    "D": (0.9, 0.5),
    "E": (0.0, 0.5),
    "F": (0.0, 0.5),
    "G": (0.45, 0.15),
    "H": (-0.05, 0.08),
    "K": (0.0, 0.3),
    "M": (0.0, 0.15),
    "N": (0.0, 0.2),
}
_SHOCK_SIZES = {
    "A": (0.02, 0.5),
    "D": (0.03, 0.5),
    "G": (0.012, 0.5),
    "H": (0.004, 0.5),
}

PRIORS = {
    # A prior may reach outside the law's range, and is then cut to it.
    **{
        letter: log_normal(median, sigma, "", f"In the first table, {meaning}.", ANY)
        for letter, (median, sigma, meaning) in _FIRST_TABLE.items()
    },
    "M": normal(0.0, 0.15, "logit", "In the first table, the bend around age 74."),
    "N": normal(0.0, 0.4, "logit", "In the first table, the bend at the oldest ages."),
    **{
        f"volatility_{letter}": log_normal(
            *prior, "a year", f"The sd of one year's step in coordinate {letter}."
        )
        for letter, prior in _VOLATILITIES.items()
    },
    **{
        f"mean_drift_{letter}": normal(*prior, "a year", f"The long-run change in coordinate {letter}.")
        for letter, prior in _MEAN_DRIFTS.items()
    },
    **{
        f"drift_spread_{letter}": log_normal(*prior, "a year", f"The sd of {letter}'s drift about its mean.")
        for letter, prior in _DRIFT_SPREADS.items()
    },
    **{
        f"sex_gap_{letter}": normal(*prior, "", f"Men's long-run excess over women in coordinate {letter}.")
        for letter, prior in _SEX_GAPS.items()
    },
    **{
        f"shock_size_{letter}": log_normal(
            *prior, "", f"An ordinary year's passing shock to coordinate {letter}."
        )
        for letter, prior in _SHOCK_SIZES.items()
    },
    "correlation_levels": correlation(4, 6, "The correlation of the steps of A, D and G."),
    "correlation_drifts": correlation(4, 6, "The correlation of the drifts of A, D and G."),
    "correlation_sex_levels": correlation(12, 4, "The correlation of the sexes' steps."),
    "correlation_sex_drifts": correlation(30, 5, "The correlation of the sexes' drifts."),
    "correlation_sex_shocks": correlation(12, 4, "The correlation of the sexes' shocks."),
    "age_level": normal(-4.5, 3.0, "logit", "In Lee-Carter, each age's level in the first table."),
    "age_response": normal(1.0, 0.7, "", "In Lee-Carter, each age's response to the index."),
}
