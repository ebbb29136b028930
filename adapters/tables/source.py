"""The bytes of a table: read from the disk, unpacked, and within the limit."""

import bz2
import gzip
import io
import lzma
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sbml_tpa.adapters.tables.table import quoted_names
from sbml_tpa.errors import DataError

# Room for millions of cells. A larger file is most likely not a table of counts.
LARGEST_FILE = 256 * 2**20

ZIP = b"PK\x03\x04"
_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    rb"\x89HDF": "an HDF5 file",
    rb"%PDF": "a PDF document",
    rb"\x89PNG": "a picture",
    rb"%%MatrixMarket": "a Matrix Market file, which names neither genes nor cells",
    rb"PAR1\x15": "a Parquet file",
    rb"(RDX\d\n)?X\n\0\0": "saved R data",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"(?s).{257}ustar[ \0]{1,2}[0\0]": "a tar archive",
    b"|".join(_COMPRESSIONS): "compressed twice",
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)


def read_content(path: Path) -> bytes:
    """Text in any encoding, or a workbook, which begins with `ZIP`."""
    content = _from_disk(path)
    try:
        content = _from_zip(_decompressed(content))
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        raise DataError(f"It is compressed, but damaged or cut short ({error}).") from None
    if not content.strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe"):
        raise DataError("The file is empty.")
    for start, kind in _OTHER_FORMATS.items():
        if re.match(start, content):
            raise DataError(f"The file is {kind}. Save the table as CSV or .xlsx.")
    return content


def _from_disk(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise DataError("This is not a file." if path.exists() else "There is no such file.")
        if (size := path.stat().st_size) > LARGEST_FILE:
            raise DataError(
                f"The file is too large: {size / 2**20:,.0f} MiB, and the limit is "
                f"{LARGEST_FILE // 2**20} MiB. Keep only the columns that you need."
            )
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise DataError(f"It cannot be read: {getattr(error, 'strerror', error)}.") from None


def _decompressed(content: bytes) -> bytes:
    for start, opener in _COMPRESSIONS.items():
        if re.match(start, content):
            with opener(io.BytesIO(content)) as stream:
                content = stream.read(LARGEST_FILE + 1)
            _require_unpacked(len(content))
            break
    return content


def _from_zip(content: bytes) -> bytes:
    """The one file in a zip archive. A workbook, which is such an archive too, stays whole."""
    if not content.startswith(ZIP):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _require_unpacked(sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" in archive.namelist():
            return content
        files = [m for m in archive.infolist() if posixpath.basename(m.filename)[:1] not in "."]
        if len(files) != 1:
            names = quoted_names(member.filename for member in files) or "no file"
            raise DataError(f"It is no .xlsx workbook, but an archive of {names}. Give one table.")
        # The other methods unpack without bound when a header understates the size.
        if files[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise DataError("It is compressed by a method other than zip's usual one. Unpack it.")
        with archive.open(files[0]) as stream:
            content = stream.read(LARGEST_FILE)
    if content.startswith(ZIP):
        raise DataError("It holds a workbook or another archive. Unpack it.")
    return content


def _require_unpacked(size: int) -> None:
    if size > LARGEST_FILE:
        raise DataError(
            f"It unpacks to more than the limit of {LARGEST_FILE // 2**20} MiB. "
            "Keep only the columns that you need, in a CSV file."
        )
