"""The design matrix of the static terms' coefficients, and its products."""

import numpy as np
from scipy import sparse


class StaticDesign:
    """`dense` is on (epoch, cell, coefficient). A steady column is alike in every epoch, so one serves."""

    def __init__(self, dense: np.ndarray, is_steady: np.ndarray) -> None:
        self.is_steady = is_steady
        self.steady = dense[0][:, is_steady]
        self.varying = np.ascontiguousarray(dense[..., ~is_steady])
        # A cell belongs to few cohorts.
        self._rows = sparse.csr_array(self.varying.reshape(dense.shape[0] * dense.shape[1], -1))

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        """From (coefficient, column) to (epoch, cell, column)."""
        result = (self._rows @ coefficients[~self.is_steady]).reshape(*self.varying.shape[:2], -1)
        result += self.steady @ coefficients[self.is_steady]
        return result

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        """From (epoch, cell, column) to (coefficient, column)."""
        result = np.empty((len(self.is_steady), values.shape[-1]))
        result[self.is_steady] = self.steady.T @ values.sum(axis=0)
        result[~self.is_steady] = self._rows.T @ values.reshape(-1, values.shape[-1])
        return result

    def by_epoch(self, rows: np.ndarray) -> np.ndarray:
        """Each epoch's rows times its own design: from (epoch, row, cell) to (epoch, row, coefficient)."""
        return self._joined(rows @ self.steady, rows @ self.varying)

    def gram(self, weight: np.ndarray) -> np.ndarray:
        """X' diag(weight) X, for weights on (epoch, cell)."""
        weighted = sparse.diags_array(weight.ravel()) @ self._rows
        crossed = self.steady.T @ np.vecmat(weight.T, self.varying.swapaxes(0, 1))
        of_steady = self._joined((self.steady.T * weight.sum(axis=0)) @ self.steady, crossed)
        of_varying = self._joined(crossed.T, (self._rows.T @ weighted).toarray())
        return self._joined(of_steady.T, of_varying.T)

    def _joined(self, of_steady: np.ndarray, of_varying: np.ndarray) -> np.ndarray:
        """In the coefficients' own order, along the last axis."""
        joined = np.concatenate([of_steady, of_varying], axis=-1)
        if self.is_steady[: self.steady.shape[1]].all():
            return joined
        return joined.take(np.argsort(np.argsort(~self.is_steady, kind="stable")), axis=-1)
