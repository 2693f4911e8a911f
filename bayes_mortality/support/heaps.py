"""Check the heaps of an HDF5 file, where it keeps its text.

They have no checksum, and the library loops for ever on one whose entries have lost their sizes. The layout
is that of section III.E of the HDF5 File Format Specification.
"""

import mmap
import re
import struct
from pathlib import Path

_HEAP = re.compile(rb"GCOL\x01\x00\x00\x00")
_HEADER = struct.Struct("<H6xQ")  # an entry's index and its size; the heap's own size lies at the same place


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
