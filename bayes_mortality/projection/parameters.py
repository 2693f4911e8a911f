"""The law's parameters along projected paths. No law is fitted to a projected year."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_mortality.model.law.bends import straight_part
from bayes_mortality.model.law.coordinates import PIVOT_AGE
from bayes_mortality.model.law.curves import LawCurve
from bayes_mortality.model.law.identification import Identification
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.model.terms.law import LawTerm

_FARTHEST = 30.0  # a stored value that was rounded to its bound has an infinite coordinate


class ProjectedParameters:
    """The walk's own, moved by what an assumed basis does in the law's directions.

    Where a fit reports the law that best fits each curve, they also follow the other terms, and carry on
    from the `fitted` values, which are on (draw, table, sex).
    """

    def __init__(self, posterior: Posterior, years: np.ndarray, fitted: Mapping[str, np.ndarray]) -> None:
        self._posterior = posterior
        self._problem = posterior.problem
        self._years = years
        self._fitted = fitted
        self._shares: list[np.ndarray] = []

    def add_year(self, others: Sequence[np.ndarray], steered: np.ndarray | None) -> None:
        """From the other terms' logits and the basis's, on (..., sex, age)."""
        problem = self._problem
        moves = list(others) if self._fitted else []
        if steered is not None:
            moves.append(steered[:, : len(problem.cells.described_ages)])
        if moves and problem.identification:
            self._shares.append(problem.identification.of_ages(sum(moves[1:], moves[0])))

    def along(self, path: np.ndarray) -> dict[str, np.ndarray]:
        """On (draw, year, sex), from the first term's state, once all the years have been added."""
        problem = self._problem
        law = problem.law
        if not (law and problem.identification and self._shares):
            return problem.markov_terms[0].parameters(path)
        shares = np.stack(self._shares, axis=-3)
        if not self._fitted:
            return law.letters_at(law.coordinates(path) + shares)
        moved = _with_straight_bends(law, path) + shares
        offsets = self._offsets(law, problem.identification)
        moved[..., : offsets.shape[-1]] += offsets
        return law.letters_at(moved)

    def _offsets(self, law: LawTerm, identification: Identification) -> np.ndarray:
        """The fitted coordinates less the model's own: straight between tables, and level after the last."""
        problem = self._problem
        assert isinstance(law.curve, LawCurve)
        weights = np.array([np.interp(self._years, problem.years, unit) for unit in np.eye(problem.shape[0])])
        near = weights.any(axis=1)

        def of_others(batch: Posterior) -> np.ndarray:
            return identification.of_cells(problem.logit(batch, without=(LawTerm,))[:, near])

        own = _with_straight_bends(law, self._posterior.state[:, near, law.place])
        own += np.concatenate(self._posterior.by_batch(of_others))
        values = {letter: values[:, near].astype(float) for letter, values in self._fitted.items()}
        fitted = law.curve.unbent().coordinates.unbounded(values).clip(-_FARTHEST, _FARTHEST)
        return np.einsum("ty,dtsk->dysk", weights[near], fitted - own[..., : fitted.shape[-1]])


def _with_straight_bends(law: LawTerm, state: np.ndarray) -> np.ndarray:
    """The walk's coordinates. G and H take the straight part of any bends that have kept it."""
    walked = law.coordinates(state)
    if law.spec.bends and not law.spec.walk.free_bends:
        each = dict(zip(law.curve.letters, np.moveaxis(walked, -1, 0), strict=True))
        level = straight_part(each, PIVOT_AGE)
        each["G"] += level
        each["H"] += (straight_part(each, PIVOT_AGE + 1) - level) / np.exp(each["H"])
    return walked
