"""What a term is. A model's logit is the sum of its terms, and docs/code.md shows how to add one.

A term declares its unknowns as Gaussian given its hyperparameters. The PyMC model, the samplers and the
projection all work from that declaration.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import ClassVar

import numpy as np

from bayes_mortality.model.dynamics.paths import MarkovPaths, Outlook
from bayes_mortality.model.dynamics.sde import LinearSDE, Ref, take
from bayes_mortality.model.grid import Grid
from bayes_mortality.model.priors import Group, Prior
from bayes_mortality.model.registry import Declaration
from bayes_mortality.model.spec import Specification
from bayes_mortality.model.values import Values
from bayes_mortality.support.arrays import Array, Namespace


class Term(Declaration):
    """One part of the sum that is a model's logit of qx. Subclass `StaticTerm` or `MarkovTerm`.

    A subclass with a ``name`` can be listed in a specification's ``terms``. It may also declare an
    ``equation`` to print, its ``priors`` as a TOML file has them, and its ``settings``. Beside its arguments,
    a prior may have a ``support`` ("any number", "above 0" or "from 0 to 1"), a ``unit`` and a sentence
    ``about`` it. Without a support, it has its family's sign.

    Attributes
    ----------
    sexes : list of str
    ages : numpy.ndarray
        The single ages that the data describe.
    options : dict
        The values of its settings.
    """

    def __init__(self, spec: Specification, grid: Grid, earlier: Sequence["Term"] = ()) -> None:
        self.spec = spec
        self.grid = grid
        self.options = spec.settings.get(self.name, {})
        self.sexes = list(grid.data.sex.values)
        self.ages = grid.cells.described_ages
        self._earlier = tuple(earlier)  # the model's terms before this one, whose unknowns come first

    @cached_property
    def groups(self) -> dict[str, Group]:
        """The hyperparameters: by default one number for each of the term's priors that it uses."""
        return {name: Group((self.spec.priors[name],)) for name in self.priors if self.uses(name)}

    def uses(self, prior: str) -> bool:
        """Whether one of its priors applies to these data."""
        return True

    def logit(self, values: Values, xp: Namespace = np) -> Array:
        """The term at the fitted cells, on (..., epoch, sex, cell)."""
        raise NotImplementedError

    def paths(
        self, draws: Values, years: np.ndarray, rng: np.random.Generator, outlook: Outlook
    ) -> Iterator[np.ndarray]:
        """The term in each year, on (draw, sex, age)."""
        raise NotImplementedError

    def parameters(self, state: Array, xp: Namespace = np) -> dict[str, Array]:
        """What the posterior reports of it, on (..., sex)."""
        return {}

    def describe(self, draws: Values) -> Iterator[str]:
        """Its lines in the report."""
        yield f"The model has the term {self.name}."


class MarkovTerm(Term):
    """A term that moves through time: a loading on each age, times a Gaussian Markov state.

    A subclass gives the state's transition model as `motion`, and its `loading`.
    """

    @cached_property
    def motion(self) -> LinearSDE:
        """The state's transition model."""
        raise NotImplementedError

    @cached_property
    def loading(self) -> np.ndarray:
        """On (sex, age, component)."""
        raise NotImplementedError

    @cached_property
    def first(self) -> tuple[np.ndarray, np.ndarray]:
        """A mean and covariance that are added to the first state's."""
        return np.zeros(self.motion.size), np.zeros((self.motion.size,) * 2)

    @cached_property
    def tail_groups(self) -> dict[str, Group]:
        epochs = self.grid.shape[:1]
        return {
            name: Group((Prior("LogNormal", (1.0, sigma)),) * epochs[0], ("epoch",), epochs)
            for name, sigma in self.motion.tails.items()
        }

    @cached_property
    def place(self) -> slice:
        """Where its components lie in the model's state."""
        start = sum(term.motion.size for term in self._earlier if isinstance(term, MarkovTerm))
        return slice(start, start + self.motion.size)

    @cached_property
    def design(self) -> np.ndarray:
        """On (sex, cell, component)."""
        return self.grid.cells.averaging.T @ self.loading

    def uses(self, prior: str) -> bool:
        refs = [
            *filter(None, self.motion.means),
            *(ref for piece in self.motion.pieces for ref in piece.factors),
        ]
        return any(name == prior for name, _ in refs)

    def logit(self, values: Values, xp: Namespace = np) -> Array:
        return _spread(values.state[..., self.place], self.design)

    def slopes(self, values: Values) -> np.ndarray:
        """Of `logit` by the term's state, on (..., epoch, sex, cell, component)."""
        return np.broadcast_to(self.design, (*values.state.shape[:-1], *self.design.shape))

    def known_path(self, years: np.ndarray, outlook: Outlook | None = None) -> np.ndarray:
        """A fixed path added to the state, on (year, component). The transition must leave it unchanged."""
        return np.zeros((len(years), self.motion.size))

    def carried_on(self, means: np.ndarray, state: np.ndarray) -> None:
        """Change the learnt `means` to those of a projection, given the fitted `state`."""

    def improved(self, means: np.ndarray, drift: np.ndarray) -> None:
        """Put an assumed long-run `drift` of the logit in place of the learnt `means`."""

    def states(
        self, draws: Values, years: np.ndarray, rng: np.random.Generator, outlook: Outlook
    ) -> Iterator[np.ndarray]:
        known = draws.state[..., self.place] - self.known_path(self.grid.years, outlook)
        paths = MarkovPaths(self.motion, draws.hyper, known, self.grid.years, rng, outlook)
        self.carried_on(paths.future_means, draws.state[..., self.place])
        if (assumed := outlook.improvement) and self.motion.means:
            fall = rng.normal(assumed.rate, assumed.sd, (len(known), 1))
            self.improved(paths.future_means, np.log1p(-np.minimum(fall, 0.5)))
        if outlook.slowing:
            change = np.zeros_like(paths.future_means)
            self.improved(change, np.array(outlook.slowing))
            paths.future_means += change
        for state, added in zip(paths.states(years), self.known_path(years, outlook), strict=True):
            yield added + (state if outlook.shocks else state * ~self.motion.is_one_off)

    def at_ages(self, state: np.ndarray) -> np.ndarray:
        return _spread(state, self.loading)

    def paths(
        self, draws: Values, years: np.ndarray, rng: np.random.Generator, outlook: Outlook
    ) -> Iterator[np.ndarray]:
        return map(self.at_ages, self.states(draws, years, rng, outlook))


