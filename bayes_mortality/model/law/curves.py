"""From coordinates to the logit of each cell: by a law, or by Lee-Carter."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Protocol

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.model.data.cells import Cells, interval_logit
from bayes_mortality.model.law.bends import BENDS
from bayes_mortality.model.law.coordinates import Coordinates
from bayes_mortality.model.law.forms import TERM_ENDS, named_law
from bayes_mortality.model.priors import Prior
from bayes_mortality.model.spec import Specification
from bayes_mortality.support.arrays import Array, Namespace

# Lee-Carter's index is measured from the first table.
INDEX_ANCHOR = 0.02
_NUDGE = 1e-6


class CellCurve(Protocol):
    def cell_logit(self, u: np.ndarray, hyper: Mapping[str, np.ndarray], /) -> np.ndarray: ...


class LawCurve:
    """A Heligman-Pollard law, less any term that the ages cannot inform, and with any bends."""

    by_age: tuple[str, ...] = ()

    def __init__(self, spec: Specification, cells: Cells) -> None:
        self.law = replace(named_law(spec.law), free_bends=spec.walk.free_bends)
        self.priors = spec.priors
        self.cells = cells
        first, last = cells.single_ages[[0, -1]].astype(int)
        dropped = [term for term, end in TERM_ENDS.items() if first >= end]
        self.letters = self.law.letters_from(first)
        if spec.bends:
            self.letters += BENDS
        self.coordinates = Coordinates(self.law, self.letters, spec.hump_ages)
        self.notes = [
            f"The data start at age {first}, so the {term} term is dropped and results start there too."
            for term in dropped
        ]
        if first > 0 and "A" in self.letters:
            self.notes.append(f"The data start at age {first}, so A, B and C rest largely on their priors.")
        if first >= 20 and "D" in self.letters:
            self.notes.append(f"The data start at age {first}, so D, E and F rest largely on their priors.")
        if last < 70:
            self.notes.append(f"The data end at age {last}, so older ages and expectancies rest on the law.")

    def of_any_table(self) -> "LawCurve":
        """The same curve for tables in any arrangement. An age group is matched alike in all of them."""
        curve = copy(self)
        curve.cells = replace(self.cells, central=self.cells.central.any(axis=(0, 1)))
        return curve

    def unbent(self) -> "LawCurve":
        """The law alone. Its coordinates are the first of this curve's."""
        curve = copy(self)
        curve.letters = self.letters.removesuffix(BENDS)
        curve.coordinates = replace(self.coordinates, letters=curve.letters)
        return curve

    def parameters(self, u: Array, xp: Namespace = np) -> dict[str, Array]:
        return self.coordinates.natural(u, xp)

    def odds(self, u: Array, ages: Array, hyper: Mapping[str, Array], xp: Namespace = np) -> Array:
        p = {letter: value[..., None] for letter, value in self.parameters(u, xp).items()}
        return self.law.odds(p, ages, xp)

    def cell_logit(self, u: Array, hyper: Mapping[str, Array], xp: Namespace = np) -> Array:
        cells = self.cells
        if not cells.grouped:
            return xp.log(self.odds(u, cells.age.astype(float), hyper, xp))
        odds = self.odds(u, cells.single_ages, hyper, xp)
        return interval_logit(odds, cells.membership, cells.central, xp)

    def draw_first(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Coordinates from the priors on A to H, restricted to the law's range."""
        size = 50 * count + 1000
        u = self.coordinates.unbounded(
            {letter: self.priors[letter].distribution.rvs(size, random_state=rng) for letter in self.letters}
        )
        valid = np.isfinite(u).all(axis=-1)
        if valid.sum() < count:
            raise InputError(
                "the priors on A to H lie almost wholly outside the law's range: it needs A below 1, F "
                "within hump_ages, H above 1, and all of them positive"
            )
        return u[valid][:count]


class LeeCarterCurve:
    """logit qx = level + response * index. The index walks as coordinate G does."""

    letters = "G"
    by_age = ("age_level", "age_response")

    def __init__(self, cells: Cells) -> None:
        if cells.grouped and not (np.isinf(cells.width[-1]) and (cells.width[:-1] == 1).all()):
            raise InputError("Lee-Carter has no law to split age groups with; it needs single ages")
        if len(cells.logit) < 3:
            raise InputError("Lee-Carter needs at least three tables")
        self.ages = cells.age
        self.priors = {"G": Prior("Normal", (0.0, INDEX_ANCHOR))}
        self.notes: list[str] = []
        self._last_single = int(np.flatnonzero(cells.width == 1)[-1])

    def parameters(self, u: Array, xp: Namespace = np) -> dict[str, Array]:
        return {"index": u[..., 0]}

    def cell_logit(self, u: Array, hyper: Mapping[str, Array], xp: Namespace = np) -> Array:
        response = hyper["age_response"]
        return hyper["age_level"] + response / response.mean(axis=-1, keepdims=True) * u[..., 0, None]

    def odds(self, u: np.ndarray, ages: np.ndarray, hyper: Mapping[str, Array]) -> np.ndarray:
        """Past the last single age, the logit goes on with its slope over the ten ages before."""
        known = self.ages[: self._last_single + 1]
        basis = np.array([np.interp(ages, known, unit) for unit in np.eye(len(known))])
        back = max(0, len(known) - 11)
        beyond = np.maximum(ages - known[-1], 0) / (known[-1] - known[back])
        basis[-1] += beyond
        basis[back] -= beyond
        return np.exp(self.cell_logit(u, hyper)[..., : len(known)] @ basis)

    def draw_first(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(0, INDEX_ANCHOR, (count, 1))


type Curve = LawCurve | LeeCarterCurve


def curve_slopes(
    curve: CellCurve, u: np.ndarray, hyper: Mapping[str, np.ndarray], central: bool = True
) -> np.ndarray:
    """Of each cell's logit by its table's coordinates, on (..., sex, cell, letter), by differences."""
    nudges = _NUDGE * np.eye(u.shape[-1]).reshape(u.shape[-1], *[1] * (u.ndim - 1), -1)
    up = curve.cell_logit(u + nudges, hyper)
    if not central:
        return np.moveaxis(up - curve.cell_logit(u, hyper), 0, -1) / _NUDGE
    down = curve.cell_logit(u - nudges, hyper)
    return np.moveaxis(up - down, 0, -1) / (2 * _NUDGE)
