"""A fitted model."""

import json
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import FailedCheck, InputError, Limit, note
from bayes_mortality.fits.diagnosed_draws import diagnosed
from bayes_mortality.fits.groups import label_tree
from bayes_mortality.fits.parameter_table import changes_of
from bayes_mortality.fits.posteriors.one_population import OnePopulation, Request
from bayes_mortality.fits.posteriors.ratios import RatiosToBase
from bayes_mortality.fits.predictive import replicate_given_the_rest
from bayes_mortality.fits.storage.attributes import Provenance, stamp, stored_spec
from bayes_mortality.fits.storage.layout import unpacked
from bayes_mortality.fits.storage.netcdf import reading_fit, write_netcdf
from bayes_mortality.model.dynamics.improvement import Rate
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.listing import Listing
from bayes_mortality.model.old_formats import upgrade_fit
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.model.priors import Prior
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Specification, listing
from bayes_mortality.model.usage import priors_used
from bayes_mortality.projection import rates
from bayes_mortality.projection.assumed import with_basis_of
from bayes_mortality.projection.deaths import with_deaths
from bayes_mortality.projection.plausibility import doubts
from bayes_mortality.projection.young_ages import down_to
from bayes_mortality.sampling.diagnostics import Diagnostics
from bayes_mortality.support.checks import whole
from bayes_mortality.support.files import FilePath
from bayes_mortality.support.seeds import PATHS, STREAM, Seed, generator, resolve_seed, stream_of
from bayes_mortality.tables.grid import LAST_AGE, LAST_TABULATED, each_population
from bayes_mortality.tables.labels import labelling, with_labels
from bayes_mortality.tables.notes import noting

if TYPE_CHECKING:
    import pymc as pm

