"""From the probabilities of states to those of a group's outcomes: P(y) = Σ_x K(y | x) p(x).

Columns of different species are measured independently, so K is a product, and the sum is taken
over one species after another.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.expression import Expression, evaluate_all
from sbml_tpa.inference.cells import Cells, Group
from sbml_tpa.inference.observation import MAX_PAIRS, capture_chances, label_columns, match_states
from sbml_tpa.inference.prediction.predictor import SMALLEST, StateCounts
from sbml_tpa.inference.readings import Readout

# Numbers in one block of K, which stays in the cache.
_BLOCK = 200_000
# A density is smooth over this share of its noise, so many readings are interpolated at such steps.
_NODE_GAP = 0.25
_TINY_EXPONENT = -600.0
# The log-density of a reading that no state can give.
NO_STATE = -1e12


@dataclass(eq=False)
class KernelFactor:
    """The columns that depend on the same species, whose distinct `levels` are (levels,) each."""

    levels: dict[str, Integers]
    captured: list[str]
    readings: list[str]
    _chances: dict[tuple[int, int], Floats] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(next(iter(self.levels.values())))

    def chances(self, cells: Cells, group: Group, rows: slice) -> Any:
        """Those of the captured counts, (rows, levels), which no parameter moves."""
        if not self.captured:
            return 1.0
        if (key := (rows.start, rows.stop)) in self._chances:
            return self._chances[key]
        part = group.select(rows)
        tables = [
            capture_chances(part.counts[name], self.levels[name], cells.efficiency(part, name))
            for name in self.captured
        ]
        chances = np.prod(tables, axis=0)
        if rows.stop * self.size <= MAX_PAIRS / 4:
            self._chances[key] = chances
        return chances


class Observer:
    """For one group on one set of states. `own` are the free parameters of the readings."""

    def __init__(
        self,
        cells: Cells,
        group: Group,
        states: StateCounts,
        readings: Mapping[str, Readout],
        own: Sequence[str],
    ) -> None:
        self.cells, self.group, self.own = cells, group, own
        self.readings = {name: readings[name] for name in group.readings}
        self.floor = max(states.floor, SMALLEST)
        exact = [name for name in group.counts if name not in (*group.capture, *cells.capture)]
        true = np.array([states.counts[name] for name in exact])
        seen = np.array([group.counts[name] for name in exact])
        self._factors, codes = self._factored(states, exact)
        if not self._factors:
            self._merge = match_states(true, seen)
            return
        self._exact, size = np.zeros(len(group.cells), dtype=int), len(codes[0])
        kept, first = np.arange(size), np.zeros(size, dtype=int)
        if exact:
            self._exact = label_columns(seen)
            distinct = seen[:, np.unique(self._exact, return_index=True)[1]]
            first, kept = match_states(true, distinct).nonzero()
        self._shape = (int(self._exact.max()) + 1, *(factor.size for factor in self._factors))
        if np.prod(self._shape, dtype=float) > MAX_PAIRS:
            raise TpaError(
                f"{', '.join(group.measured)} can come from too many states to list. Use fewer of "
                "the columns that depend on the same species."
            )
        places = np.ravel_multi_index([first, *(code[kept] for code in codes)], self._shape)
        self._merge = sparse.csr_array(
            (np.ones(len(kept)), (places, kept)), (np.prod(self._shape), size)
        )
        self._slopes: dict[str, list[Expression]] = {
            name: [e for each in own for e in reading.slopes(each)]
            for name, reading in self.readings.items()
        }

    def __call__(self, table: Floats, values: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """From (points, columns, states): log P (points, m), and its derivatives in log k.

        Those are (points, k, m): for the table's columns, and then for `own`.
        """
        points, columns, _ = table.shape
        merged = (self._merge @ table.reshape(points * columns, -1).T).reshape(-1, points, columns)
        if not self._factors:
            return self._logarithms(merged.transpose(1, 2, 0), 0.0)
        found = [
            self._one(merged[:, i].reshape(*self._shape, -1), {n: x[i] for n, x in values.items()})
            for i in range(points)
        ]
        return np.array([logs for logs, _ in found]), np.array([scores for _, scores in found])

    def _factored(
        self, states: StateCounts, exact: Sequence[str]
    ) -> tuple[list[KernelFactor], list[Integers]]:
        """The factors, the largest first, and the level of each state in each."""
        sets: dict[tuple[str, ...], tuple[list[str], list[str]]] = {}
        for name in self.group.counts:
            if name not in exact:
                sets.setdefault((name,), ([], []))[0].append(name)
        for name, reading in self.readings.items():
            sets.setdefault(reading.species, ([], []))[1].append(name)
        pairs = []
        for species, (captured, readings) in sets.items():
            codes = label_columns(np.array([states.counts[name] for name in species]))
            firsts = np.unique(codes, return_index=True)[1]
            levels = {name: states.counts[name][firsts] for name in species}
            pairs.append((KernelFactor(levels, captured, readings), codes))
        pairs.sort(key=lambda pair: -pair[0].size)
        return [factor for factor, _ in pairs], [codes for _, codes in pairs]

    def _one(self, table: Floats, point: Mapping[str, float]) -> tuple[Floats, Floats]:
        """At one point, from (exact outcomes, *levels, columns)."""
        noise = {}
        for factor in self._factors:
            there: dict[str, Any] = {**point, **factor.levels}
            for name in factor.readings:
                slopes = evaluate_all(self._slopes[name], there, (factor.size,))
                moments = self.readings[name].moments(there, factor.size)
                noise[name] = (*moments, np.nan_to_num(slopes, posinf=0, neginf=0))
        scaled = {name: self.readings[name].scaled(y) for name, y in self.group.readings.items()}
        jacobian = sum((scaled[n] for n in scaled if self.readings[n].log), np.zeros(1))
        if len(self.group.measured) == len(scaled) == 1:
            ((name, y),) = scaled.items()
            _, width, valid, _ = noise[name]
            nodes = 4 + np.ptp(y) / (_NODE_GAP * width[valid].min(initial=np.inf))
            if nodes < len(y) / 2 and np.ptp(y) > 0:
                grid = np.linspace(y.min(), y.max(), int(nodes))
                logs, scores = self._summed(table, {name: grid}, noise, len(grid))
                logs, *rest = CubicSpline(grid, np.vstack([logs, scores]), axis=1)(y)
                return logs - jacobian, np.reshape(rest, (len(scores), len(y)))
        logs, scores = self._summed(table, scaled, noise, len(self._exact))
        return logs - jacobian, scores

    def _summed(
        self, table: Floats, scaled: Mapping[str, Floats], noise: Mapping[str, Any], outcomes: int
    ) -> tuple[Floats, Floats]:
        columns, sizes = table.shape[-1], self._shape[1:]
        width = max(sizes[0], np.prod(sizes[len(table) == 1 :]) * columns)
        step, parts = max(1, int(_BLOCK // width)), []
        for start in range(0, outcomes, step):
            rows = slice(start, min(start + step, outcomes))
            kernels, shift, deviations = [], np.zeros(rows.stop - start), {}
            for factor in self._factors:
                kernel, exponent = factor.chances(self.cells, self.group, rows), 0.0
                for name in factor.readings:
                    centre, sigma, valid, _ = noise[name]
                    deviations[name] = z = (scaled[name][rows, None] - centre) / sigma
                    height = np.where(valid, -np.log(sigma) - Readout.CONSTANT, -1e300)
                    exponent = exponent + height - z * z / 2
                if factor.readings:
                    # A cell far from every state keeps its pull on the parameters.
                    top = np.max(exponent, axis=1, keepdims=True)
                    kernel = kernel * np.exp(np.maximum(exponent - top, _TINY_EXPONENT))
                    shift += np.maximum(top[:, 0], NO_STATE)
                kernels.append(kernel)
            own = np.zeros((len(shift), len(self.own)))
            for place, factor in enumerate(self._factors):
                if own.size and factor.readings:
                    weights = (
                        kernels[place] * self._reduced(table[..., :1], rows, kernels, place)[..., 0]
                    )
                    for name in factor.readings:
                        z, slopes = deviations[name], noise[name][3]
                        tilted = weights * z
                        own += tilted @ slopes[:, ::2] + (tilted * z - weights) @ slopes[:, 1::2]
            last = self._reduced(table, rows, kernels, len(kernels) - 1)
            sums = kernels[-1] @ last[0] if len(last) == 1 else (kernels[-1][:, None] @ last)[:, 0]
            parts.append(self._logarithms(np.hstack([sums, own]).T, shift))
        return np.hstack([logs for logs, _ in parts]), np.hstack([scores for _, scores in parts])

    def _reduced(self, table: Floats, rows: slice, kernels: list[Floats], kept: int) -> Floats:
        """Summed against all kernels but one: (rows or 1, its levels, columns)."""
        part = np.moveaxis(table if len(table) == 1 else table[self._exact[rows]], 1 + kept, -2)
        for kernel in (kernel for place, kernel in enumerate(kernels) if place != kept):
            flat = part.reshape(*part.shape[:2], -1)
            summed = kernel @ flat[0] if len(flat) == 1 else kernel[:, None] @ flat
            part = summed.reshape(len(kernel), *part.shape[2:])
        return part

    def _logarithms(self, sums: Floats, shift: Any) -> tuple[Floats, Floats]:
        """From P and its derivatives along the last axis but one."""
        p = np.maximum(sums[..., 0, :], self.floor)
        inverse = np.where(p > self.floor, 1 / p, 0)
        return np.log(p) + shift, sums[..., 1:, :] * inverse[..., None, :]
