"""What a file holds, judged by its first bytes, and its content once it is unpacked."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.storage import PathLike

MAX_BYTES = 2_000_000_000  # of a table, once unpacked

_SIGNATURES = {
    b"\x1f\x8b": "gzip",
    **{b"BZh%d" % level: "bzip2" for level in range(1, 10)},
    b"\xfd7zXZ": "xz",
    b"PK\x03\x04": "zip",
    b"PAR1": "parquet",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF": "netcdf",
    b"GRIB": "grib",
    b"\xd0\xcf\x11\xe0": "xls",
    b"%PDF": "PDF",
}
_UNPACKERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}


def kind_of(content: bytes) -> str:
    """The format that starts with these bytes, or "text"."""
    return next((kind for start, kind in _SIGNATURES.items() if content.startswith(start)), "text")


def kind_of_file(path: PathLike) -> str:
    """The format of a file. A pipe, which can be read only once, counts as text."""
    if not Path(path).is_file():
        return "text"
    with reading(path), Path(path).open("rb") as file:
        return kind_of(file.read(8))


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Turn the errors of a missing or damaged file into a message."""
    try:
        yield
    except QdesnError:
        raise
    except FileNotFoundError:
        raise QdesnError(f"{path}: no such file. Check the path.") from None
    except (IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise QdesnError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except (
        *(OSError, EOFError, ValueError, KeyError, RuntimeError, SyntaxError, OverflowError),
        *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    ) as error:
        raise QdesnError(
            f"{path}: damaged or cut short ({error}). Save or fetch it again."
        ) from None


def zip_members(archive: zipfile.ZipFile, path: PathLike) -> list[zipfile.ZipInfo]:
    """The files in an archive, without the hidden ones that archivers add."""
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not Path(member.filename).name.startswith(".")
    ]
    _check_bytes(path, sum(member.file_size for member in members))
    return members


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unpacked if it is compressed. A workbook is left as it is."""
    with reading(path), Path(path).open("rb") as file:
        _check_bytes(path, Path(path).stat().st_size)
        content = _read_within_limit(file, path)
        kind = kind_of(content)
        if kind in _UNPACKERS:
            return _read_within_limit(_UNPACKERS[kind](io.BytesIO(content)), path)
        if kind != "zip":
            return content
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = zip_members(archive, path)
        if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
            return content
        if len(members) != 1:
            raise QdesnError(
                f"{path}: an archive of {len(members)} files. Unpack it, and name the table."
            )
        return archive.read(members[0])


def is_xlsx(content: bytes) -> bool:
    """Whether a workbook is in Excel's current format."""
    is_zip = kind_of(content) == "zip"
    return is_zip and "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(content)).namelist()


def _read_within_limit(file: Any, path: PathLike) -> bytes:
    content = io.BytesIO()
    while block := file.read(1 << 20):
        content.write(block)
        _check_bytes(path, content.tell())
    return content.getvalue()


def _check_bytes(path: PathLike, size: int) -> None:
    limits.check_size(f"{path}: bytes", size, MAX_BYTES, "Keep fewer rows or columns.")
