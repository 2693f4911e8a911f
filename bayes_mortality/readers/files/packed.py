"""Files inside gzip and zip, and Parquet. The limits on size apply to what they unpack to."""

import gzip
import io
import zipfile
import zlib

import pandas as pd
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from bayes_mortality.errors import InputError
from bayes_mortality.readers.files.sheet import check_cells
from bayes_mortality.support import limits

_GZIP = b"\x1f\x8b"
ZIP = b"PK\x03\x04"
_PARQUET = b"PAR1"
DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeDecodeError, ValueError


def check_unpacked(size: int, source: str) -> None:
    if size > limits.UNPACKED_BYTES:
        raise InputError(f"{source}: unpacks to more than the limit of {limits.UNPACKED_BYTES // 10**6} MB")


def _deeper(depth: int, source: str) -> int:
    if depth >= limits.NESTED_ARCHIVES:
        raise InputError(
            f"{source}: archives are nested in it more than {limits.NESTED_ARCHIVES} deep; unpack it first"
        )
    return depth + 1


def unpacked(content: bytes, source: str, depth: int = 0) -> dict[str, bytes]:
    """Each file's name and content. A workbook is a zip too, and is left whole."""
    try:
        while content.startswith(_GZIP):
            depth = _deeper(depth, source)
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.UNPACKED_BYTES + 1)
            check_unpacked(len(content), source)
        if not content.startswith(ZIP):
            return {source: content}
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
                return {source: content}
            members = [
                entry
                for entry in archive.infolist()
                if not entry.is_dir() and "__MACOSX" not in entry.filename
            ]
            check_unpacked(sum(member.file_size for member in members), source)
            if not members:
                raise InputError(f"{source}: the archive is empty")
            files: dict[str, bytes] = {}
            for member in members:
                files |= unpacked(
                    archive.read(member), f"{source}, member {member.filename}", _deeper(depth, source)
                )
                check_unpacked(sum(map(len, files.values())), source)
            return files
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"{source}: the archive or workbook is damaged, cut short or locked with a password ({error})"
        ) from None


def is_parquet(content: bytes) -> bool:
    return content.startswith(_PARQUET)


def parquet_frame(content: bytes, source: str) -> pd.DataFrame:
    try:
        file = ParquetFile(pa.BufferReader(content))
        about = file.metadata
        check_cells(about.num_rows * about.num_columns, source)
        check_unpacked(
            sum(about.row_group(row).total_byte_size for row in range(about.num_row_groups)), source
        )
        return ParquetFile(pa.BufferReader(content), read_dictionary=file.schema.names).read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, KeyError, TypeError, *DAMAGE) as error:
        raise InputError(f"{source}: the Parquet file is damaged or cut short ({error})") from None
