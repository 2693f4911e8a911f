"""Checksums of an HDF5 file's attributes and text. The library has its own only for arrays of numbers."""

import json
import zlib
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

CHECKSUMS = "checksums"  # the root attribute that holds them, by the path of each group and variable
_OF_NETCDF = ("DIMENSION_LIST", "REFERENCE_LIST", "_N")


def add_checksums(content: IO[bytes]) -> None:
    with h5py.File(content, "r+") as file:
        paths = ["/"]
        file.visit(paths.append)
        file.attrs[CHECKSUMS] = json.dumps({path: _checksum(file[path]) for path in paths})


def verify_checksums(path: Path) -> None:
    """Raises a ValueError, or a KeyError for a part that is gone. Parts that were added since may stay."""
    with h5py.File(path) as file:
        for part, checksum in json.loads(file.attrs.get(CHECKSUMS, "{}")).items():
            if part not in file:
                raise KeyError(part)
            if _checksum(file[part]) != checksum:
                raise ValueError(f"the attributes or labels of {part!r} have changed since it was saved")


def _checksum(part: h5py.Group | h5py.Dataset) -> int:
    names = sorted(name for name in part.attrs if not name.startswith((CHECKSUMS, *_OF_NETCDF)))
    values = [*names, *(part.attrs[name] for name in names)]
    if isinstance(part, h5py.Dataset) and not part.fletcher32:
        values.append(part[()])
    return zlib.crc32(b"\0".join(_as_bytes(value) for value in values if not isinstance(value, h5py.Empty)))


def _as_bytes(value: Any) -> bytes:
    array = np.ravel(value)
    if array.dtype.kind not in "OU":
        return array.tobytes()
    return b"\0".join(text if isinstance(text, bytes) else text.encode() for text in array)
