"""A fitted model."""

import json
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError
from bayes_mortality.fits import storage
from bayes_mortality.fits.groups import as_stored, from_groups, thinned_tree, with_all_variables
from bayes_mortality.fits.predictive import replicate, replicate_given_the_rest
from bayes_mortality.fits.years import plain
from bayes_mortality.model.dynamics.paths import Improvement, Outlook
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Specification
from bayes_mortality.projection import rates
from bayes_mortality.projection.deaths import draw_deaths
from bayes_mortality.projection.summaries import interval
from bayes_mortality.sampling.diagnostics.convergence import Diagnostics
from bayes_mortality.support.files import FilePath
from bayes_mortality.support.seeds import Seed, resolve_seed
from bayes_mortality.tables.grid import LAST_TABULATED

if TYPE_CHECKING:
    import pymc as pm


class Fit:
    """The result of `fit` or `load`.

    Attributes
    ----------
    idata : xarray.DataTree
        The draws, as ArviZ takes them.
    data : xarray.Dataset
        The data as they were given, with any tables that were not fitted.
    reference : Fit, xarray.Dataset or None
        What the rates are a ratio to: the common fit of several populations, or the reference that was given.
    """

    reference: "Fit | xr.Dataset | None" = None

    def __init__(self, idata: xr.DataTree, problem: Problem, data: xr.Dataset) -> None:
        self.idata = with_all_variables(idata, problem)
        self.data = data
        self._problem = problem

    @property
    def spec(self) -> Specification:
        """The specification that was fitted, with the terms that the default chose."""
        return self._problem.spec

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out of the data or the law, and why."""
        return self._problem.notes

    @property
    def diagnostics(self) -> Diagnostics:
        """Divergences, the largest R-hat and the smallest bulk ESS. Print it for plain words."""
        return Diagnostics(**json.loads(self.idata.attrs["diagnostics"]))

    @cached_property
    def model(self) -> "pm.Model":
        """The PyMC model whose posterior this is, in coordinates in which `pymc.sample` converges."""
        from bayes_mortality.sampling.exact.transforms import samplable_model

        return samplable_model(self._problem)

    def with_posterior(self, trace: xr.DataTree) -> "Fit":
        """Make a fit of the draws that `pymc.sample` took from `model`, perhaps after additions to it.

        Parameters
        ----------
        trace : xarray.DataTree
            The result of `pymc.sample`.

        Returns
        -------
        Fit
            It projects, reports and saves. It cannot be refitted, since the additions are not stored.
        """
        from bayes_mortality.fits.fitting import finished, from_trace, noted

        seed = self.idata.attrs["random_seed"]
        own = {"your own call of pymc.sample": trace}
        notes = tuple(note for note in self.notes if note != storage.CREDITED_PARAMETERS)
        problem = replace(self._problem, notes=notes, has_credited_parameters=False)
        run = from_trace(problem, trace, own, np.random.default_rng(seed))
        note = "The draws are from your own call of pymc.sample, with whatever you added to the model."
        return finished(noted(run, note), self.data, seed, "nuts", own)

    def project(
        self,
        years: ArrayLike | None = None,
        random_seed: Seed = None,
        *,
        draws: int | None = None,
        exposure: xr.DataArray | xr.Dataset | float | None = None,
        improvement: float | None = None,
        improvement_sd: float = 0.005,
        closure: str = "law",
        start: str | None = None,
        shocks: bool = True,
    ) -> xr.Dataset:
        """Draw rates and expectancies for any years, in the future or between tables.

        Parameters
        ----------
        years : array_like, optional
            By default the fifty after the last table. They come back in order.
        random_seed : int, optional
        draws : int, optional
            Project about this many of the draws, evenly from each chain, to save memory.
        exposure : xarray.DataArray, xarray.Dataset or float, optional
            Future exposures, labelled by any of sex, year (or epoch) and age. They are central unless
            their attribute ``kind`` is ``"initial"``.
        improvement : float, optional
            A long-term yearly fall in mortality, such as 0.015, in place of the learnt one.
        improvement_sd : float
            The uncertainty of that rate, as a standard deviation.
        closure : {"law", "logistic", "report"}
            How rates go on past the oldest fitted age.
        start : {"observed", "fitted"}, optional
            Start from the last table's own rates, or from the law alone. By default as the model says.
        shocks : bool
            If false, the rates are those that would hold with no shock, past or future.

        Returns
        -------
        xarray.Dataset
            ``qx`` and ``ex`` on ``(chain, draw, sex, year, age)``, the parameters without ``age``, and
            ``deaths`` if there are exposures. Each draw is one path through time, closed at age 121.
            Several populations come after ``draw``, and have no parameters. If they are too many to hold,
            the arrays are Dask's, and each population is worked out when it is used.
        """
        assumed = None if improvement is None else Improvement(improvement, improvement_sd)
        outlook = replace(rates.outlook_of(self._problem, start), improvement=assumed, shocks=shocks)
        return self._project(years, random_seed, draws, closure, outlook, exposure)

    def _project(
        self,
        years: ArrayLike | None,
        random_seed: Seed,
        draws: int | None,
        closure: str = "law",
        outlook: Outlook | None = None,
        exposure: xr.DataArray | xr.Dataset | float | None = None,
        rates_only: bool = False,
    ) -> xr.Dataset:
        outlook = outlook or rates.outlook_of(self._problem)
        chosen = rates.checked_years(self._problem.data, years)
        seed = resolve_seed(random_seed)
        rng = np.random.default_rng(seed)
        attrs = {name: self.idata.attrs[name] for name in ("specification", "method", "sampling")}
        attrs["data_source"] = self.data.attrs.get("source", "")
        if assumed := outlook.improvement:
            attrs |= {"improvement": assumed.rate, "improvement_sd": assumed.sd}
        with threadpool_limits(1):
            future = self._paths(chosen, rng, draws, closure, outlook, rates_only)
        future["qx"].attrs[LAST_TABULATED] = int(self._problem.cells.described_ages[-1])
        if exposure is not None:
            future["deaths"] = draw_deaths(future.qx, exposure, rng)
        return future.assign_attrs(storage.stamp("projection") | attrs, random_seed=seed)

    def _paths(
        self,
        years: np.ndarray,
        rng: np.random.Generator,
        draws: int | None,
        closure: str,
        outlook: Outlook,
        rates_only: bool,
    ) -> xr.Dataset:
        return rates.project(posterior_of(self).thinned(draws), years, rng, closure, outlook, rates_only)

    def experience(self, prob: float = 0.9, band: int = 10) -> pd.DataFrame:
        """Set actual deaths against those that the reference, or the common model, expects.

        Parameters
        ----------
        prob : float
            The probability of the intervals.
        band : int
            The years of age in a row.

        Returns
        -------
        pandas.DataFrame
            By any population, sex and ages, and for ``all`` ages: ``actual`` and ``expected`` deaths, their
            ``crude`` ratio, the fitted ratio's ``lower``, ``median`` and ``upper``, and the ``weight``
            from 0 to 1 that the deaths of that row got in its own ratio. Amounts are in lives' worth.
        """
        raise InputError("actual against expected needs a fit with a reference, or of several populations")

    def posterior_predictive(
        self, random_seed: Seed = None, *, extend_inferencedata: bool = False
    ) -> xr.Dataset:
        """Draw replicas of the fitted tables: the fitted law, with a new departure and new noise.

        Parameters
        ----------
        random_seed : int, optional
        extend_inferencedata : bool
            Also add the group ``posterior_predictive`` to `idata`, for ArviZ's ``loo_pit`` and
            ``plot_ppc_*``. There each cell is drawn given the others, as its log likelihood is.

        Returns
        -------
        xarray.Dataset
            ``qx``, with ``deaths`` for count data, on ``(chain, draw, sex, epoch, age)``.
        """
        posterior = posterior_of(self)
        rng = np.random.default_rng(resolve_seed(random_seed))
        replicas = replicate(posterior, rng)
        if extend_inferencedata:
            self.idata["posterior_predictive"] = xr.DataTree(replicate_given_the_rest(posterior, rng))
        return replicas.assign_attrs(sampling=str(self.diagnostics))

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate each parameter of the law by sex and epoch.

        Parameters
        ----------
        prob : float
            The probability of the equal-tailed interval.

        Returns
        -------
        pandas.DataFrame
            ``year``, ``mean``, ``sd``, ``lower``, ``median``, ``upper``, ``r_hat``, ``ess_bulk`` and
            the state of the whole fit's ``sampling``. ``poorly_identified`` marks a parameter whose 90%
            interval, in logs, is over half as wide as its prior's, as it is when the hump has two modes.
        """
        import arviz_stats as azs

        posterior = plain(self.idata["posterior"].to_dataset()).drop_vars("first_age")
        names = [name for name, values in posterior.items() if values.dims[2:] == ("sex", "epoch")]
        draws = posterior[names].to_dataarray("parameter").drop_vars(["year_start", "year_end"])
        sample = ["chain", "draw"]
        table = xr.Dataset({"mean": draws.mean(sample), "sd": draws.std(sample), **interval(draws, prob)})
        table["r_hat"] = np.nan if self.diagnostics.approximate else azs.rhat(draws)
        table["ess_bulk"] = np.nan if self.diagnostics.approximate else azs.ess(draws)
        rows = table.to_dataframe(["parameter", "sex", "epoch"])[["year", *table]]
        loose = _poorly_identified(draws, self.spec).transpose("parameter", "sex", "epoch")
        return rows.assign(sampling=self.diagnostics.verdict, poorly_identified=loose.values.ravel())

    def save(self, path: FilePath) -> None:
        """Write the fit as netCDF. An interrupted write leaves any earlier file as it was.

        Parameters
        ----------
        path : str or path
        """
        storage.write_netcdf(self._stored(), path)

    def _stored(self) -> xr.DataTree:
        return storage.packed(self.idata, self._problem, self.data)

    def _with_draws(self, chosen: np.ndarray, chains: int) -> "Fit":
        return Fit(
            thinned_tree(as_stored(self.idata, self._problem), chosen, chains), self._problem, self.data
        )

    def _description(self) -> list[str]:
        return [f"Terms: {', '.join(self.spec.active_terms)}."]

    def __repr__(self) -> str:
        data = self._problem.data
        draws = self.idata["posterior"].sizes
        heading = (
            f"Fit of the {self.spec.name} model to {' and '.join(data.sex.values)}: {data.sizes['epoch']} "
            f"tables, {int(data.year_start.min())} to {int(data.year_end.max())}, "
            f"{draws['chain'] * draws['draw']} draws."
        )
        return "\n".join([heading, *self._description(), *self.notes, str(self.diagnostics)])


