"""A covariance over age that cannot do the law's work.

A departure that may take any shape is confounded with the law, so that A to H no longer describe their table
(Tuo and Wu 2015). One that is orthogonal to the law's slopes leaves them their meaning (Plumlee 2017).
"""

import numpy as np
from scipy.linalg import orth

from bayes_mortality.model.law.forms import TYPICAL, Law

_NUDGE = 1e-6


def age_weight(ages: np.ndarray) -> np.ndarray:
    """Forfar and Smith fitted the law up to 85. It is known to fail past that, so older ages count less."""
    return np.interp(ages, (85, 95), (1.0, 0.1))


def orthogonal(covariance: np.ndarray, law: Law, ages: np.ndarray, size_along_law: np.ndarray) -> np.ndarray:
    """Take out all that the law can do, and put back a set size along each of its directions.

    With nothing put back, a graduated table would fix A to H exactly.
    """
    root = np.sqrt(age_weight(ages))
    basis = orth(root[:, None] * _slopes(law, ages), rcond=_NUDGE)
    along_law = basis @ basis.T
    across_law = np.eye(len(ages)) - along_law
    left = across_law @ (np.outer(root, root) * covariance) @ across_law
    put_back = np.outer(size_along_law, size_along_law) * along_law
    return (left + put_back) / np.outer(root, root)


def _slopes(law: Law, ages: np.ndarray) -> np.ndarray:
    """Of a typical curve's logit by the log of each parameter, on (age, letter)."""
    typical = {letter: TYPICAL[letter] for letter in law.letters_from(ages[0])}

    def logit(letter: str, nudge: float) -> np.ndarray:
        return np.log(law.odds(typical | {letter: typical[letter] * np.exp(nudge)}, ages))

    slopes = np.stack([logit(letter, _NUDGE) - logit(letter, -_NUDGE) for letter in typical], axis=-1)
    return slopes / (2 * _NUDGE)
