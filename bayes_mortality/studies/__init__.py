"""Many fits in one call, saved as they finish."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from rich.console import Console
from rich.progress import track

from bayes_mortality.errors import InputError, warn
from bayes_mortality.lifetable.counts import checked_tables
from bayes_mortality.model.spec import Model, specification
from bayes_mortality.output.sheets import write_csv
from bayes_mortality.studies.task import Task
from bayes_mortality.support.checks import whole
from bayes_mortality.support.files import FilePath, check_writable
from bayes_mortality.support.runners import in_processes, on_dask


def study(
    populations: Mapping[str, xr.Dataset],
    out: FilePath,
    models: Sequence[Model] = ("default",),
    origins: Sequence[float | None] = (None,),
    *,
    random_seed: int = 1,
    workers: int | None = None,
    client: Any = None,
    progressbar: bool = True,
    **fit_options: Any,
) -> pd.DataFrame:
    """Fit every population with every model at every origin.

    Each fit is saved as it finishes. Calling again with the same folder does only what is missing,
    and a failed fit costs no other. The draws are the same wherever the fits run.

    Parameters
    ----------
    populations : dict of str to xarray.Dataset
        Each population's tables, under its name.
    out : str or path
        The folder for the fits and for ``study.csv``.
    models : list of str, path or Specification
        Each as for `fit`.
    origins : list of float or None
        None fits all the tables. A fit at an origin is also scored on the thirty years after it.
    random_seed : int
        Each fit's seed follows from this and from its population, model and origin.
    workers : int, optional
        The number of local processes, by default one for each core.
    client : distributed.Client or str, optional
        Run on Dask instead, given a client or a scheduler's address. Workers need no shared disk.
    progressbar : bool
        Whether to show how far the work has got.
    **fit_options
        Passed to `fit`.

    Returns
    -------
    pandas.DataFrame
        A row for each fit: ``status`` (``done``, ``resumed`` or ``failed``), its ``file`` or ``error``,
        its diagnostics and ``notes``, and any backtest scores.

    Examples
    --------
    >>> done = bm.study({"england": data}, "study", workers=1, **QUICK)
    >>> len(done)
    1
    """
    specs = [specification(model) for model in ([models] if isinstance(models, str) else models)]
    if not populations or not specs or not len(origins) or len({spec.name for spec in specs}) < len(specs):
        raise InputError("a study needs at least one population, model and origin, and distinct model names")
    if workers is not None:
        whole("workers", workers)
    folder = Path(out)
    tasks = [
        Task(
            str(name),
            checked_tables(data),
            spec,
            None if origin is None else float(origin),
            random_seed,
            fit_options,
        )
        for (name, data), spec, origin in itertools.product(
            populations.items(), specs, dict.fromkeys(origins)
        )
    ]
    sources = [name for task in tasks for name in task.data.attrs.get("source", "").split("; ") if name]
    check_writable([folder / "study.csv"], sources)
    rows = {task.name: task.saved(folder) for task in tasks}
    waiting = [task for task in tasks if rows[task.name] is None]
    if waiting:
        finished = in_processes(waiting, workers) if client is None else on_dask(waiting, client)
        for task, result in track(
            finished, "Fits", len(waiting), console=Console(stderr=True), disable=not progressbar
        ):
            rows[task.name] = task.failed(result) if isinstance(result, str) else task.store(folder, *result)
    table = pd.DataFrame(list(rows.values()))
    write_csv(table, folder / "study.csv")
    for row in table[(table.status == "failed") | (table.sampling == "unreliable")].itertuples():
        warn(f"{row.population}, {row.model}, origin {row.origin}: {row.error or row.diagnosis}")
    for population, limits in table[["population", "limits"]].drop_duplicates().dropna().values:
        if limits:
            warn(f"{population}: {limits}")
    return table