def _poorly_identified(draws: xr.DataArray, spec: Specification) -> xr.DataArray:
    bounds = interval(draws)
    of_prior = [
        np.divide(*spec.priors[name].distribution.ppf([0.95, 0.05])) if name in spec.priors else np.nan
        for name in draws.parameter.values
    ]
    return (bounds["upper"] / bounds["lower"]) ** 2 > xr.DataArray(np.abs(of_prior), dims="parameter")


def problem_of(fit: Fit) -> Problem:
    """This and the next few are for the package's later stages, and are not exported."""
    return fit._problem


def posterior_of(fit: Fit) -> Posterior:
    if fit.reference is not None:
        raise InputError(
            "this needs the fit of one population on its own; use fit.reference for the common part"
        )
    return from_groups(fit._problem, fit.idata)


def has_law(fit: Fit) -> bool:
    """Whether it has the parameters of a Heligman-Pollard law."""
    return "G" in fit.idata["posterior"]


def draw_shape(fit: Fit) -> tuple[int, int]:
    return fit.idata["posterior"].sizes["chain"], fit.idata["posterior"].sizes["draw"]


def with_draws(fit: Fit, chosen: np.ndarray, chains: int = 1) -> Fit:
    return fit._with_draws(chosen, chains)


def description(fit: Fit) -> list[str]:
    return fit._description()


def stored_tree(fit: Fit) -> xr.DataTree:
    return fit._stored()


def load(path: FilePath) -> Fit:
    """Open a saved fit. It projects and compares without sampling again.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit
    """
    with storage.reading(path, "fit") as opened:
        if "base" not in opened.attrs:
            return Fit(*storage.unpacked(opened.load()))
        from bayes_mortality.fits.of_ratios import from_stored

        return from_stored(opened.load())
