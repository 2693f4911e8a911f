"""Shocks that fade, such as a pandemic, and the ups and downs of ordinary years."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.linalg import block_diag

from bayes_mortality.model import rules
from bayes_mortality.model.data.selection import holds_any
from bayes_mortality.model.declared import Setting, log_normal
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.dynamics.sde import LinearSDE, Piece
from bayes_mortality.model.priors import Group, Prior
from bayes_mortality.model.term import MarkovTerm, radial_basis
from bayes_mortality.model.values import Values
from bayes_mortality.tables.grid import listed

_SPACING = 25  # of an ordinary year's radial basis
# Winters tell most on the very old: the relative size of an ordinary year's ups and downs, by age.
_WINTER = (60, 100), (1.0, 2.2)
# A year is named if the shock moves its deaths by this much, with nine chances in ten of the right sign.
_NAMED_FROM = 0.02
# The factor of a pandemic's year. It is so large that the year says next to nothing of the lasting level.
_UNFORESEEN = Prior("LogNormal", (40.0, 0.1))


class Shock(MarkovTerm):
    """S = sum over c of phi_c(x) (z_c(t) + n_c(t)), with dz = -log(2) / half_life z dt + shock_scale f_t dZ.

    f is a heavy-tailed factor for each year, and n is new each year. The state holds z by age, then n at a
    few broad ages, which the sexes share, and last the gap between men's z and women's. Whatever part of a
    pandemic z cannot follow, by age or by sex, would be taken for a lasting change.
    """

    name = "shock"
    equation = "sum of phi_c(x) (z_c(t) + n_c(t)): heavy-tailed shocks z that fade, and yearly noise n"
    is_shock = True
    settings: ClassVar = {
        "half_life": Setting(1.0, rules.number(0.1, 50), "years", "The time in which a shock fades by half."),
        "tails": Setting(
            1.3, rules.number(0.1, 3), "log", "The sd of the log of each year's factor on a new shock."
        ),
        "spacing": Setting(
            12.5,
            rules.number(4, 60),
            "years of age",
            "The distance between the centres of a shock's radial basis.",
        ),
        "sex_gap": Setting(
            0.5,
            rules.number(0, 2),
            "share",
            "The size of a shock's difference between the sexes, against that of the shock itself.",
            "two sexes",
        ),
        "waves": Setting(
            0.6,
            rules.number(0, 0.95),
            "",
            "How far a large shock makes another likely in the projection's next year.",
        ),
    }
    priors: ClassVar = {
        "shock_scale": log_normal(0.006, 0.2, "logit", "The size of a typical year's new shock."),
        "ordinary_year": log_normal(0.012, 0.4, "logit", "The size of an ordinary year's ups and downs."),
    }

    @cached_property
    def motion(self) -> LinearSDE:
        centres, broad = (
            radial_basis(self.ages, spacing)[0] for spacing in (self.options["spacing"], _SPACING)
        )
        decay = np.log(2) / self.options["half_life"]
        of_shock, of_year = (
            0.7 ** np.abs(np.subtract.outer(*[np.arange(len(own))] * 2)) for own in (centres, broad)
        )
        winter = np.interp(broad, *_WINTER)
        gap = np.eye(int(self._has_gap))
        new = Piece(
            block_diag(of_shock, 0 * of_year, self.options["sex_gap"] ** 2 * gap),
            (("shock_scale", None),) * 2,
            tail="shock_factor",
        )
        ordinary = Piece(
            block_diag(0 * of_shock, of_year * np.outer(winter, winter), 0 * gap),
            (("ordinary_year", None),) * 2,
            one_off=True,
        )
        labels = [*(f"shock {age:g}" for age in centres), *(f"ordinary_year {age:g}" for age in broad)]
        labels += ["shock gap"] if self._has_gap else []
        generator = -decay * block_diag(np.eye(len(centres)), 0 * of_year, gap)
        return LinearSDE(
            labels,
            [new, ordinary],
            generator,
            tails={"shock_factor": self.options["tails"]},
            tail_memory=0.0 if self._is_of_a_ratio else self.options["waves"],  # its base has the next wave
        )

    @cached_property
    def loading(self) -> np.ndarray:
        basis = np.hstack(
            [radial_basis(self.ages, spacing)[1] for spacing in (self.options["spacing"], _SPACING)]
        )
        shared = np.tile(basis, (len(self.sexes), 1, 1))
        return np.dstack([shared, np.outer([-0.5, 0.5], np.ones(len(basis)))]) if self._has_gap else shared

    @cached_property
    def tail_groups(self) -> dict[str, Group]:
        """A ratio expects a large shock in the years that its base did not foresee."""
        unforeseen = self.spec.settings["ratio_walk"]["unforeseen"] if self._is_of_a_ratio else ()
        usual = Prior("LogNormal", (1.0, self.options["tails"]))
        priors = tuple(_UNFORESEEN if held else usual for held in holds_any(self.grid.data, unforeseen))
        return {"shock_factor": Group(priors, ("epoch",), (len(priors),))}

    @property
    def _is_of_a_ratio(self) -> bool:
        return "ratio" in self.spec.terms

    @property
    def _has_gap(self) -> bool:
        return len(self.sexes) == 2 and self.options["sex_gap"] > 0

    def states(
        self, draws: Values, years: np.ndarray, rng: np.random.Generator, outlook: Outlook
    ) -> Iterator[np.ndarray]:
        for state in super().states(draws, years, rng, replace(outlook, shocks=True)):
            yield state if outlook.shocks else state * self.motion.is_one_off

    def excess(self, draws: Values) -> np.ndarray:
        """The shock's part of each year's logit, averaged over its deaths, on (draw, epoch)."""
        deaths = np.nan_to_num(self.grid.cells.deaths) + self.grid.cells.graduated + 1e-9
        weights = np.tensordot(deaths / deaths.sum(axis=(1, 2), keepdims=True), self.design, 2)
        return (draws.state[..., self.place] * weights).sum(axis=-1)

    def named_years(self, draws: Values) -> dict[str, float]:
        """Years that stand out from ordinary ones, with the excess of each."""
        low, middle, high = np.quantile(self.excess(draws), [0.1, 0.5, 0.9], axis=0)
        ordinary = 2.5 * 1.48 * np.median(np.abs(middle))
        named = (np.abs(middle) > max(_NAMED_FROM, ordinary)) & (low * high > 0)
        return dict(zip(self.grid.data.epoch.values[named], np.expm1(middle[named]), strict=True))

    def describe(self, draws: Values) -> Iterator[str]:
        if self._is_of_a_ratio:
            yield "A shock in the ratio, such as a worse or a milder pandemic than the base's, passes."
            return
        years = [f"{epoch} ({excess:+.0%})" for epoch, excess in self.named_years(draws).items()]
        half_life = self.options["half_life"]
        unit = "year" if half_life == 1 else "years"
        yield f"A shock, such as a pandemic, fades by half in {half_life:g} {unit}."
        yield (
            f"Taken as shocks, and not as trend: {listed(years, 20)}."
            if years
            else "No year is taken as a shock."
        )
