"""Block triangular solves, for a chain that passes through many small strong components."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.linalg.factor import Factoriser, Factors
from sbml_tpa.linalg.pattern import Pattern

# The work and the memory for each unknown, where components are small.
UNKNOWN_FLOPS, UNKNOWN_BYTES = 2e4, 600


def strong_components(matrix: sparse.csc_array) -> tuple[Integers, Flags]:
    """The component of each unknown, and whether each component leads to another."""
    labels, onward = _condensed(matrix)
    return labels, np.diff(onward.indptr) > 0


class StagedFactoriser(Factoriser):
    """Factors only the diagonal blocks. A stage has the components that earlier stages feed."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.flops, self.bytes = UNKNOWN_FLOPS * pattern.size, UNKNOWN_BYTES * pattern.size

    def factor(self, entries: Floats) -> Factors:
        matrix = self.pattern.matrix(entries)
        stages = _stages(matrix)
        order = np.argsort(stages, kind="stable")
        ordered = sparse.csr_array(matrix[:, order])[order]
        ordered.eliminate_zeros()
        ends = np.cumsum(np.bincount(stages))
        blocks = []
        for span in map(slice, [0, *ends], ends):
            check_deadline()
            rows = ordered[span]
            try:
                own = linalg.splu(
                    rows[:, span].tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
                )
            except RuntimeError as error:
                raise np.linalg.LinAlgError("The matrix is singular.") from error
            blocks.append((span, rows, own))
        return _StagedFactors(order, blocks)


@dataclass(frozen=True)
class _StagedFactors:
    """Each block has its span of the unknowns in `order`, their rows, and its own factors."""

    order: Integers
    blocks: list[tuple[slice, sparse.csr_array, Any]]

    def solve(self, rhs: Floats, transpose: bool = False) -> Floats:
        rhs, found = rhs[self.order], np.zeros(rhs.shape)
        for span, rows, own in self.blocks[:: -1 if transpose else 1]:
            if transpose:
                found[span] = own.solve(rhs[span], "T")
                rhs -= rows.T @ found[span]
            else:
                found[span] = own.solve(rhs[span] - rows @ found)
        return found[np.argsort(self.order)]


def _condensed(matrix: sparse.csc_array) -> tuple[Integers, sparse.csr_array]:
    """The components, and the graph among them. Entry (i, j) of `matrix` leads from j to i."""
    graph = sparse.csr_array(matrix.T != 0)
    count, labels = csgraph.connected_components(graph, connection="strong")
    sources, targets = np.repeat(labels, np.diff(graph.indptr)), labels[graph.indices]
    between = sources != targets
    edges = np.ones(between.sum()), (sources[between], targets[between])
    return labels, sparse.csr_array(edges, (count, count))


def _stages(matrix: sparse.csc_array) -> Integers:
    """For each unknown, the length of the longest chain of components before its own (Kahn)."""
    labels, onward = _condensed(matrix)
    waiting = np.bincount(onward.indices, minlength=onward.shape[0])
    stages, ready, stage = np.zeros_like(waiting), np.flatnonzero(waiting == 0), 0
    while ready.size:
        stages[ready], stage = stage, stage + 1
        fed, times = np.unique(onward[ready].indices, return_counts=True)
        waiting[fed] -= times
        ready = fed[waiting[fed] == 0]
    return stages[labels]
