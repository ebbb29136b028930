"""The counts of many genes in the same cells: from a DataFrame, an AnnData, an array or a file."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sbml_tpa.adapters.counts import read_table
from sbml_tpa.adapters.tables.layout import ANNOTATION, NAME_OF_CELL, text_columns
from sbml_tpa.adapters.tables.numbers import is_gap, is_number, parse_number
from sbml_tpa.adapters.tables.summaries import Summaries
from sbml_tpa.adapters.tables.table import (
    CELL_HEADING,
    GENE_HEADING,
    Row,
    Table,
    clean_name,
    quoted_names,
)
from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import pd
from sbml_tpa.errors import DataError, warn

# What stands in the matrix for an entry that is no number.
NO_NUMBER = -math.inf
# Entries that are held densely at one time.
_BLOCK = 1_000_000
_NAME_OF_GENE = re.compile(r"(gene|g)[\W_]*\d+|ENS[A-Z]*G\d+.*", re.I)
# Columns that describe the cells, and are no genes.
_DESCRIBES = re.compile(r"time|batch|replica(te)?|sample|condition|cluster|dose|strain", re.I)


@dataclass(frozen=True, eq=False)
class GeneMatrix:
    """`counts` (cells, genes) has NaN for a gap. `described` has other columns, by name."""

    genes: pd.Index
    counts: sparse.csc_array
    described: Any


def read_genes(
    table: Any, transpose: bool | None = None, described: Collection[str] = ()
) -> GeneMatrix:
    """Rows are cells, unless `transpose` says otherwise or a file's names show it.

    The columns that are `described` are no genes.
    """
    if transpose not in (None, True, False):
        raise DataError(f"transpose must be True or False, not {transpose!r}.")
    if isinstance(table, str | os.PathLike) and Path(table).suffix.lower() == ".h5ad":
        table = _open_h5ad(Path(table).expanduser())
    if isinstance(table, str | os.PathLike):
        found = _from_file(Path(table).expanduser(), transpose)
    elif hasattr(table, "var_names") and hasattr(table, "X"):
        if table.X is None:
            raise DataError("The AnnData has no X. Set it to the layer with the raw counts.")
        counts = table.X.to_memory() if hasattr(table.X, "to_memory") else table.X
        return _checked(GeneMatrix(pd.Index(table.var_names), _as_sparse(counts), table.obs))
    elif sparse.issparse(table) or (isinstance(table, np.ndarray) and table.ndim == 2):
        counts = _as_sparse(table.T if transpose else table)
        found = GeneMatrix(pd.RangeIndex(counts.shape[1]), counts, {})
    elif isinstance(table, pd.DataFrame):
        if (
            transpose is None
            and _genes_are_rows(table.index, table.columns)
            and table.index.dtype.kind not in "iu"
        ):
            warn(
                "The rows of the table look like genes, but are read as cells. "
                "Pass transpose=True if they are genes, or False."
            )
        found = _from_frame(table.T if transpose else table)
    else:
        raise DataError(
            "The table must be a DataFrame of cells by genes, an AnnData, a sparse matrix or a "
            f"path, not a {type(table).__name__}."
        )
    return _checked(_without_descriptions(found, described))


def _checked(matrix: GeneMatrix) -> GeneMatrix:
    if not all(matrix.counts.shape):
        raise DataError("The table has no genes, or no cells. It needs a column for each gene.")
    known = matrix.counts.data[np.isfinite(matrix.counts.data)]
    if np.count_nonzero(known % 1) > len(known) / 2:
        raise DataError(
            "Most entries are no whole numbers, as after normalising or taking logarithms. Give "
            "the raw counts of molecules, and the cells' depths as capture=."
        )
    return matrix


def _open_h5ad(path: Path) -> Any:
    if not path.is_file():
        raise DataError(f"{path}: There is no such file.")
    try:
        import anndata
    except ImportError:
        raise DataError("An .h5ad file needs anndata: pip install 'sbml-tpa[anndata]'.") from None
    try:
        return anndata.read_h5ad(path)
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise DataError(f"{path}: It cannot be read as AnnData ({str(error)[:200]}).") from None


def _as_sparse(counts: Any) -> sparse.csc_array:
    if counts.dtype.kind not in "iufb":
        raise DataError(f"The counts are of the type {counts.dtype}, and no numbers.")
    found = sparse.csc_array(
        counts if sparse.issparse(counts) else np.asarray(counts), dtype=float, copy=True
    )
    found.sum_duplicates()
    return found


def _from_frame(table: pd.DataFrame) -> GeneMatrix:
    blocks, texts, step = [], [], max(1, _BLOCK // max(len(table), 1))
    for start in range(0, table.shape[1], step):
        part = table.iloc[:, start : start + step]
        if all(dtype.kind in "iuf" for dtype in part.dtypes):
            numbers = part.to_numpy(dtype=float, na_value=np.nan)
        else:
            numbers = _Entries().read(part.astype(object).to_numpy().tolist(), part.shape[1])
        texts.append(2 * (numbers == NO_NUMBER).sum(axis=0) > (~np.isnan(numbers)).sum(axis=0))
        blocks.append(sparse.csc_array(numbers))
    if not blocks:
        return GeneMatrix(table.columns, sparse.csc_array((len(table), 0)), {})
    kept = np.flatnonzero(~np.concatenate(texts))
    return GeneMatrix(table.columns[kept], sparse.hstack(blocks, "csc")[:, kept], {})


def _from_file(path: Path, transpose: bool | None) -> GeneMatrix:
    notes: list[str] = []
    try:
        table = read_table(path, (), None, notes)
        labels = text_columns(table) or [0] * (not table.names[0] or bool(transpose))
        if transpose is None:
            transpose = bool(labels) and _has_genes_in_rows(
                read_table(path, (), None, []), labels[0], notes
            )
        columns = [
            i
            for i, name in enumerate(table.names)
            if name and i not in labels and not (transpose and ANNOTATION.fullmatch(name))
        ]
        summaries, entries = Summaries(table, asked=()), _Entries()
        rows = table.rows if transpose else summaries.plain_rows()
        names, numbers, counts = _read_rows(rows, columns, labels[0] if labels else 0, entries)
        if not transpose:
            first = {i: counts[:, [j]].toarray()[:, 0] for j, i in enumerate(columns[:20])}
            more = _read_rows(summaries.cells_held(numbers, first, notes), columns, 0, entries)
            counts = sparse.vstack([counts, more[2]], "csr")[
                np.argsort(np.append(numbers, more[1]))
            ]
    except DataError as error:
        raise DataError(f"{str(path)[:300]}: {error}") from None
    for note in notes:
        warn(f"{path}: {note}")
    if transpose:
        return GeneMatrix(pd.Index(names), counts.T.tocsc(), {})
    counts = counts.tocsc()
    texts = np.diff((counts == NO_NUMBER).indptr) > counts.shape[0] / 2
    genes = pd.Index([table.names[i] for i in columns])
    return GeneMatrix(genes[~texts], counts[:, np.flatnonzero(~texts)], {})


def _read_rows(
    rows: Iterable[Row], columns: Sequence[int], label: int, entries: _Entries
) -> tuple[list[str], Floats, sparse.csr_array]:
    """The label and the number of each row, and its entries."""
    names, numbers, blocks, rest = [], [], [sparse.csr_array((0, len(columns)))], iter(rows)
    while block := list(islice(rest, 1 + _BLOCK // 10 // max(len(columns), 1))):
        names += [clean_name(row.cells[label]) for row in block]
        numbers += [row.number for row in block]
        cells = [[row.cells[i] for i in columns] for row in block]
        blocks.append(sparse.csr_array(entries.read(cells, len(columns))))
    return names, np.array(numbers, dtype=int), sparse.vstack(blocks, "csr")


class _Entries(dict[Any, float]):
    """The number that each entry stands for. Few are distinct, so each is read once."""

    def __missing__(self, entry: Any) -> float:
        text = str(entry)
        number = math.nan if is_gap(text) else parse_number(text)
        self[entry] = found = NO_NUMBER if number is None else number
        return found

    def read(self, rows: Sequence[Sequence[Any]], width: int) -> Floats:
        flat = (self[entry] for row in rows for entry in row)
        return np.fromiter(flat, float, len(rows) * width).reshape(len(rows), width)


def _has_genes_in_rows(table: Table, label: int, notes: list[str]) -> bool:
    heading = table.names[label]
    if GENE_HEADING.fullmatch(heading) or CELL_HEADING.fullmatch(heading):
        return bool(GENE_HEADING.fullmatch(heading))
    rows = [row.cells[label].strip() for row in table.rows]
    if len(set(rows)) < len(rows) / 2:
        return False
    if (found := _genes_are_rows(rows, table.names[label + 1 :])) is None:
        notes.append(
            f"Each row ({quoted_names(rows[:3])}) is read as a cell, as the names do not show "
            "which are genes. Pass transpose=True if the rows are genes, or False."
        )
    return bool(found)


def _genes_are_rows(rows: Any, columns: Any) -> bool | None:
    lead = _like_cells(columns) - _like_cells(rows)
    return None if abs(lead) < 0.4 else lead > 0


def _like_cells(given: Any) -> float:
    """From -1 for the names of genes to 1 for those of cells, which are made from a pattern."""
    # From all over the list, as sorted genes begin with a family of like names.
    names = [str(name) for name in given[:: 1 + len(given) // 500]] or [""]
    genes = np.mean([bool(_NAME_OF_GENE.fullmatch(name)) for name in names])
    cells = np.mean([bool(NAME_OF_CELL.fullmatch(name)) for name in names])
    patterns = {re.sub(r"[A-Z]?\d+", "#", name) for name in names}
    regular = len(patterns) <= len(names) / 5 or all(map(is_number, names))
    return float(-genes if genes > 0.5 else max(float(cells), regular / 2))


def _without_descriptions(matrix: GeneMatrix, asked: Collection[str]) -> GeneMatrix:
    """Move the columns that describe the cells out of the genes."""
    names = [str(name) for name in matrix.genes]
    moved = [
        i
        for i, name in enumerate(names)
        # Genes are written in capitals, and some are called like these words.
        if name in asked
        or name.startswith("Unnamed: ")
        or (not name.isupper() and (_DESCRIBES.fullmatch(name) or CELL_HEADING.fullmatch(name)))
    ]
    if not moved:
        return matrix
    described = {names[i]: matrix.counts[:, [i]].toarray()[:, 0] for i in moved}
    for name, column in described.items():
        if name not in asked and _DESCRIBES.fullmatch(name) and (n := len(np.unique(column))) > 1:
            warn(
                f"The column {name} is no gene. It has {n} values, whose cells are pooled as if "
                "they were alike and at rest. Pass only the rows of one value."
            )
    kept = np.setdiff1d(np.arange(len(names)), moved)
    return replace(
        matrix, genes=matrix.genes[kept], counts=matrix.counts[:, kept], described=described
    )
