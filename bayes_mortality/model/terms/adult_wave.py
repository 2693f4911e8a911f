"""Waves of death at working ages, from drink, violence or disease, where adult mortality is high.

The tables of such countries are often modelled, and so smooth by construction. A fit would learn from them
that there are no waves, so these are drawn for the future alone.
"""

from collections.abc import Iterator

import numpy as np

from bayes_mortality.model.data.cells import Cells

_WORKING_AGES = 15, 60
# The chances of dying at those ages from which the waves begin, and have their full size: women's, and men's.
_BEGIN = 0.11, 0.19
_FULL = 0.15, 0.24
_PROFILE = (10, 20, 50, 75), (0, 1, 1, 0)
_PASSING_YEARS = 30
_SEX_CORRELATION = 0.7


def adult_wave_sizes(cells: Cells, male_share: np.ndarray) -> np.ndarray:
    """From 0 to 1, on (sex, described age), by the last table's chance of dying at working ages."""
    first, end = _WORKING_AGES
    years_within = (np.minimum(cells.age + cells.width, end) - np.maximum(cells.age, first)).clip(0)
    qx = np.where(cells.present, cells.observed_qx(), 0)[cells.last_table]
    chance = 1 - np.prod((1 - qx) ** years_within, axis=-1)
    begin, full = (np.interp(male_share, (0, 1), levels) for levels in (_BEGIN, _FULL))
    return np.outer(
        ((chance - begin) / (full - begin)).clip(0, 1), np.interp(cells.described_ages, *_PROFILE)
    )


def adult_waves(ahead: np.ndarray, shape: tuple[int, int], rng: np.random.Generator) -> Iterator[np.ndarray]:
    """On (draw, sex, 1), so many years after the last table. A year's step has an sd of 1."""
    draws, sexes = shape
    wave = np.zeros((draws, sexes, 1))
    for gap in np.diff(ahead, prepend=0):
        white = rng.standard_normal((draws, 1 + sexes, 1))
        step = np.sqrt(_SEX_CORRELATION) * white[:, :1] + np.sqrt(1 - _SEX_CORRELATION) * white[:, 1:]
        kept = np.exp(-gap / _PASSING_YEARS)
        wave = kept * wave + np.sqrt((1 - kept**2) * _PASSING_YEARS / 2) * step
        yield wave
