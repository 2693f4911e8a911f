"""Cut data at an origin, and set a fit's projections beside the tables that came later."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError, note, warn
from bayes_mortality.fits.fitting import refit
from bayes_mortality.fits.result import Fit, problem_of
from bayes_mortality.lifetable.series import screened
from bayes_mortality.model.data.amounts import as_lives
from bayes_mortality.model.data.cells import Cells, interval_logit, make_cells
from bayes_mortality.model.data.selection import holds_any, select
from bayes_mortality.model.spec import Specification, specification
from bayes_mortality.support.checks import number
from bayes_mortality.tables.grid import each_population, has_evidence, spans

_LEAST_TABLES = 3
_DEFAULT_ORIGINS = 5
_ORIGIN_SPACING = 5


def scorable(data: xr.Dataset, specs: Sequence[Specification]) -> xr.Dataset:
    """A year that a model is told to leave out, or that is surely incomplete, is no origin or outcome."""
    kept = ~holds_any(data, [year for spec in specs for year in spec.data.unfitted_years])
    if not kept.any():
        raise InputError("leave_out leaves no table to score")
    may_leave_out = all(spec.data.crises == "leave_out" for spec in specs)
    whole, notes = screened(data.isel(epoch=kept), may_leave_out, keep_crises=True, use="scored")
    for words in notes:
        note(words)
    return whole


def checked_origins(data: xr.Dataset, origins: Sequence[float] | None, horizon: float) -> list[float]:
    """By default the latest five, at least five years apart, with three tables to learn from."""
    number("horizon", horizon)
    if origins is not None:
        chosen = sorted({float(origin) for origin in np.atleast_1d(origins)})
        for origin in chosen:
            if later(data, origin, horizon) is None:
                raise InputError(f"no table starts within {horizon:g} years after the origin {origin:g}")
    else:
        chosen = []
        following = data.year.values.max()
        for year in np.unique(data.year)[_LEAST_TABLES - 1 :][::-1]:
            spaced = following - year >= min(_ORIGIN_SPACING, np.ptp(data.year.values) / 4)
            if spaced and len(chosen) < _DEFAULT_ORIGINS and later(data, year, horizon) is not None:
                chosen = [float(year), *chosen]
                following = year
    if not chosen:
        raise InputError(
            f"this needs an origin with {_LEAST_TABLES} tables up to it and one within {horizon:g} years "
            "after"
        )
    return chosen


def until(data: xr.Dataset, origin: float) -> xr.Dataset:
    past = data.isel(epoch=data.year.values <= origin)
    if not past.sizes["epoch"]:
        raise InputError(f"the origin {origin:g} is before the first table")
    return past


def later(data: xr.Dataset, origin: float, horizon: float) -> xr.Dataset | None:
    """Tables within the horizon that share no year with those up to the origin."""
    past = until(data, origin)
    ahead = (data.year <= past.year.max() + horizon) & (spans(data)[0] >= spans(past)[1].max())
    ahead &= has_evidence(data).any([dim for dim in data.qx.dims if dim != "epoch"])
    return data.isel(epoch=ahead.values) if ahead.any() else None


@dataclass(frozen=True)
class Outcome:
    """Later tables, prepared in one way whatever model is judged, so that scores share a scale."""

    data: xr.Dataset
    cells: Cells

    @classmethod
    def prepare(cls, future: xr.Dataset, fit: Fit) -> "Outcome":
        """The later tables, at the sexes and ages that the fit can be scored on."""
        spec = specification("classic")
        problem = problem_of(fit)
        data, _ = select(future, spec.data)
        data = data.sel(
            sex=[sex for sex in data.sex.values if sex in problem.data.sex],
            age=slice(problem.cells.age.min(), None),
        )
        return cls(data, replace(make_cells(as_lives(data)[0], spec), family="poisson"))

    def matching(self, projection: xr.Dataset) -> xr.Dataset:
        return projection.sel(year=self.data.year.values, sex=self.data.sex.values).compute()

    def logits(self, projection: xr.Dataset) -> np.ndarray:
        """Draws of each cell's underlying logit, on (draw, epoch, sex, cell)."""
        qx = (
            projection.qx.sel(age=self.cells.single_ages)
            .transpose("chain", "draw", "year", "sex", "age")
            .values
        )
        qx = np.minimum(qx.reshape(-1, *qx.shape[2:]), 1 - 1e-9)
        if not self.cells.grouped:
            return np.log(qx / (1 - qx)) @ self.cells.membership
        return interval_logit(qx / (1 - qx), self.cells.membership, self.cells.central)


def forecasts(
    fit: Fit, future: xr.Dataset, seed: int, like: Fit | None = None
) -> Iterator[tuple[str | None, Outcome, xr.Dataset]]:
    """Each population that has later tables, with them and its projection. `like` sets the sexes and ages."""
    parts = {name: tables for name, tables in each_population(future).items() if has_evidence(tables).any()}
    outcomes = {name: Outcome.prepare(tables, like or fit) for name, tables in parts.items()}
    years = np.concatenate([outcome.data.year.values for outcome in outcomes.values()])
    projection = each_population(fit.project(years, seed))
    for name, outcome in outcomes.items():
        yield name, outcome, outcome.matching(projection[name])


def reference_at(
    reference: Fit | xr.Dataset, past: xr.Dataset, origin: float, progressbar: bool
) -> Fit | xr.Dataset:
    """The reference as it could have been known at the origin."""
    last = max(int(origin), int(past.year_end.max()))
    if isinstance(reference, Fit):
        if problem_of(reference).data.year_end.max() <= last:
            return reference
        try:
            known = reference.data.isel(epoch=reference.data.year_end.values <= last)
            if not known.sizes["epoch"]:
                raise InputError("it has no table as early")
            return refit(reference, known, progressbar)
        except InputError as error:
            raise InputError(
                f"the reference has seen past the origin {origin:g}, and cannot be refitted: {error}"
            ) from None
    years = reference.coords.get("year_end", reference.coords.get("year"))
    if years is None or years.max() <= last:
        return reference
    is_observed = "not observed" not in reference.attrs.get("source", "")
    if is_observed and years.min() <= last:
        return reference.isel({years.dims[0]: years.values <= last})
    warn(
        f"The reference table reaches past the origin {origin:g}, and cannot be refitted. If it was made "
        "with later data, the scores from that origin are optimistic."
    )
    return reference


def options_at(
    options: dict[str, object], past: xr.Dataset, origin: float, progressbar: bool
) -> dict[str, object]:
    if not isinstance(reference := options.get("reference"), Fit | xr.Dataset):
        return options
    return options | {"reference": reference_at(reference, past, origin, progressbar)}


def refit_at(fit: Fit, origin: float, progressbar: bool) -> Fit:
    past = until(fit.data, origin)
    if fit.reference is None or fit.idata.attrs["base"] == "common":
        return refit(fit, past, progressbar)
    return refit(fit, past, progressbar, reference_at(fit.reference, past, origin, progressbar))