@dataclass(frozen=True)
class Effect:
    """One coefficient of a `StaticTerm`, which is normal about 0.

    Parameters
    ----------
    label : str
        The same in every year that it reaches.
    scale : tuple
        ``(name, None)``, where the prior of that name gives its standard deviation.
    loading : numpy.ndarray
        What a coefficient of 1 adds to the logit, on (year, sex, age).
    """

    label: str
    scale: Ref
    loading: np.ndarray


class StaticTerm(Term):
    """A term whose coefficients hold for all time. A subclass gives them as `effects`."""

    is_steady: ClassVar[bool] = False  # its loadings too, so one year's values serve for all

    def effects(self, years: np.ndarray) -> list[Effect]:
        """Those that reach these years. One that no fitted year reaches is drawn from its prior."""
        raise NotImplementedError

    @cached_property
    def fitted(self) -> list[Effect]:
        return self.effects(self.grid.years)

    @cached_property
    def place(self) -> slice:
        """Where its coefficients lie among the model's."""
        start = sum(len(term.fitted) for term in self._earlier if isinstance(term, StaticTerm))
        return slice(start, start + len(self.fitted))

    @cached_property
    def design(self) -> np.ndarray:
        """On (epoch, sex, cell, coefficient)."""
        return self.grid.cells.averaging.T @ np.stack([effect.loading for effect in self.fitted], axis=-1)

    def uses(self, prior: str) -> bool:
        return any(effect.scale[0] == prior for effect in self.fitted)

    def logit(self, values: Values, xp: Namespace = np) -> Array:
        coefficients = values.coefficients[..., self.place]
        if self.is_steady:
            every_epoch = np.zeros((len(self.design), 1, 1))
            return _spread(coefficients, self.design[:1]) + every_epoch
        return _spread(coefficients, self.design)

    def paths(
        self, draws: Values, years: np.ndarray, rng: np.random.Generator, outlook: Outlook
    ) -> Iterator[np.ndarray]:
        known = self.known(draws)

        def in_year(year: float) -> np.ndarray:
            return self.combined(self.effects(np.array([year])), known, draws, rng, outlook.noisy_residuals)

        return repeat(in_year(years[0]), len(years)) if self.is_steady else map(in_year, years)

    def known(self, draws: Values) -> dict[str, np.ndarray]:
        return dict(zip((e.label for e in self.fitted), draws.coefficients[:, self.place].T, strict=True))

    def combined(
        self,
        effects: list[Effect],
        known: dict[str, np.ndarray],
        draws: Values,
        rng: np.random.Generator,
        noisy: bool,
    ) -> np.ndarray:
        """The sum of one year's effects. New ones are drawn, and added to those `known`."""
        for effect in effects:
            if effect.label not in known:
                known[effect.label] = noisy * rng.normal(0, np.asarray(take(draws.hyper, effect.scale)))
        loading = np.stack([effect.loading[0] for effect in effects], axis=-1)
        return _spread(np.array([known[effect.label] for effect in effects]).T, loading)


def _spread(vector: Array, loading: np.ndarray) -> Array:
    """A sum of the loading's last axis, weighted by the vector's."""
    flat = vector @ loading.reshape(-1, loading.shape[-1]).T
    return flat.reshape((*vector.shape[:-1], *loading.shape[:-1]))


def radial_basis(points: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Centres at multiples of `spacing`, and a Gaussian radial basis function for each on (..., centre).

    With independent weights their sum is a smooth Gaussian process of about unit variance, whose length
    scale is 1.2 times the spacing.
    """
    centres = spacing * np.arange(np.floor(points.min() / spacing), np.ceil(points.max() / spacing) + 1)
    return centres, 0.82 * np.exp(-(((points[..., None] - centres) / (0.85 * spacing)) ** 2) / 2)
