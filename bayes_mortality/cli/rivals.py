"""Compare a fit with its rivals, all by one method."""

import gc
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import chain

import xarray as xr
from loky import BrokenProcessPool, cpu_count

import bayes_mortality as bm
from bayes_mortality.cli import steps
from bayes_mortality.errors import Limit, held_back, warn
from bayes_mortality.evaluation.comparison import Comparisons, labelled
from bayes_mortality.evaluation.loo import compare_by_loo, psis_loo
from bayes_mortality.evaluation.loo_bands import band_scores, compare_by_bands
from bayes_mortality.fits.result import Fit
from bayes_mortality.model.spec import Specification, rival
from bayes_mortality.support.progress import step
from bayes_mortality.support.runners import in_background


@contextmanager
def comparing(
    args: Namespace, data: xr.Dataset, spec: Specification
) -> Iterator[Callable[[Fit], Comparisons]]:
    """Give a function that compares the main fit's model with its rivals. They may begin at once."""
    # Beside a reference, the model has no say.
    others = [] if args.reference is not None else [rival(name, spec) for name in args.rivals]
    others = [other for other in others if other.name != spec.name]
    if not others or args.quick or args.full_rivals:
        yield lambda main: compared(chain([(spec.name, main)], _fitted(args, data, others)), main)
        return
    # The main model is scored by its own Laplace fit too, so none of this waits for the full fit.
    work = partial(_by_laplace_fits, args, data, [spec, *others])
    has_room = "population" not in data.dims and (args.cores or cpu_count()) > 1
    with in_background(work) if has_room else nullcontext() as started:

        def finished(_: Fit) -> Comparisons:
            with step("Comparing the models, by their Laplace fits"):
                has_died = started and isinstance(started.exception(), BrokenProcessPool)
                comparisons, said = started.result() if started and not has_died else work()
            for words in said:
                warn(words)
            return comparisons

        yield finished


def _by_laplace_fits(
    args: Namespace, data: xr.Dataset, specs: list[Specification]
) -> tuple[Comparisons, list[str]]:
    with held_back() as said:
        comparisons = compared(_fitted(args, data, specs))
    return comparisons, [words for words in said if isinstance(words, Limit)]


def _fitted(args: Namespace, data: xr.Dataset, specs: list[Specification]) -> Iterator[tuple[str, Fit]]:
    for spec in specs:
        with step(f"Fitting {spec.name}, and scoring it"):
            try:
                yield spec.name, steps.fitted(args, data, spec, f"{spec.name}: ", not args.full_rivals)
            except bm.InputError as error:
                warn(f"{spec.name} is not compared: {error}")


def compared(named: Iterable[tuple[str, Fit]], main: Fit | None = None) -> Comparisons:
    """Each is scored as it comes. A comparison that cannot be made does not cost the other results."""
    fits, by_cells, by_bands = {}, {}, {}
    try:
        for name, fit in named:
            fits[name] = fit
            by_cells[name] = psis_loo(fit)
            if fit.reference is None:
                by_bands[name] = band_scores(fit)
            elif fit is not main:  # its draws are large, and only LOO needed them
                fit.idata = fit.idata.drop_nodes(["latent", "gain", "experience", "log_likelihood"])
                gc.collect()
        with step("Comparing the models"), held_back():  # each table keeps its own words
            of_cells = labelled(compare_by_loo(fits, "if close", by_cells), fits, "loo")
            if len(by_bands) < len(fits):
                return Comparisons([of_cells])
            of_bands = labelled(compare_by_bands(fits, "if close", by_bands), fits, "bands")
    except bm.InputError as error:
        warn(f"no comparison: {error}")
        return Comparisons([])
    first = next(iter(fits))
    return Comparisons(
        [of_bands, of_cells], by_bands[first], {name: fits[name] for name in (first, of_bands.index[0])}
    )