MOST_PATHS = 2000  # when a fit is projected for a life table or a value
_CHECKED_HORIZON = 55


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

    def __init__(
        self,
        idata: xr.DataTree,
        problem: Problem,
        data: xr.Dataset,
        kind: OnePopulation | RatiosToBase | None = None,
    ) -> None:
        self._posterior = kind or OnePopulation(problem)
        self._problem = problem
        self.idata = self._posterior.opened(idata)
        label_tree(self.idata, problem)
        self.data = with_labels(data)
        self.reference = cast("Fit | xr.Dataset | None", self._posterior.reference)
        if isinstance(self.reference, Fit):
            self._problem = replace(problem, spec=with_basis_of(self.reference.spec, problem.spec))

    @cached_property
    def spec(self) -> Specification:
        """The specification that was fitted, with the terms that the default chose."""
        return stored_spec(self.idata.attrs)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out or assumed, and why. Those that `fit` warns of are among them."""
        notes, limits = (json.loads(self.idata.attrs.get(name, "[]")) for name in ("notes", "limits"))
        return tuple(Limit(words) if words in limits else words for words in notes)

    @property
    def diagnostics(self) -> Diagnostics:
        """Divergences, the largest R-hat and the smallest bulk and tail ESS. Print it for plain words."""
        return Diagnostics(**json.loads(self.idata.attrs["diagnostics"]))

    @cached_property
    def model(self) -> "pm.Model":
        """The PyMC model whose posterior this is, in coordinates that suit `pymc.sample`.

        ``model["fitted_logit_qx"]`` is the sum of its terms, on ``(epoch, sex, interval)``.
        """
        from bayes_mortality.sampling.exact.transforms import samplable_model

        return samplable_model(self._posterior.joint_problem())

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

        Examples
        --------
        >>> same = fit.with_posterior(fit.idata)  # or the result of pymc.sample(model=fit.model)
        >>> same.summary().shape == fit.summary().shape
        True
        """
        from bayes_mortality.sampling.exact.through_pymc import NAME, from_trace

        seed = self.idata.attrs["random_seed"]
        unstored = {"your own call of pymc.sample": trace}
        problem = self._posterior.joint_problem()
        run = diagnosed(from_trace(problem, trace, generator(seed, problem.stream)))
        note = "The draws are from your own call of pymc.sample, with whatever you added to the model."
        run = run.noted(note)
        provenance = Provenance(seed, problem.stream, "nuts", NAME, unstored, unstored)
        return Fit(run.as_tree(provenance), run.problem, self.data)

    @noting
    def project(
        self,
        years: ArrayLike | None = None,
        random_seed: Seed = None,
        *,
        draws: int | None = None,
        exposure: xr.DataArray | xr.Dataset | float | None = None,
        improvement: Rate | str | None = None,
        improvement_sd: float | None = None,
        taper: tuple[float, float] | None = None,
        convergence: float | None = None,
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
            The same seed gives the same draws. By default they differ from call to call.
        draws : int, optional
            Project about this many of the draws, evenly from each chain, to save memory.
        exposure : xarray.DataArray, xarray.Dataset or float, optional
            Future exposures, labelled by any of sex, year (or epoch) and age. They are central unless
            their attribute ``kind`` is ``"initial"``.
        improvement : float, dict or "learnt", optional
            A long-term yearly fall in the odds of death, such as 0.015 or ``{"female": 0.0125, "male":
            0.015}``, in place of the learnt one. At the oldest ages qx itself falls more slowly, whereas
            `improve` acts on qx.
        improvement_sd : float, optional
            The uncertainty of that rate, as a standard deviation. By default 0.005.
        taper : (float, float), optional
            The long-term rate falls in a straight line from the first of these ages to 0 at the second.
        convergence : float, optional
            The median path's yearly fall reaches the long-term rate so many years after the last table. Any
            of these four that is not given is taken from the specification's ``projection``, or else
            from the reference's.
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
            any ``deaths`` of those ``exposed``. Each draw is one path through time, closed at age 121.
            Several populations come after ``draw``, and have no parameters. If they are too many to hold,
            the arrays are Dask's, and each population is worked out when it is used.

        Warns
        -----
        MortalityWarning
            If the fit failed its checks, a band of life expectancy is absurdly wide, it jumps in the first
            year, or the sexes cross. The attributes ``sampling`` and ``doubts`` keep that, and whatever is
            made from the fit or the projection repeats it.

        Examples
        --------
        >>> fit.project([2031, 2051], random_seed=1).ex.dims
        ('chain', 'draw', 'sex', 'year', 'age')
        """
        outlook = rates.outlook_of(
            self._problem, improvement, improvement_sd, taper, convergence, start=start
        )
        outlook = replace(outlook, shocks=shocks)
        future = self._project(years, random_seed, draws, closure, outlook, exposure)
        self._check(future)
        return future

    def _check(self, future: xr.Dataset) -> None:
        """Say what is implausible in a projection. One that is not yet worked out is not checked."""
        if future.chunks:  # checking would work out every population
            return
        problems = problems_of(self)
        for name, paths in each_population(future).items():
            for words in doubts(paths, problems[name]):
                note(FailedCheck(f"{name}: {words}" if name else words))

    @labelling()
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
        """What `project` does once its arguments are checked; values call it for rates alone."""
        outlook = outlook or rates.outlook_of(self._problem)
        chosen = rates.checked_years(self._problem.data, years)
        seed = resolve_seed(random_seed)
        rng = generator_of(self, seed)
        attrs = {name: self.idata.attrs[name] for name in ("specification", "method", "sampling")}
        attrs["data_source"] = self.data.attrs.get("source", "")
        if assumed := outlook.improvement:
            attrs |= assumed.attributes()
        with threadpool_limits(1):
            future = self._posterior.paths(
                self.idata, Request(chosen, draws, closure, outlook, rates_only, seed), rng
            )
        future["qx"].attrs[LAST_TABULATED] = int(self._problem.cells.described_ages[-1])
        if "G" in future:
            future["G"].attrs["law"] = future.attrs["law"]
        if exposure is not None:
            future = with_deaths(future, exposure, rng)
        told_apart = (
            seed,
            int(self.idata.attrs[STREAM]),
            self.spec.name,
            outlook,
            chosen.tolist(),
            closure,
        )
        future["draw"].attrs[PATHS] = stream_of(str(told_apart))
        return future.assign_attrs(stamp("projection") | attrs, random_seed=seed)

    def _projected_rates(
        self,
        years: np.ndarray,
        random_seed: int | None,
        youngest: int = LAST_AGE,
        outlook: Outlook | None = None,
    ) -> xr.DataArray:
        """qx from the first fitted age, or from the `youngest` if that is lower."""
        seed = self.idata.attrs["random_seed"] if random_seed is None else random_seed
        outlook = replace(outlook or rates.outlook_of(self._problem), first_age=youngest)
        future = self._project(years, seed, MOST_PATHS, outlook=outlook, rates_only=True)
        # The farthest years reach only the few who live so long.
        self._check(future.sel(year=slice(max(years[0], self._problem.years[-1] + _CHECKED_HORIZON))))
        return down_to(future.qx, youngest, int(self._problem.cells.age.min()))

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
            from 0 to 1 that the deaths of that row got in its own ratio. Amounts are in lives' worth,
            beside ``actual_amount``, ``expected_amount``, and any real ``deaths_by_lives``.

        Examples
        --------
        >>> lives = pd.DataFrame({"age": range(70, 80), "deaths": range(20, 30), "exposure": 700})
        >>> scheme = bm.fit(bm.read(lives, sex="male", year=2001), reference=fit, **QUICK)
        >>> scheme.experience().actual.max().item()
        245.0
        """
        return self._posterior.experience(self.idata, prob, whole("band", band))

    @labelling()
    def posterior_predictive(
        self, random_seed: Seed = None, *, extend_inferencedata: bool = False
    ) -> xr.Dataset:
        """Draw replicas of the fitted tables: the fitted law, with a new departure and new noise.

        Parameters
        ----------
        random_seed : int, optional
            The same seed gives the same draws. By default they differ from call to call.
        extend_inferencedata : bool
            Also add the group ``posterior_predictive`` to `idata`, for ArviZ's ``loo_pit`` and
            ``plot_ppc_*``. There each cell is drawn given the others, as its log likelihood is.

        Returns
        -------
        xarray.Dataset
            ``qx``, with ``deaths`` for count data, on ``(chain, draw, sex, epoch, age)``.

        Examples
        --------
        >>> fit.posterior_predictive(random_seed=1).qx.dims
        ('chain', 'draw', 'sex', 'epoch', 'age')
        """
        rng = generator_of(self, resolve_seed(random_seed))
        replicas = self._posterior.replicas(self.idata, rng)
        if extend_inferencedata:
            self.idata["posterior_predictive"] = xr.DataTree(
                replicate_given_the_rest(posterior_of(self), rng)
            )
            label_tree(self.idata, self._problem)
        return replicas.assign_attrs(sampling=str(self.diagnostics))

    def summary(self, prob: float = 0.9, *, population: str | None = None) -> pd.DataFrame:
        """Tabulate each parameter of the law by sex and epoch.

        Parameters
        ----------
        prob : float
            The probability of the equal-tailed interval.
        population : str, optional
            Of several, give this one's own A to H, in place of the common model's.

        Returns
        -------
        pandas.DataFrame
            ``year``, ``mean``, ``sd``, ``lower``, ``median``, ``upper``, ``r_hat``, ``ess_bulk`` and
            the state of the whole fit's ``sampling`` with its ``sampler``. ``poorly_identified`` marks a
            parameter whose 90% interval, in logs, is over half as wide as its prior's, as it is when the
            hump has two modes. ``not_observed`` marks one whose ages the table lacks, so that it comes from
            the other tables. ``definition`` is "the model's own" for life tables. For annual counts and
            populations it is "the law that best fits each curve", on which priors act only through the rates.

        Examples
        --------
        >>> list(fit.summary().index.names)
        ['parameter', 'sex', 'epoch']
        """
        table = self._posterior.summary(self.idata, prob, population)
        return table.assign(sampling=self.diagnostics.verdict, sampler=self.idata.attrs["sampler"])

    def changes(self, prob: float = 0.9) -> xr.Dataset:
        """Say how each parameter of the law changed from one table to the next, and how surely.

        Parameters
        ----------
        prob : float
            The probability of the equal-tailed interval.

        Returns
        -------
        xarray.Dataset
            The ``median``, ``lower`` and ``upper`` of each parameter's ratio to that of the table before, and
            the ``chance_of_rise``, on ``(parameter, sex, epoch)``. The first table has none before it, and is
            left out. For ratios to another fit, they are that fit's.

        Raises
        ------
        InputError
            If the model has no Heligman-Pollard law, or there is only one table.

        Examples
        --------
        >>> change = fit.changes().sel(parameter="A", sex="male", epoch="2000-2002")
        >>> bool(change["upper"] < 1), round(change.chance_of_rise.item(), 1)
        (True, 0.0)
        """
        if isinstance(self.reference, Fit):
            return self.reference.changes(prob)
        if not has_law(self):
            raise InputError(f"this fit of {self.spec.name} has no Heligman-Pollard parameters to compare")
        return changes_of(self.idata["posterior"].to_dataset(), prob).assign_attrs(
            sampling=str(self.diagnostics), parameters=self.idata.attrs["parameters"]
        )

    def save(self, path: FilePath) -> None:
        """Write the fit as netCDF. An interrupted write leaves any earlier file as it was.

        Parameters
        ----------
        path : str or path
            The file to write, by custom with the ending ``.nc``.

        Examples
        --------
        >>> fit.save("fit.nc")
        """
        write_netcdf(self._stored(), path)

    def __reduce__(self) -> tuple:
        """A fit is pickled as it is saved, without the compiled code that it may hold."""
        return _from_stored, (self._stored(),)

    def _draws(self) -> Posterior:
        return self._posterior.draws(self.idata)

    def _stored(self) -> xr.DataTree:
        tree = self._posterior.stored(self.idata, self.data)
        label_tree(tree, self._problem)
        return tree

    def _with_draws(self, chosen: np.ndarray, chains: int) -> "Fit":
        tree, kind = self._posterior.thinned(self.idata, chosen, chains)
        return Fit(tree, self._problem, self.data, kind)

    def _listing(self) -> Listing:
        data = self._problem.data
        draws = self.idata["posterior"].sizes
        heading = (
            f"Fit of the {self.spec.name} model to {' and '.join(data.sex.values)}: {data.sizes['epoch']} "
            f"tables, {int(data.year_start.min())} to {int(data.year_end.max())}, "
            f"{draws['chain'] * draws['draw']} draws."
        )
        terms = [
            term.name for fit in (self.reference, self) if isinstance(fit, Fit) for term in fit._problem.terms
        ]
        after = [f"Sampler: {self.idata.attrs['sampler']}.", *self.notes, str(self.diagnostics)]
        return listing(self.spec, [heading, *description(self)], terms, priors_in_use(self), tuple(after))

    def __repr__(self) -> str:
        return self._listing().text()

    def _repr_html_(self) -> str:
        return self._listing().html()


def as_projected(spec: Specification, reference: Fit | xr.Dataset | None) -> Specification:
    """With the basis of any fit that it is a ratio to."""
    return with_basis_of(reference.spec, spec) if isinstance(reference, Fit) else spec


def in_brief(fit: Fit) -> str:
    """What printing a fit says, less its equations and priors."""
    printed = fit._listing()
    return "\n".join([*printed.before, *printed.after])


def priors_in_use(fit: Fit) -> dict[str, Prior]:
    used = {name: fit.spec.priors[name] for name in priors_used(fit._problem)}
    return used | (priors_in_use(fit.reference) if isinstance(fit.reference, Fit) else {})


def problem_of(fit: Fit) -> Problem:
    """This and the next few are for the package's later stages, and are not exported."""
    return fit._problem


def generator_of(fit: Fit, seed: int) -> np.random.Generator:
    return generator(seed, fit.idata.attrs[STREAM])


def paths_like(
    projection: xr.Dataset, fit: Fit, years: np.ndarray, draws: int, rates_only: bool = False
) -> xr.Dataset:
    """For other years, under a projection's own assumptions, and with the fit's own seed."""
    outlook = rates.outlook_behind(projection, fit._problem)
    seed = fit.idata.attrs["random_seed"]
    return fit._project(years, seed, draws, projection.attrs["closure"], outlook, rates_only=rates_only)


def problems_of(fit: Fit) -> dict[str | None, Problem]:
    """By population."""
    return fit._posterior.members


def posterior_of(fit: Fit) -> Posterior:
    return fit._draws()


def has_law(fit: Fit) -> bool:
    """Whether it has the parameters of a Heligman-Pollard law."""
    return "G" in fit.idata["posterior"]


def draw_shape(fit: Fit) -> tuple[int, int]:
    return fit.idata["posterior"].sizes["chain"], fit.idata["posterior"].sizes["draw"]


def with_draws(fit: Fit, chosen: np.ndarray, chains: int = 1) -> Fit:
    return fit._with_draws(chosen, chains)


def description(fit: Fit) -> list[str]:
    return fit._posterior.description(fit.idata)


def stored_tree(fit: Fit) -> xr.DataTree:
    return fit._stored()


def load(path: FilePath) -> Fit:
    """Open a saved fit. It projects and compares without sampling again.

    Parameters
    ----------
    path : str or path
        A file that `Fit.save` or the command wrote, in this release or any earlier one.

    Returns
    -------
    Fit

    Examples
    --------
    >>> fit.save("fit.nc")
    >>> bm.load("fit.nc").spec.name
    'default'
    """
    with reading_fit(path) as opened:
        return _from_stored(opened.load())


def _from_stored(tree: xr.DataTree) -> Fit:
    upgrade_fit(tree)
    if "base" not in tree.attrs:
        return Fit(*unpacked(tree))
    stored = tree.children["reference"].copy()
    base = Fit(*unpacked(stored)) if stored.children else stored.to_dataset()
    ratios = RatiosToBase.from_stored(tree, base)
    data = tree["data"].to_dataset()
    return Fit(tree.drop_nodes(["data", "cells", "reference"]), ratios.problem, data, ratios)
