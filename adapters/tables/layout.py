"""Tables that have a row for each gene, or for each gene in each cell, and not for each cell."""

import re
from collections.abc import Collection, Iterator, Sequence

from sbml_tpa.adapters.tables.header import matches
from sbml_tpa.adapters.tables.numbers import is_gap, is_number
from sbml_tpa.adapters.tables.table import (
    CELL_HEADING,
    GENE_HEADING,
    Row,
    Table,
    clean_name,
    quoted_names,
    row_numbers,
)
from sbml_tpa.errors import DataError

# The columns that name and describe a gene come first, and are no more than this.
_LABEL_COLUMNS = 8
# The numbers that tools put between the name of a gene and its counts.
ANNOTATION = re.compile(
    r"(gene|effective|entrez)?[\W_]*(length|start|end|chr|chromosome|strand|id|entrez)", re.I
)
NAME_OF_CELL = re.compile(r"cell[\W_]*[a-z]?\d+|.*[ACGT]{8}.*", re.I)


def with_cells_in_rows(
    table: Table,
    counts: Collection[str],
    others: Collection[str],
    transpose: bool | None,
    notes: list[str],
) -> Table:
    """The table, transposed if that is asked for or if the wanted `counts` are names of rows."""
    if transpose or (transpose is None and counts and not matches(table.names, counts)):
        labels = text_columns(table) or [0] * bool(transpose)
        if not counts:
            return _transposed(table, [(row.cells[labels[0]], row) for row in table.rows], notes)
        found, n_rows = _named_rows(table, labels, [*counts, *others])
        if matches([name for name, _ in found], counts):
            _refuse_other_layouts(table, found, n_rows, asked=bool(transpose))
            return _transposed(table, found, notes)
        if transpose:
            names = quoted_names(table.sampled(labels[0]))
            raise DataError(f"No row is called {quoted_names(counts)}. The rows are {names}.")
    elif transpose is None and (doubt := _doubt(table, counts)):
        notes.append(doubt)
    return table


def text_columns(table: Table) -> list[int]:
    def is_text(column: int) -> bool:
        texts = [text for text in table.sampled(column) if not is_gap(text)]
        return 2 * sum(map(is_number, texts)) < len(texts)

    return list(filter(is_text, range(min(len(table.names), _LABEL_COLUMNS))))


def _named_rows(
    table: Table, labels: Sequence[int], wanted: Collection[str]
) -> tuple[list[tuple[str, Row]], int]:
    """The first few rows for each wanted name, with that name, and the number of all rows."""

    def key(name: str) -> str:
        # Row a is more likely a well than the species A.
        return name.casefold() if len(name) > 2 else name

    found: dict[str, list[tuple[str, Row]]] = {key(name): [] for name in wanted}
    n_rows = 0
    for row in table.rows if labels else ():
        n_rows += 1
        names = {key(name := clean_name(row.cells[column])): name for column in labels}
        for known in names.keys() & found.keys():
            if len(found[known]) < 3:
                found[known].append((names[known], row))
    return [pair for pairs in found.values() for pair in pairs], n_rows


def _refuse_other_layouts(
    table: Table, found: Sequence[tuple[str, Row]], n_rows: int, asked: bool
) -> None:
    """A name that is in many rows, or in the rows of a table of cells, heads no row of a matrix."""
    rows: dict[str, list[Row]] = {}
    for name, row in found:
        rows.setdefault(name, []).append(row)
    name, repeats = max(rows.items(), key=lambda item: len(item[1]))
    column = [clean_name(cell) for cell in repeats[0].cells].index(name)
    has_cell_ids = any(map(CELL_HEADING.fullmatch, table.names[:_LABEL_COLUMNS]))
    places = row_numbers([row.number for row in repeats])
    if len(repeats) == 2 and n_rows > 2 and len(table.names) > 3 and not has_cell_ids:
        raise DataError(f"{places} are both called {name!r}. Rename one.")
    if len(repeats) > 1:
        raise DataError(f"{name!r} is no column, but an entry of many rows. {_long(table, column)}")
    if not asked and (has_cell_ids or len(table.names) < len(text_columns(table)) + 2):
        raise DataError(
            f"There is no column {name!r}, only {quoted_names(table.names)}. {places} has that "
            "name: if the table has a row for each gene, pass transpose=True."
        )


def _long(table: Table, column: int) -> str:
    """What to do with a table whose `column` says which gene each row counts."""
    heading, genes = table.names[column], set(table.sampled(column))
    numeric = [n for i, n in enumerate(table.names) if any(map(is_number, table.sampled(i)))]
    values = numeric[-1] if numeric else "count"
    if len(genes) == 1:
        return f"If every row is a cell, pass columns={{{values!r}: {genes.pop()!r}}}."
    others = [name for name in table.names if name not in ("", heading, values)]
    index = next(filter(CELL_HEADING.fullmatch, others), others[0] if others else "cell")
    return (
        f"This is a long table, with a row for each cell and each entry of {heading!r}. Give each "
        f"gene a column: pandas.read_csv(path).pivot(index={index!r}, columns={heading!r}, "
        f"values={values!r}), with .fillna(0) if a missing row means no molecules."
    )


def _transposed(table: Table, genes: Sequence[tuple[str, Row]], notes: list[str]) -> Table:
    labels = text_columns(table) or [0]
    rest = [i for i, name in enumerate(table.names) if name and i not in labels]
    described = [i for i in rest if i < _LABEL_COLUMNS and ANNOTATION.fullmatch(table.names[i])]
    if described:
        names = quoted_names(table.names[i] for i in described)
        notes.append(f"Left out the columns that describe the genes and are no cells: {names}.")

    def cells() -> Iterator[Row]:
        for i in rest:
            if i not in described:
                yield Row(i + 1, [table.names[i], *(row.cells[i] for _, row in genes)])

    heading = ["", *(clean_name(name) for name, _ in genes)]
    return Table(heading, cells(), table.decimal, ("column", "row"))


def _doubt(table: Table, counts: Collection[str]) -> str | None:
    """What suggests that the rows which are read as cells are none."""
    labels = text_columns(table)
    genes = [i for i in labels if GENE_HEADING.fullmatch(table.names[i])]
    ids = [i for i, name in enumerate(table.names[:_LABEL_COLUMNS]) if CELL_HEADING.fullmatch(name)]
    if genes and ids:
        cells, names = table.sampled(ids[0]), table.sampled(genes[0])
        pairs = set(zip(cells, names, strict=True))
        if len(pairs) == len(cells) > len(set(cells)):
            return f"The counts of several genes are read as one column. {_long(table, genes[0])}"
    elif labels and not counts:
        firsts = table.sampled(labels[0])
        of_cells = 2 * sum(bool(NAME_OF_CELL.fullmatch(n)) for n in table.names) > len(table.names)
        if len(set(firsts)) == len(firsts) > 1 and (labels[0] in genes or of_cells):
            return (
                f"Each row is read as a cell, though the rows ({quoted_names(firsts[:3])}) look "
                "like genes. Pass transpose=True if they are, or False."
            )
    return None
