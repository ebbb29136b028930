"""The container of a solution file: a zip archive of one JSON header and some arrays.

NumPy reads it as an .npz file. docs/file-format.md is the specification.
"""

import io
import json
import os
import stat
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.errors import TpaError
from sbml_tpa.results.drafts import draft_of
from sbml_tpa.version import __version__

FORMAT = "sbml-tpa solution"
VERSION = 2
# The first member. Its name sits at a fixed place, which marks even a file that has been cut.
HEADER = "sbml-tpa.json"
_NAME_OFFSET = 30
_NUMBERS = np.dtype("<f8")
# Members are written uncompressed. A repacked file may unpack to this many times its size.
_MOST_INFLATION = 200
# What zipfile, json and numpy raise on bytes that are not what they should be.
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError)
MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)


def write_archive(
    path: Any, header: Mapping[str, Any], arrays: Mapping[str, Floats], version: int = VERSION
) -> None:
    stamp = {"format": FORMAT, "version": version, "written_by": f"sbml-tpa {__version__}"}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps({**stamp, **header}, allow_nan=False))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, np.ascontiguousarray(array, _NUMBERS), allow_pickle=False)


def read_archive(path: Any) -> tuple[dict[str, Any], dict[str, Floats]]:
    """The header and the arrays, with every checksum verified, or a TpaError."""
    path = as_path(path)
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise TpaError(f"{path} is not a file. Name one that `Solution.save` wrote.")
        marked = _is_marked(path)
    except (OSError, ValueError) as error:
        raise TpaError(f"Cannot read {path}: {_reason(error)}. Check the path.") from error
    try:
        with zipfile.ZipFile(path) as archive:
            marked = marked or HEADER in archive.namelist()
            unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > _MOST_INFLATION * path.stat().st_size:
                raise ValueError(f"it claims to unpack to {unpacked:,} bytes")
            header = json.loads(archive.read(HEADER))
            _check_version(path, header)
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return header, {name[: -len(".npy")]: _array(archive.read(name)) for name in names}
    except (*_UNREADABLE, *MALFORMED) as error:
        if marked:
            raise damaged(path, error) from error
        what = "is not a solution file" if path.stat().st_size else "is empty"
        raise TpaError(f"{path} {what}. Name a file that `Solution.save` wrote.") from error


def damaged(path: Any, error: Exception) -> TpaError:
    reason = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
    return TpaError(
        f"{path} is damaged or cut short ({reason:.200}). Copy it again, or solve and save again."
    )


def looks_like_archive(path: Any) -> bool:
    """Whether the file is meant to be a solution, whole or not."""
    return Path(path).suffix == ".tpa" or (os.path.isfile(path) and _is_marked(Path(path)))


@contextmanager
def replacing(path: Any) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` only once it is complete and on the disk."""
    path = as_path(path)
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise TpaError(f"Cannot write {path}: it is a folder or a device. Name a file.")
        with draft_of(target) as file:
            yield file
    except OSError as error:
        raise TpaError(f"Cannot write {path}: {_reason(error)}. Choose another place.") from error


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise TpaError(f"Expected the path of a file, not {path!r:.60}.")
    return Path(os.path.expanduser(path))


def _is_marked(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.read(_NAME_OFFSET + len(HEADER))[_NAME_OFFSET:] == HEADER.encode()


def _check_version(path: Path, header: Any) -> None:
    version = header["version"]
    if header["format"] != FORMAT or type(version) is not int or version < 1:
        raise ValueError("its format or version is not one that exists")
    if version > VERSION:
        raise TpaError(
            f"{path} has format version {version}, which is newer than this sbml-tpa reads "
            f"({VERSION}). Upgrade sbml-tpa."
        )


def _array(content: bytes) -> Floats:
    """Unlike `np.load`, this never allocates the size that a damaged member claims."""
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype != _NUMBERS:
        raise ValueError(f"an array holds {dtype}, not 64-bit numbers")
    array = np.frombuffer(content, _NUMBERS, offset=stream.tell())
    if not np.isfinite(array).all():
        raise ValueError("an array has numbers that are not finite")
    return array.reshape(shape, order="F" if fortran else "C")


def _reason(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
