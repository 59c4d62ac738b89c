"""What a file holds, judged by its first bytes, and its content as UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.sources.formats import option_hint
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
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman"),
    *("gbk", "cp932", "cp949", "big5"),
)
_HEAD = 1 << 16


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


def as_utf8(
    content: bytes, path: PathLike, encoding: str | None, names: Sequence[str]
) -> tuple[bytes, bool]:
    """Text as UTF-8 with plain line ends, and whether its code page had to be guessed.

    Digits are the same in all code pages, so a wrong guess can garble only names. The code page
    in which the wanted `names` occur is taken.
    """
    guessed = False
    content = content.removeprefix(codecs.BOM_UTF8)
    encoding = _marked_encoding(content) or encoding
    try:
        if encoding or not content.isascii():
            content = content.decode(encoding or "utf-8").encode()
    except UnicodeError as error:
        if encoding:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise QdesnError(
                f"{path}, line {line}: not valid {encoding} text. Save the file as UTF-8, or "
                f"name its encoding, as in {option_hint('encoding', 'cp1252')}."
            ) from None
        content, guessed = _decode_legacy(content, names).encode(), True
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.replace(b"\0", b" ").rstrip(b"\x1a"), guessed


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    if max(even, odd) > len(content[:200]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_legacy(content: bytes, names: Sequence[str]) -> str:
    wanted = [name.strip().casefold() for name in names if not name.isascii()]
    for encoding in ("utf-8", *_CODE_PAGES) if wanted else ():
        head = content[:_HEAD].decode(encoding, "replace").casefold()
        if all(name in head for name in wanted):
            return content.decode(encoding, "replace")
    return "".join(_decode_line(line) for line in content.splitlines(keepends=True))


def _decode_line(line: bytes) -> str:
    """Files that were edited on two systems mix UTF-8 lines with others."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")
