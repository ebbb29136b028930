"""Conservation laws: whole weights w with stoichiometry·w = 0, found in exact arithmetic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deadline import check_deadline

# A sparse vector of Python integers, which cannot overflow.
_Row: TypeAlias = dict[int, int]


@dataclass(frozen=True)
class Law:
    """Σ weights[i]·x[i] is constant.

    `pivot` is a species of weight 1 that is in no other law, so that it can be eliminated. It is
    None where whole weights allow none, as in 2A + 3B.
    """

    weights: dict[int, int]
    pivot: int | None

    def total(self, counts: Sequence[int] | Integers) -> int:
        return sum(weight * int(counts[i]) for i, weight in self.weights.items())

    def text(self, species: Sequence[str]) -> str:
        terms = sorted(self.weights.items(), key=lambda item: (item[1] < 0, item[0]))
        text = " ".join(
            f"{'-' if w < 0 else '+'} {f'{abs(w)} ' if abs(w) != 1 else ''}{species[i]}"
            for i, w in terms
        )
        return text.removeprefix("+ ")


def conservation_laws(stoichiometry: Integers, abundance: Sequence[float] | Integers) -> list[Law]:
    """A basis of all conservation laws, whose pivots are the most abundant species possible."""
    rows = _kernel(stoichiometry)
    pivots: dict[int, _Row] = {}
    candidates = [int(i) for i in np.argsort(-np.asarray(abundance, dtype=float), kind="stable")]
    for species in candidates:
        check_deadline()
        if math.gcd(*[row.get(species, 0) for row in rows]) != 1:
            continue
        pivot = _isolate(rows, species)
        if pivot[species] < 0:
            pivot = {i: -weight for i, weight in pivot.items()}
        for row in pivots.values():
            _subtract(row, row.get(species, 0), pivot)
        pivots[species] = pivot
    laws = [Law(row, species) for species, row in sorted(pivots.items())]
    for row in rows:
        sign = 1 if max(row.values()) > 0 else -1
        laws.append(Law({i: sign * weight for i, weight in row.items()}, None))
    return laws


def weight_table(laws: Sequence[Law], n_species: int) -> Floats:
    """(laws, species)."""
    table = np.zeros((len(laws), n_species))
    for row, law in zip(table, laws, strict=True):
        row[list(law.weights)] = list(law.weights.values())
    return table


def upper_limits(laws: Sequence[Law], initial: Integers) -> list[int | None]:
    """The largest count of each species that the laws allow, with no count negative."""
    limits: list[int | None] = [None] * len(initial)
    involved = sorted({i for law in laws for i in law.weights})
    if all(weight > 0 for law in laws for weight in law.weights.values()):
        for i in involved:
            limits[i] = min(
                law.total(initial) // law.weights[i] for law in laws if i in law.weights
            )
        return limits

    from scipy.optimize import linprog

    matrix = np.array([[law.weights.get(i, 0) for i in involved] for law in laws], dtype=float)
    totals = matrix @ initial[involved]
    for column, i in enumerate(involved):
        check_deadline()
        best = linprog(-np.eye(1, len(involved), column)[0], A_eq=matrix, b_eq=totals)
        if best.status == 0:
            limits[i] = math.floor(-best.fun * (1 + 1e-9) + 1e-6)
    return limits


def _kernel(stoichiometry: Integers) -> list[_Row]:
    """Integer row reduction of [stoichiometryᵀ | identity]; reaction j is column -1 - j."""
    rows = [
        {i: 1} | {-1 - int(j): int(column[j]) for j in np.flatnonzero(column)}
        for i, column in enumerate(stoichiometry.T)
    ]
    for reaction in range(len(stoichiometry)):
        if any(-1 - reaction in row for row in rows):
            _isolate(rows, -1 - reaction)
    return rows


def _isolate(rows: list[_Row], column: int) -> _Row:
    """Euclid's algorithm on a column: remove and return the one row that is left with an entry."""
    while True:
        holders = [row for row in rows if column in row]
        least = min(holders, key=lambda row: (abs(row[column]), len(row)))
        if len(holders) == 1:
            rows[:] = [row for row in rows if row is not least]
            return least
        for row in holders:
            if row is not least:
                _subtract(row, row[column] // least[column], least)


def _subtract(row: _Row, multiple: int, other: _Row) -> None:
    if multiple == 0:
        return
    for column, value in other.items():
        row[column] = row.get(column, 0) - multiple * value
        if row[column] == 0:
            del row[column]


def lattice_index(changes: Integers) -> int:
    """The index of the lattice that the rows span: 2 if a parity is conserved, 0 if a total is."""
    rows = echelon_form(changes)
    return math.prod(abs(rows[i][i]) if i in rows else 0 for i in range(changes.shape[1]))


def echelon_form(changes: Integers) -> dict[int, list[int]]:
    """A basis of the lattice that the rows span, by the column of each one's first entry."""
    rows, basis = [[int(x) for x in row] for row in changes], {}
    for column in range(changes.shape[1]):
        while (
            len(active := sorted((r for r in rows if r[column]), key=lambda r: abs(r[column]))) > 1
        ):
            for row in active[1:]:
                times = row[column] // active[0][column]
                row[:] = [a - times * b for a, b in zip(row, active[0], strict=True)]
        if active:
            basis[column] = active[0]
            rows.remove(active[0])
    return basis
