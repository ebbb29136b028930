"""Limits on a model file, each well above what real models need."""

from sbml_tpa.errors import ModelError

# A model of ten species with full annotations takes about 100 kB. The limit also holds for all
# the files of one model together.
MAX_FILE_BYTES = 32 * 2**20
# An archive may hold data and pictures too, which are never read.
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_ARCHIVE_ENTRIES = 10_000
MAX_FILES = 100
# libSBML and Antimony recurse over a formula, and crash the process at some thousand levels.
MAX_NESTING = 250
# An element takes up to 500 bytes in memory, however few it takes in the file.
MAX_ELEMENTS = 400_000
# The stoichiometry is a dense table, of 80 MB at these limits.
MAX_SPECIES = 2_000
MAX_REACTIONS = 5_000
# All calls of function definitions together: 40 terms for each of the most reactions.
MAX_FUNCTION_TERMS = 200_000
# What Antimony or libSBML may spend on one translation.
MAX_CPU_SECONDS = 10
MAX_MEMORY_BYTES = 2**30


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ModelError(f"The model has more than the limit of {limit:,} {what}.")


def require_size(size: int, limit: int = MAX_FILE_BYTES, what: str = "The model") -> None:
    if size > limit:
        raise ModelError(f"{what} is larger than the size limit of {limit // 2**20} MiB.")
