"""Notice damage to an HDF5 file. The library has checksums of its own only for arrays of numbers.

Its heaps, where it keeps its text, have none, and it loops for ever on one whose entries have lost their
sizes. Their layout is that of section III.E of the HDF5 File Format Specification.
"""

import json
import mmap
import re
import struct
import zlib
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

CHECKSUMS = "checksums"  # the root attribute that holds them, by the path of each group and variable
_OF_NETCDF = ("DIMENSION_LIST", "REFERENCE_LIST", "_N")
_HEAP = re.compile(rb"GCOL\x01\x00\x00\x00")
_HEADER = struct.Struct("<H6xQ")  # an entry's index and its size; the heap's own size lies at the same place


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


def check_heaps(path: Path) -> None:
    """Raises a ValueError if the entries of any heap do not fill it."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        for start in [found.start() for found in _HEAP.finditer(content)]:
            if not _is_whole(content, start):
                raise ValueError(f"the text stored from byte {start:,} is broken")


def _is_whole(content: mmap.mmap, start: int) -> bool:
    """Whether the sizes of a heap's objects lead exactly to its end."""
    if start + _HEADER.size > len(content):
        return False
    end = start + _HEADER.unpack_from(content, start)[1]
    place = start + _HEADER.size
    while place + _HEADER.size <= end <= len(content):
        index, size = _HEADER.unpack_from(content, place)
        if index == 0:  # the free space, which runs to the end
            return place + size == end
        place += _HEADER.size + -(-size // 8) * 8
    return place <= end <= len(content)
