"""Bring counts that group ages differently to common groups."""

from collections.abc import Sequence

import numpy as np


def common_starts(tables: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The ages that split no group of any table, each given as its ages and their widths."""
    edges = np.unique(np.concatenate([part for age, width in tables for part in (age, age + width)]))
    splits = [((age < edges[:, None]) & (edges[:, None] < age + width)).any(axis=1) for age, width in tables]
    return edges[~np.any(splits, axis=0)]


def regrouped(values: np.ndarray, age: np.ndarray, width: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Sums over the groups between `edges`, along the last axis. A group that is not wholly known is NaN."""
    within = (edges[:-1] <= age[:, None]) & (age[:, None] < edges[1:])
    known = np.isfinite(values)
    # An open group counts as reaching one far age, so that all of them end alike.
    span = np.minimum(age + width, 1000) - age
    ends = np.minimum(edges, 1000)
    is_whole = (known * span) @ within == np.diff(ends)
    return np.where(is_whole, np.where(known, values, 0) @ within, np.nan)
