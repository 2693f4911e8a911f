"""A fitted model."""

import json
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bayes_mortality.fits import storage
from bayes_mortality.fits.predictive import replicate
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Specification
from bayes_mortality.projection import rates
from bayes_mortality.projection.deaths import draw_deaths
from bayes_mortality.projection.paths import Improvement
from bayes_mortality.projection.summaries import interval
from bayes_mortality.sampling.diagnostics import Diagnostics
from bayes_mortality.sampling.posterior import Posterior
from bayes_mortality.support.files import FilePath
from bayes_mortality.support.seeds import Seed, resolve_seed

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
    """

    def __init__(self, idata: xr.DataTree, problem: Problem, data: xr.Dataset) -> None:
        self.idata, self.data, self._problem = idata, data, problem

    @property
    def spec(self) -> Specification:
        """The specification that was fitted."""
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
        """The PyMC model whose posterior this is."""
        from bayes_mortality.model.build import build_model

        return build_model(self._problem)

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

        Returns
        -------
        xarray.Dataset
            ``qx`` and ``ex`` on ``(chain, draw, sex, year, age)``, the parameters without ``age``, and
            ``deaths`` if there are exposures. Each draw is one path through time, closed at age 121.
        """
        chosen, seed = rates.checked_years(self._problem, years), resolve_seed(random_seed)
        rng, assumed = np.random.default_rng(seed), None
        attrs = {name: self.idata.attrs[name] for name in ("specification", "method", "sampling")}
        attrs["data_source"] = self.data.attrs.get("source", "")
        if improvement is not None:
            assumed = Improvement(improvement, improvement_sd)
            attrs |= {"improvement": improvement, "improvement_sd": improvement_sd}
        with threadpool_limits(1):
            future = rates.project(posterior_of(self).thinned(draws), chosen, rng, closure, assumed, start)
        if exposure is not None:
            future["deaths"] = draw_deaths(future.qx, exposure, rng)
        return future.assign_attrs(storage.stamp("projection") | attrs, random_seed=seed)

    def posterior_predictive(self, random_seed: Seed = None) -> xr.Dataset:
        """Draw replicas of the fitted tables: the fitted law, with a new departure and new noise.

        Parameters
        ----------
        random_seed : int, optional

        Returns
        -------
        xarray.Dataset
            ``qx``, with ``deaths`` for count data, on ``(chain, draw, sex, epoch, age)``.
        """
        replicas = replicate(posterior_of(self), np.random.default_rng(resolve_seed(random_seed)))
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
            the state of the whole fit's ``sampling``.
        """
        import arviz_stats as azs

        posterior = self.idata["posterior"].to_dataset()
        names = [name for name, values in posterior.items() if values.dims[2:] == ("sex", "epoch")]
        draws = posterior[names].to_dataarray("parameter").drop_vars(["year_start", "year_end"])
        sample = ["chain", "draw"]
        table = xr.Dataset({"mean": draws.mean(sample), "sd": draws.std(sample), **interval(draws, prob)})
        table["r_hat"] = np.nan if self.diagnostics.approximate else azs.rhat(draws)
        table["ess_bulk"] = np.nan if self.diagnostics.approximate else azs.ess(draws)
        return table.to_dataframe(["parameter", "sex", "epoch"])[["year", *table]].assign(
            sampling=self.diagnostics.verdict
        )

    def save(self, path: FilePath) -> None:
        """Write the fit as netCDF. An interrupted write leaves any earlier file as it was.

        Parameters
        ----------
        path : str or path
        """
        storage.write_fit(self.idata, self._problem, self.data, path)

    def __repr__(self) -> str:
        data, draws = self._problem.data, self.idata["posterior"].sizes
        heading = (
            f"Fit of the {self.spec.name} model to {' and '.join(data.sex.values)}: {data.sizes['epoch']} "
            f"tables, {int(data.year_start.min())} to {int(data.year_end.max())}, "
            f"{draws['chain'] * draws['draw']} draws."
        )
        return "\n".join([heading, *self.notes, str(self.diagnostics)])


def problem_of(fit: Fit) -> Problem:
    """This and the next two are for the package's later stages, and are not exported."""
    return fit._problem


def posterior_of(fit: Fit) -> Posterior:
    return Posterior.from_tree(fit._problem, fit.idata)


def with_draws(fit: Fit, chosen: np.ndarray) -> Fit:
    """Some of the draws, counted chain after chain, as one chain."""
    places = np.divmod(chosen, fit.idata["posterior"].sizes["draw"])
    chain, draw = (xr.DataArray(place, dims="chosen") for place in places)

    def take(group: xr.Dataset) -> xr.Dataset:
        if "draw" not in group.dims:
            return group
        taken = group.isel(chain=chain, draw=draw).drop_vars(["chain", "draw"]).rename(chosen="draw")
        return taken.expand_dims(chain=[0]).assign_coords(draw=np.arange(len(chosen)))

    return Fit(fit.idata.map_over_datasets(take), fit._problem, fit.data)


def load(path: FilePath) -> Fit:
    """Open a saved fit. It projects and compares without sampling again.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit
    """
    return Fit(*storage.read_fit(path))
