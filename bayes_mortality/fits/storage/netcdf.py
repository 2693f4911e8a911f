"""Write results as netCDF, and open a fit again."""

import io
from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from threading import Lock

import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.support.damage import CHECKSUMS, add_checksums, check_heaps, verify_checksums
from bayes_mortality.support.files import FORMAT_VERSION, FilePath, atomic

_WRITING = Lock()  # Dask's settings are shared by all threads
_PACKED = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_PATHS_IN_A_CHUNK = 20
_FIT = "bayes_mortality fit"


def write_netcdf(result: xr.Dataset | xr.DataTree, path: FilePath, packed: bool = False) -> None:
    content = netcdf_bytes(result, packed)
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def netcdf_bytes(result: xr.Dataset | xr.DataTree, packed: bool = False) -> bytes:
    """With checksums, so that damage is noticed on reading. HDF5 would crash if it met a full disk itself."""
    tree = result if isinstance(result, xr.DataTree) else xr.DataTree(result)
    encoding = {node.path: _encoding(node.to_dataset(inherit=False), packed) for node in tree.subtree}
    content = io.BytesIO()
    with _WRITING, _in_this_process():
        tree.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    if tree.attrs.get("format") == _FIT:
        add_checksums(content)
    return content.getvalue()


def _in_this_process() -> AbstractContextManager:
    """A cluster can neither lock nor write to our memory, so any that is in use is set aside."""
    import dask.base

    return nullcontext() if dask.base.get_scheduler() is None else dask.config.set(scheduler="threads")


def _encoding(dataset: xr.Dataset, packed: bool) -> dict[Hashable, dict[str, object]]:
    """How netCDF is to store each variable: with a checksum, and compressed if `packed`."""
    numbers = {
        name: values
        for name, values in dataset.items()
        if values.dtype.kind == "f" and values.ndim and values.size
    }
    encoding: dict[Hashable, dict[str, object]] = {name: {"fletcher32": True} for name in numbers}
    if not packed:
        return encoding
    for name, values in numbers.items():
        encoding[name] |= _PACKED
        # One unknown's draws are alike, so they pack best together. A projection is smooth along its paths.
        if values.dims[:2] == SAMPLE and values.ndim > 2 and "year" not in values.dims:
            of_unknowns = *[1] * (values.ndim - 3), min(values.shape[-1], 4)
            encoding[name]["chunksizes"] = (*values.shape[:2], *of_unknowns)
        elif values.dims[:2] == SAMPLE and values.ndim == 5:
            encoding[name]["chunksizes"] = (1, min(values.shape[1], _PATHS_IN_A_CHUNK), *values.shape[2:])
    for name, labels in dataset.coords.items():
        if labels.dims == ("cell",) and labels.dtype == object:  # as characters, since strings do not pack
            encoding[name] = {"dtype": "S1", **_PACKED}
    return encoding


@contextmanager
def reading_fit(path: FilePath) -> Iterator[xr.DataTree]:
    """Open a stored fit. Whatever goes wrong while it is open is reported as damage to the file."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    try:
        check_heaps(Path(path))
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            found = tree.attrs.get("format")
            version = tree.attrs.get("format_version")
            if found != _FIT:
                raise InputError(f"its format attribute is {found!r}, so it is not a saved fit")
            if version not in range(1, FORMAT_VERSION + 1):
                raise InputError(f"it has format version {version}; upgrade bayes_mortality to read it")
            verify_checksums(Path(path))
            tree.attrs.pop(CHECKSUMS, None)
            yield tree
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        part = str(error).split(". ")[0]
        raise InputError(f"{path}: the fit is damaged; a part is missing: {part}") from None
    except (OSError, ValueError, RuntimeError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{path}: damaged, cut short or not a netCDF fit ({error})") from None
