"""The text of model files, on the disk or in a COMBINE archive, which is read in memory."""

import codecs
import gzip
import io
import os
import posixpath
import re
import stat
import zipfile
import zlib
from dataclasses import dataclass, field, replace
from urllib.parse import unquote

from sbml_tpa.adapters import limits
from sbml_tpa.adapters.limits import require_at_most, require_size
from sbml_tpa.adapters.xml_tree import parse_xml
from sbml_tpa.errors import ModelError
from sbml_tpa.network.names import listed

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,200}encoding=[\"']([\w.-]+)")
_ADDRESS = re.compile(r"[A-Za-z][\w+.-]+:(//|\w+:)")
_ARCHIVE_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True)
class ModelFile:
    """A model's text, and the place from which the files that it refers to are found."""

    text: str
    path: str = ""
    archive: zipfile.ZipFile | None = None
    sizes: list[int] = field(default_factory=list)  # of all the files read for this model

    @property
    def is_xml(self) -> bool:
        return self.text.lstrip().startswith("<")

    def neighbour(self, reference: str) -> "ModelFile":
        """The file that this one calls `reference`."""
        require_at_most(len(self.sizes), limits.MAX_FILES, "files, or they refer to each other")
        reference = re.sub(r"^file:(//)?", "", reference).replace("\\", "/")
        refuse_address(reference)
        if self.archive is None:
            path = os.path.join(os.path.dirname(self.path), reference)
            content = _read_disk(path if os.path.lexists(path) else unquote(path))
        else:
            path = posixpath.join(posixpath.dirname(self.path), reference)
            content = read_member(self.archive, path)
        self.sizes.append(len(content))
        require_size(sum(self.sizes))
        return replace(self, text=decode(content), path=path)


def refuse_address(name: str) -> None:
    if _ADDRESS.match(name):
        raise ModelError(f"{name} is an address, and loading never uses the network. Download it.")


def from_path(path: str) -> ModelFile:
    return from_bytes(_read_disk(path), path)


def from_bytes(content: bytes, path: str = "") -> ModelFile:
    """The model in a file's content, whatever its name is."""
    require_size(len(content))
    try:
        if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return _from_archive(content)
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.MAX_FILE_BYTES + 1)
            require_size(len(content), what="The unpacked model")
    except _ARCHIVE_FAULTS as error:
        raise ModelError(f"The archive is damaged, cut short or encrypted ({error}).") from None
    return ModelFile(decode(content), path)


def from_text(text: str) -> ModelFile:
    require_size(len(text))
    return ModelFile(_tidy(text))


def decode(content: bytes) -> str:
    """Ids and numbers are ASCII, so a wrong code page can spoil only names and comments."""
    unicode = [encoding for mark, encoding in _MARKS if content.startswith(mark)]
    start = content[:400]
    halves = (("utf-16-le", start[1::2]), ("utf-16-be", start[::2]))
    unicode += [encoding for encoding, high in halves if 2 * high.count(0) > len(high)]
    declared = [match[1].decode()] if (match := _DECLARED.match(content)) else []
    # An editor that saves as UTF-8 leaves the declaration as it was, so UTF-8 is tried first.
    for encoding in unicode[:1] or ["utf-8", *declared, "cp1252", "latin-1"]:
        try:
            text = content.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        if unicode or text[:1].isascii() or encoding not in declared:
            return _tidy(text)
    raise ModelError(f"The file begins as {unicode[0].upper()}, but is damaged or cut short.")


def _tidy(text: str) -> str:
    text = re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text
    text = text.replace("\ufeff", "").removeprefix("ï»¿").rstrip("\x00\x1a")
    if "\x00" in text:
        raise ModelError("This is binary data, not SBML, Antimony or a COMBINE archive.")
    if not text or text.isspace():
        raise ModelError("The model is empty.")
    return text


def _read_disk(path: str) -> bytes:
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise ModelError(f"{path} is a folder or a device, not a model file.")
        require_size(status.st_size)
        with open(path, "rb") as file:
            return file.read(limits.MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ModelError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None


def _from_archive(content: bytes) -> ModelFile:
    require_at_most(content.count(b"PK\x01\x02"), limits.MAX_ARCHIVE_ENTRIES, "archive entries")
    archive = zipfile.ZipFile(io.BytesIO(content))
    unpacked = sum(member.file_size for member in archive.infolist())
    require_size(unpacked, limits.MAX_UNPACKED_BYTES, "The unpacked archive")
    paths = _models_in(archive)
    if len(paths) != 1:
        found = f"several models ({listed(paths)}), and marks none as its master" if paths else ""
        remedy = " Unpack it and load one of them." if paths else ""
        raise ModelError(f"The archive holds {found or 'no SBML or Antimony model'}.{remedy}")
    return ModelFile(decode(read_member(archive, paths[0])), paths[0], archive)


def _models_in(archive: zipfile.ZipFile) -> list[str]:
    """The master model by the manifest, or else all the models."""
    if _manifests(archive):
        return listed_in(archive, "sbml|antimony", masters_first=True)
    names = [n for n in archive.namelist() if not posixpath.basename(n).startswith("._")]
    return [name for name in names if name.lower().endswith((".xml", ".sbml", ".ant"))]


def _manifests(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if posixpath.basename(name) == "manifest.xml"]


def listed_in(archive: zipfile.ZipFile, formats: str, masters_first: bool) -> list[str]:
    """The paths of the manifest's entries whose format matches, or only of the masters if any."""
    if (manifest := min(_manifests(archive), key=len, default=None)) is None:
        return []
    entries = [
        entry
        for entry in parse_xml(decode(read_member(archive, manifest)))
        if re.search(formats, entry.get("format", ""), re.IGNORECASE)
    ]
    masters = [entry for entry in entries if entry.get("master", "").lower() in ("true", "1")]
    chosen = masters if masters and masters_first else entries
    locations = [entry.get("location", "").lstrip("/") for entry in chosen]
    folder = posixpath.dirname(manifest)
    return sorted({posixpath.normpath(posixpath.join(folder, name)) for name in locations})


def read_member(archive: zipfile.ZipFile, path: str) -> bytes:
    members = {}
    for member in archive.infolist():
        name = posixpath.normpath(member.filename.replace("\\", "/")).lstrip("/")
        # Many archivers write names in UTF-8 without saying so.
        members[name] = members[name.encode("cp437", "replace").decode(errors="replace")] = member
    name = posixpath.normpath(path)
    if (found := members.get(name) or members.get(unquote(name))) is None:
        raise ModelError(f"The archive lacks the file {path}.")
    require_size(found.file_size, what=f"Unpacked, {path}")
    # The other methods unpack without bound when a header understates the size.
    if found.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ModelError(f"{path} is compressed by a method other than zip's usual deflate.")
    try:
        with archive.open(found) as file:
            return file.read(limits.MAX_FILE_BYTES + 1)
    except _ARCHIVE_FAULTS as error:
        raise ModelError(f"{path} in the archive is damaged or encrypted ({error}).") from None
