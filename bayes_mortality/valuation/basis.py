"""The mortality basis of a valuation: its rates, and the words that an auditor needs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.fits.result import Fit, problem_of, problems_of
from bayes_mortality.lifetable.survival import Rates, cohort_rates, rates_of, survivors
from bayes_mortality.model.dynamics.improvement import Improvement
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.populations.experience import has_deaths
from bayes_mortality.projection.rates import outlook_of
from bayes_mortality.tables.grid import GROUPED_BY, POPULATION, each_population, listed

_SAMPLE_AGES = 65, 75, 85
_MOST_LISTED = 6


@dataclass(frozen=True)
class Basis:
    source: Rates
    seed: int
    improvement: Improvement | None = None
    population: str | None = None  # one whose rates serve all the members

    @classmethod
    def assuming(cls, source: Rates, seed: int, *assumed: Any) -> "Basis":
        """`assumed` holds the long-term rate, its sd, the taper and the convergence."""
        if isinstance(source, Fit):
            return cls(source, seed, outlook_of(problem_of(source), *assumed).improvement)
        if any(value is not None for value in assumed):
            raise InputError("improvement goes with a fit; give it to project, or to improve for a table")
        return cls(source, seed)

    @property
    def _data(self) -> xr.Dataset | xr.DataArray:
        data = self.source.data if isinstance(self.source, Fit) else self.source
        return data if isinstance(data, xr.Dataset | xr.DataArray) else xr.Dataset()

    @property
    def populations(self) -> list[str]:
        return list(self._data.population.values) if POPULATION in self._data.dims else []

    @property
    def grouped_by(self) -> str | None:
        return self._data.attrs.get(GROUPED_BY)

    @property
    def outlook(self) -> Outlook:
        assert isinstance(self.source, Fit)
        return replace(outlook_of(problem_of(self.source), "learnt"), improvement=self.improvement)

    def rates(self, year: int, years: int, youngest: int, outlook: Outlook | None = None) -> xr.DataArray:
        """The qx by sex for so many years from `year`, whether the source is a fit, a projection or a
        table.
        """
        if isinstance(self.source, Fit):
            span = year + np.arange(float(max(years, 1)))
            qx = self.source._projected_rates(span, self.seed, youngest, outlook or self.outlook)
        else:
            qx = rates_of(self.source, year, years)
        qx = qx.sel(population=self.population).compute() if self.population else qx
        if qx.sizes.get("epoch", 1) > 1:
            raise InputError("a scheme is valued on one table; select it, as with table.sel(epoch=...)")
        qx = qx.squeeze("epoch") if "epoch" in qx.dims else qx
        return (
            qx if "sex" in qx.dims else qx.expand_dims(sex=[qx.sex.item() if "sex" in qx.coords else "total"])
        )

    def words(self, qx: xr.DataArray, year: int) -> str:
        """The mortality basis, as a valuation states it."""
        lines = self._of_fit(self.source) if isinstance(self.source, Fit) else [self._of_table(qx)]
        if self.improvement:
            lines.append(f"{self.improvement}")
        if self.population:
            lines.append(f"Everyone has the rates of {self.population}.")
        if qx.sizes.get(POPULATION, 1) <= _MOST_LISTED:
            lines += [
                line
                for part in each_population(qx.to_dataset(name="qx")).items()
                for line in _expectancies(*part, year)
            ]
        return "\n".join([*lines, f"Seed: {self.seed}."])

    def _of_table(self, qx: xr.DataArray) -> str:
        """The line that says which projection or table the rates are from."""
        about = self._data.attrs
        source = about.get("source") or about.get("data_source") or "data given in Python"
        if "draw" in qx.dims:
            stated = Improvement.from_attributes(about), about.get("scenario")
            return " ".join([f"Mortality: a projection, from {source}.", *map(str, filter(None, stated))])
        period = f" of {qx.epoch.item()}" if "epoch" in qx.coords else ""
        return (
            f"Mortality: a table{period}, from {source}, "
            f"{'by year' if 'year' in qx.dims else 'with no improvement'}."
        )

    def _of_fit(self, fit: Fit) -> list[str]:
        """The lines that say what was fitted, to which reference, and with what experience."""
        lines = [f"Mortality: {fitted_words(fit)}."]
        if isinstance(fit.reference, Fit) and fit.idata.attrs["base"] == "reference":
            lines.append(f"It is a ratio to {fitted_words(fit.reference)}.")
        elif isinstance(fit.reference, xr.Dataset):
            lines.append(f"It is a ratio to the standard table from {fit.reference.attrs['source']}.")
        if fit.reference is None or not has_deaths(problems_of(fit)) or len(self.populations) > _MOST_LISTED:
            return lines
        for labels, row in fit.experience().xs("all", level="ages").iterrows():
            deaths = row.get("deaths_by_lives", row.actual)
            lines.append(
                f"A/E{' by amounts' if 'actual_amount' in row else ''}, {listed(np.atleast_1d(labels))}: "
                f"{row.crude:.2f} on {deaths:,.0f} deaths; fitted {row['median']:.2f} (90% interval "
                f"{row.lower:.2f} to {row.upper:.2f})."
            )
        return lines


def fitted_words(fit: Fit) -> str:
    data = problem_of(fit).data
    model = "a fit" if fit.idata.attrs.get("base") == "reference" else f"the {fit.spec.name} model's fit"
    source = fit.data.attrs.get("source", "data given in Python")
    return f"{model} of {source}, {data.year_start.min().item()} to {data.year_end.max().item()}"


def _expectancies(name: str | None, rates: xr.Dataset, year: int) -> list[str]:
    """Cohort ones, as means over the paths, for the ages that the rates follow to the end."""
    lines = []
    qx = rates.qx.compute()
    for sex in qx.sex.values:
        found = []
        for age in _SAMPLE_AGES:
            try:
                met = cohort_rates(qx.sel(sex=sex), age, year).values
            except InputError:
                continue
            if np.isfinite(met).all():
                found.append(f"{survivors(met).sum(axis=-1).mean() - 0.5:.1f} at {age}")
        if found:
            whose = f"{name}, {sex}" if name else sex
            lines.append(f"Cohort life expectancy in {year}, {whose}: {', '.join(found)}.")
    return lines
