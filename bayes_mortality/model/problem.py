"""A specification joined to data. Nothing here needs PyMC."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError, Limit
from bayes_mortality.lifetable.series import screened
from bayes_mortality.model.catalogue import AUTO
from bayes_mortality.model.choice import resolve
from bayes_mortality.model.data.amounts import as_lives
from bayes_mortality.model.data.cells import (
    assumed_of_old_ages,
    left_out,
    make_cells,
    open_group_weights,
    with_unsure_open_groups,
)
from bayes_mortality.model.data.selection import select
from bayes_mortality.model.data.weights import table_weights, weighted
from bayes_mortality.model.dynamics.process import Hyperparameters, Process
from bayes_mortality.model.grid import Grid
from bayes_mortality.model.law.bends import BENDS
from bayes_mortality.model.law.curves import LawCurve
from bayes_mortality.model.law.identification import Identification
from bayes_mortality.model.likelihoods import NORMAL, Likelihood
from bayes_mortality.model.priors import Group
from bayes_mortality.model.registry import known_terms
from bayes_mortality.model.spec import Specification
from bayes_mortality.model.static_design import StaticDesign
from bayes_mortality.model.term import MarkovTerm, StaticTerm, Term
from bayes_mortality.model.terms.departure import Departure
from bayes_mortality.model.terms.law import LawTerm
from bayes_mortality.model.values import Values
from bayes_mortality.support.arrays import Array, Namespace
from bayes_mortality.support.seeds import stream_of
from bayes_mortality.tables.grid import POPULATION, on_grid, spans


@dataclass(frozen=True)
class Problem(Grid):
    spec: Specification  # with its terms chosen
    notes: tuple[str, ...] = ()  # what was left out or assumed
    least_noise: float = 1e-4  # of graduated tables, where no departure takes up their misfit

    @classmethod
    def prepare(cls, data: xr.Dataset, spec: Specification) -> "Problem":
        """Select and check one population's data, and resolve the specification against them."""
        selected, notes = select(on_grid(data), spec.data)
        if POPULATION in selected.dims:
            raise InputError("this takes one population; select it with data.sel(population=...)")
        selected, of_crises = screened(selected, spec.data.crises == "leave_out")
        lives, of_amounts = as_lives(selected)
        cells = make_cells(lives, spec)
        notes += of_crises + of_amounts + left_out(selected, cells, spec.data.max_age)
        notes += assumed_of_old_ages(selected, cells, spec)
        if cells.implied.any():
            notes.append(
                f"{cells.implied.any(axis=(1, 2)).sum()} of {len(cells.implied)} tables are crude rates "
                "without counts; the size of their noise is estimated from their roughness over age."
            )
        chosen, of_choices = resolve(spec, lives, cells)
        notes += of_choices
        cells = weighted(cells, selected, chosen.data)
        if chosen.data.unsure_open_group:
            cells = with_unsure_open_groups(cells)
        problem = cls(selected, cells, chosen)
        problem._check_terms()
        if (
            not problem.law
            and (cells.width[np.isfinite(cells.width)] > 1).any()
            and "age_pattern" in problem.spec.terms
        ):
            notes.append(
                Limit(
                    "The ages are in groups, and this model has no law to split them with. Its rates at "
                    "single ages are far less sure than the groups' own, and may be uneven; a model with a "
                    "law does better."
                )
            )
        return cls(selected, cells, chosen, (*(problem.law.curve.notes if problem.law else []), *notes))

    def _check_terms(self) -> None:
        """Refuse terms that cannot be fitted together."""
        if not self.markov_terms:
            raise InputError("a model needs a term that moves through time, such as law or period")
        if {"ratio", "ratio_walk"} & set(self.spec.terms):
            raise InputError(
                "the ratio terms come of themselves with several populations or a reference; do not list them"
            )
        if self.departure and self.is_integrated:
            raise InputError(
                "the term departure goes with the law and other moving terms only; use age_pattern and trend"
            )
        if self.law and self.law.curve.by_age and self.is_integrated:
            raise InputError("Lee-Carter takes no static terms; the models apc and plat have cohorts")

    @cached_property
    def stream(self) -> int:
        """Keeps the random numbers of different data apart."""
        cells = self.cells
        sexes = " ".join(self.data.sex.values)
        return stream_of(sexes, self.years, cells.age, cells.logit, cells.deaths, cells.exposure)

    @cached_property
    def terms(self) -> list[Term]:
        """The law comes first, and so does its part of the state."""
        terms: list[Term] = []
        for name in sorted(self.spec.active_terms, key=lambda name: name != LawTerm.name):
            kind = known_terms()[name]
            assert issubclass(kind, Term)
            terms.append(kind(self.spec, Grid(self.data, self.cells), terms))
        return terms

    def terms_of[Kind: Term](self, kind: type[Kind]) -> list[Kind]:
        return [term for term in self.terms if isinstance(term, kind)]

    @cached_property
    def markov_terms(self) -> list[MarkovTerm]:
        return self.terms_of(MarkovTerm)

    @cached_property
    def static_terms(self) -> list[StaticTerm]:
        return self.terms_of(StaticTerm)

    @cached_property
    def law(self) -> LawTerm | None:
        return next(iter(self.terms_of(LawTerm)), None)

    @cached_property
    def departure(self) -> Departure | None:
        return next(iter(self.terms_of(Departure)), None)

    @property
    def has_unsure_open_groups(self) -> bool:
        """A ratio's base shares most of an open group's error, so a ratio takes the counts in full."""
        return self.spec.data.unsure_open_group and "ratio" not in self.spec.terms

    @property
    def unweighted(self) -> "Problem":
        """With every table's deaths and exposure in full. Only the likelihood has the weights."""
        if not self.spec.data.weights:
            return self
        weights = table_weights(self.data, self.spec.data)
        if self.has_unsure_open_groups:
            weights = weights * np.where(self.cells.implied, 1, open_group_weights(self.cells))
        cells = replace(
            self.cells, deaths=self.cells.deaths / weights, exposure=self.cells.exposure / weights
        )
        spec = replace(self.spec, data=replace(self.spec.data, weights={}))
        return replace(
            self, spec=spec, cells=with_unsure_open_groups(cells) if self.has_unsure_open_groups else cells
        )

    @property
    def is_integrated(self) -> bool:
        """Whether the sampler integrates the terms' unknowns out."""
        return bool(self.static_terms) or self.law is None

    @cached_property
    def groups(self) -> dict[str, Group]:
        groups = {name: group for term in self.terms for name, group in term.groups.items()}
        groups |= {name: group for term in self.markov_terms for name, group in term.tail_groups.items()}
        return groups | {name: Group((self.spec.priors[name],)) for name in self.likelihood_scales}

    @cached_property
    def tails(self) -> dict[str, float]:
        """The sd of the log of each kind of heavy-tailed factor."""
        return {name: sd for term in self.markov_terms for name, sd in term.motion.tails.items()}

    @cached_property
    def likelihood_scales(self) -> list[str]:
        """Where a departure takes up the misfit, graduated tables have only their floor of noise."""
        learnt = (
            part.likelihood
            for part in self.cells.parts
            if part.likelihood is not NORMAL or not self.spec.departs
        )
        return [likelihood.scale for likelihood in learnt if likelihood.scale]

    @cached_property
    def hyperparameters(self) -> Hyperparameters:
        return Hyperparameters(self.groups)

    @cached_property
    def process(self) -> Process:
        begins, ends = spans(self.data)
        return Process(self.markov_terms, self.hyperparameters, self.gaps, ends - begins)

    @cached_property
    def scale_index(self) -> np.ndarray:
        """Where each coefficient's sd lies among the hyperparameters."""
        effects = [effect for term in self.static_terms for effect in term.fitted]
        return np.array([self.hyperparameters.index(effect.scale) for effect in effects], dtype=np.int64)

    @cached_property
    def static_design(self) -> StaticDesign:
        """Slopes of each cell's logit by the coefficients, with the sexes' cells together."""
        is_steady = np.array([term.is_steady for term in self.static_terms for _ in term.fitted], dtype=bool)
        dense = np.concatenate([np.zeros((*self.shape, 0)), *(term.design for term in self.static_terms)], -1)
        return StaticDesign(dense.reshape(self.shape[0], self.shape[1] * self.shape[2], -1), is_steady)

    @cached_property
    def coords(self) -> dict[str, object]:
        coords: dict[str, object] = {dim: self.data[dim].values for dim in ("sex", "epoch")}
        coords |= {group.dims[0]: list(group.labels) for group in self.groups.values() if group.labels}
        if self.static_terms:
            coords["effect"] = [effect.label for term in self.static_terms for effect in term.fitted]
        intervals = np.arange(len(self.cells.age))
        return coords | {"age": self.cells.age, "interval": intervals, "component": self.process.labels}

    def logit(self, values: Values, xp: Namespace = np, *, without: tuple[type[Term], ...] = ()) -> Array:
        """The sum of the terms at each cell."""
        first, *others = (term.logit(values, xp) for term in self.terms if not isinstance(term, without))
        return sum(others, first)

    def smooth_logit(self, values: Values, xp: Namespace = np) -> Array:
        """The same, without the departure that has a value at every cell."""
        return self.logit(values, xp, without=(Departure,))

    def slopes(self, values: Values) -> np.ndarray:
        """Of each cell's logit by its table's state, on (..., epoch, sex, cell, component)."""
        return np.concatenate([term.slopes(values) for term in self.markov_terms], axis=-1)

    def parameters(self, state: Array, xp: Namespace = np) -> dict[str, Array]:
        """Those of every term."""
        of_terms = (term.parameters(state[..., term.place], xp) for term in self.markov_terms)
        return {name: value for own in of_terms for name, value in own.items()}

    @cached_property
    def identification(self) -> Identification | None:
        return Identification(self.law.curve) if self.law and isinstance(self.law.curve, LawCurve) else None

    @property
    def can_join_the_past(self) -> bool:
        """A pace that is constant, or absent, has no past pace to leave."""
        return bool(self.law) and self.spec.walk.drift == "damped" and bool(np.ptp(self.years) >= 1)

    @property
    def reports_best_fit(self) -> bool:
        """Whether A to H are of the law that best fits each curve, in place of the walk's own."""
        if not (self.law and isinstance(self.law.curve, LawCurve)) or len(self.terms) == 1:
            return False
        if self.spec.parameters == AUTO:
            return len(self.terms) > 1 + bool(self.departure)
        return self.spec.parameters == "best_fit"

    @property
    def names_in_model(self) -> dict[str, str]:
        """The PyMC model's names for the walk's A to H, where those that a fit reports are not the walk's."""
        letters = self.law.curve.letters.removesuffix(BENDS) if self.law and self.reports_best_fit else ""
        return {letter: f"walk_{letter}" for letter in letters}

    def floor(self, likelihood: Likelihood) -> float:
        """Added to a likelihood's learnt scale. Rates that follow the law exactly would collapse it."""
        if likelihood is not NORMAL:
            return 0.0
        return float(self.spec.observation.noise_floor) if self.spec.departs else self.least_noise

    def scale(self, likelihood: Likelihood, hyper: Mapping[str, Array]) -> Array:
        return self.floor(likelihood) + hyper.get(likelihood.scale or "", 0.0)

    def score(self, logit: np.ndarray, hyper: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood's slope by each cell's logit, and the information; 0 at missing cells."""
        score, information = np.zeros((2, *logit.shape))
        for likelihood, mask, seen in self.cells.parts:
            scale = np.asarray(self.scale(likelihood, hyper))[..., None]
            score[..., mask], information[..., mask] = likelihood.score(seen, logit[..., mask], scale)
        return score, information
