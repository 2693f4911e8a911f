"""The law, whose parameters walk through time. Lee-Carter's curve may take its place."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayes_mortality.model.declared import Setting
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.dynamics.sde import LinearSDE
from bayes_mortality.model.law import declarations
from bayes_mortality.model.law.bends import BENDS
from bayes_mortality.model.law.curves import Curve, LawCurve, LeeCarterCurve, curve_slopes
from bayes_mortality.model.law.forms import LAWS
from bayes_mortality.model.law.pace import CatchingUp, can_catch_up
from bayes_mortality.model.law.walk import LEVELS, Walk
from bayes_mortality.model.priors import Group, prior_name
from bayes_mortality.model.registry import known_terms
from bayes_mortality.model.spec import LEE_CARTER, Specification
from bayes_mortality.model.term import MarkovTerm
from bayes_mortality.model.values import Values
from bayes_mortality.support.arrays import Array, Namespace

# Shocks can be told from steps only where several tables are this many years apart or fewer.
_CLOSE_GAP = 3
_RECENT_YEARS = 30


def _takes_shocks(spec: Specification) -> bool:
    """The walk has shocks unless a term of their own does."""
    return spec.walk.shock_years and not any(known_terms()[name].is_shock for name in spec.active_terms)


class LawTerm(MarkovTerm):
    """L = log(A^((x + B)^C) + D exp(-E log(x / F)²) + G H^x), or another form of the law.

    Its coordinates take a random walk with drift, du = (b + c) dt + volatility dW, where b returns to
    `mean_drift` and c is the catching up. Its settings and priors are the specification's own `law`, `walk`,
    `pace` and A to H.
    """

    name = "law"
    equation = "the law in A to H, whose coordinates u walk: du = drift dt + volatility dW"

    priors: ClassVar = declarations.PRIORS

    @classmethod
    def declared_settings(cls) -> dict[str, Setting]:
        return declarations.SETTINGS

    @classmethod
    def possible_priors(cls, spec: Specification) -> list[str]:
        if spec.law == LEE_CARTER:
            letters, own = LeeCarterCurve.letters, list(LeeCarterCurve.by_age)
        else:
            letters = LAWS[spec.law].parameters + (BENDS if spec.bends else "")
            own = list(letters)
        walk = Walk(spec.walk, letters, ("female", "male"), _takes_shocks(spec))
        of_walk = [
            prior_name(name, label) for name, labels in walk.hyperparameters.items() for label in labels
        ]
        return own + list(dict.fromkeys(of_walk))

    @cached_property
    def curve(self) -> Curve:
        spec = self.spec
        cells = self.grid.cells
        return LeeCarterCurve(cells) if spec.law == LEE_CARTER else LawCurve(spec, cells)

    @cached_property
    def walk(self) -> Walk:
        shocks = _takes_shocks(self.spec) and self.has_close_tables
        return Walk(self.spec.walk, self.curve.letters, self.sexes, shocks)

    @property
    def has_close_tables(self) -> bool:
        return bool((self.grid.gaps[1:] <= _CLOSE_GAP).sum() >= 3)

    @cached_property
    def motion(self) -> LinearSDE:
        return self.walk.motion

    @cached_property
    def groups(self) -> dict[str, Group]:
        priors = self.spec.priors
        shape = self.grid.shape[1:]
        groups = {
            name: Group.labelled(name, labels, priors) for name, labels in self.walk.hyperparameters.items()
        }
        return groups | {
            name: Group((priors[name],) * np.prod(shape), ("sex", "age"), shape) for name in self.curve.by_age
        }

    @cached_property
    def reference(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean and covariance of a Gaussian that resembles the prior of one sex's first coordinates."""
        draws = self.curve.draw_first(500, np.random.default_rng(0))
        return draws.mean(axis=0), np.atleast_2d(np.cov(draws.T))

    @cached_property
    def first(self) -> tuple[np.ndarray, np.ndarray]:
        """The reference makes the whole state Gaussian. An exact density swaps it for the real priors."""
        mean, covariance = self.reference
        others = (0, self.motion.size - self.walk.levels)
        sexes = len(self.sexes)
        return np.pad(np.tile(mean, sexes), others), np.pad(np.kron(np.eye(sexes), covariance), others)

    def coordinates(self, state: Array) -> Array:
        """Each sex's coordinates, on (..., sex, letter), from the term's own state."""
        return (state @ self.walk.loading).reshape((*state.shape[:-1], len(self.sexes), -1))

    def letters_at(self, coordinates: Array, xp: Namespace = np) -> dict[str, Array]:
        with_bends = self.curve.parameters(coordinates, xp)
        return {name: values for name, values in with_bends.items() if name not in tuple(BENDS)}

    def parameters(self, state: Array, xp: Namespace = np) -> dict[str, Array]:
        return self.letters_at(self.coordinates(state), xp)

    def logit(self, values: Values, xp: Namespace = np) -> Array:
        return self.curve.cell_logit(
            self.coordinates(values.state[..., self.place]), self._by_age(values.hyper), xp
        )

    def slopes(self, values: Values) -> np.ndarray:
        u = self.coordinates(values.state[..., self.place])
        by_letter = curve_slopes(self.curve, u, self._by_age(values.hyper))
        return by_letter @ self.walk.loading.T.reshape(len(self.sexes), u.shape[-1], -1)

    def _by_age(self, hyper: Mapping[str, Array]) -> dict[str, Array]:
        return {name: hyper[name][..., None, :, :] for name in self.curve.by_age}

    @cached_property
    def catching_up(self) -> CatchingUp | None:
        if not (self.spec.pace["by_level"] and can_catch_up(self.spec, self.grid.cells)):
            return None
        return CatchingUp(self.spec.pace, self.grid.cells, self.grid.years, self.curve.letters)

    def known_path(self, years: np.ndarray, outlook: Outlook | None = None) -> np.ndarray:
        gained = np.zeros((len(years), len(self.curve.letters)))
        if self.catching_up:
            fading_years = self.spec.walk.drift_years if outlook and outlook.improvement else np.inf
            gained = self.catching_up.gained(years, fading_years)
        followed = gained.copy()
        if outlook:
            followed[:, self.curve.letters.index("G")] -= self._assumed_change(years, outlook)
        path = super().known_path(years)
        path[:, : self.walk.levels] = np.tile(gained + followed @ self.walk.bending, len(self.sexes))
        return path

    def _assumed_change(self, years: np.ndarray, outlook: Outlook) -> np.ndarray:
        """What an assumed long-term rate does to G. It holds at every age, so the bends do not follow it."""
        drift = outlook.slowing
        if outlook.improvement:
            drift += np.log1p(-outlook.improvement.rate)
        ahead = np.maximum(years - self.grid.years[-1], 0)
        if self.spec.walk.drift != "damped":
            return drift * ahead
        lag = self.spec.walk.drift_years
        return drift * (ahead + lag * np.expm1(-ahead / lag))

    def carried_on(self, means: np.ndarray, state: np.ndarray) -> None:
        """A gap in B means more at birth as mortality falls, so it is set to keep the recent gap there."""
        walk = self.walk
        if (
            not walk.joint
            or "B" not in walk.letters
            or walk.options.child_gap_years >= walk.options.sex_gap_years
        ):
            return
        is_recent = self.grid.years >= self.grid.years[-1] - _RECENT_YEARS
        at_one, log_excess, *_ = np.moveaxis(self.coordinates(state[:, is_recent]), -1, 0)
        at_birth = np.diff(at_one + np.exp(log_excess), axis=-1).mean(axis=(1, 2))
        of_a, of_b = (self.motion.means.index(("sex_gap", place)) for place in (0, 1))
        means[:, of_b] = (at_birth - means[:, of_a]) / np.exp(log_excess[:, -1]).mean(axis=-1)

    def improved(self, means: np.ndarray, drift: np.ndarray) -> None:
        is_level = [label[0] in LEVELS for label in self.walk.drift_labels]
        means[:, : len(is_level)] = drift * is_level

    def describe(self, draws: Values) -> Iterator[str]:
        walk = self.spec.walk
        law = self.spec.law
        curve = "the Lee-Carter model" if law == LEE_CARTER else f"the Heligman-Pollard law (form: {law})"
        yield f"Mortality by age follows {curve}, whose parameters take a random walk through time."
        yield {
            "none": "The walk expects no improvement.",
            "constant": "Improvement has one constant pace.",
            "damped": (
                f"The pace of improvement wanders, and returns to its mean in some {walk.drift_years:g} "
                "years."
            ),
        }[walk.drift]
        if self.spec.bends:
            yield "Improvement is fastest around age 70, and slows past 85 to almost nothing at 110."
        if self.catching_up:
            yield self.catching_up.describe()
        if self.grid.shape[0] == 1:
            yield "With one table there is no history, so all future change comes from the priors."
        if self.walk.joint:
            yield "The sexes move together, and the gap between them stays bounded."
        if self.walk.shocks:
            yield "A single year may have a shock, such as an epidemic, that does not last."
