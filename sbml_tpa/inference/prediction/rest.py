"""The stationary master equation on boxes of counts, at many parameter points at once."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.axes.ranges import Range
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.derivative import derivative
from sbml_tpa.formulas.expression import Symbol, multiply, symbols
from sbml_tpa.formulas.separation import product_parts
from sbml_tpa.formulas.tape import Tape
from sbml_tpa.inference.prediction.ladder import Lattices, Request
from sbml_tpa.inference.prediction.predictor import (
    WORK_PER_SOLVE,
    Prediction,
    Predictor,
    StateCounts,
)
from sbml_tpa.network.reduction import System
from sbml_tpa.network.sums import observables_on_axes
from sbml_tpa.operators.domain import find_attractors
from sbml_tpa.operators.lattice import jump_targets
from sbml_tpa.operators.space import MAX_COUNTS, Space
from sbml_tpa.operators.support import find_support
from sbml_tpa.solvers.point.exact import STATE_FLOPS, ExactLattice
from sbml_tpa.solvers.point.solver import PointSolver, SolverSettings
from sbml_tpa.solvers.point.tangent import DIFFERENCED_ACCURACY
from sbml_tpa.solvers.prepare import absorption_note, generic_values

# In a band of up to this many states, eliminating them one by one is quicker than LAPACK.
_NARROW_BAND = 20
# That takes as long as this many floating-point operations for each state, besides the band.
_NARROW_FLOPS = 400
# From this many points on, they are solved side by side.
_MANY_POINTS = 32
# Around an attractor of the ODE, a box holds all but this much of the linear noise.
_SEED_TAIL = 1e-2


class RestLattices(Lattices):
    """Their faces reflect."""

    def __init__(self, system: System, ranges: Mapping[str, Range], surviving: bool) -> None:
        super().__init__()
        self.system, self.generic = system, generic_values(ranges)
        self.support = support = find_support(system, self.generic, surviving)
        if not support.system.species:
            raise ModelError(
                f"{absorption_note(support)} That is for solve, whose result can then be fitted."
                if support.extinct
                else "No species of the model changes."
            )
        self.floor, self.ceiling = support.floor, support.ceiling
        self.sums = observables_on_axes(system)
        if not support.mixes:
            self.accuracy = DIFFERENCED_ACCURACY
        self._laws: dict[tuple[str, ...], tuple[Tape, Integers]] = {}

    @property
    def axes(self) -> tuple[str, ...]:
        return self.support.system.species

    @property
    def jumps(self) -> Integers:
        return self.support.system.changes

    def expected(self, point: Mapping[str, float]) -> Integers:
        return find_attractors(self.support.system, [point]).box(_SEED_TAIL)[1]

    def laws(self, names: tuple[str, ...]) -> tuple[Tape, Integers]:
        """The laws and each k ∂law/∂k that is not zero, with the reaction and column of each."""
        if names not in self._laws:
            system = self.support.system
            terms = {(j, 0): law for j, law in enumerate(system.laws)}
            for column, name in enumerate(names, 1):
                for j, law in enumerate(system.laws):
                    if name in symbols(law):
                        terms[j, column] = multiply(Symbol(name), derivative(law, name))
            tape = Tape((*system.species, *system.varied), list(terms.values()))
            self._laws[names] = tape, np.array(list(terms))
        return self._laws[names]

    @cached_property
    def factored_laws(self) -> tuple[Tape, Tape] | None:
        """Each law's factor in the counts and that in the parameters, if all are such products."""
        system, shapes, weights = self.support.system, [], []
        for law in system.laws:
            parts = product_parts(law)
            shapes.append(multiply(*(p for p in parts if symbols(p).isdisjoint(system.varied))))
            weights.append(
                multiply(*(p for p in parts if not symbols(p).isdisjoint(system.varied)))
            )
            if not symbols(weights[-1]).isdisjoint(system.species):
                return None
        return Tape(system.species, shapes), Tape(system.varied, weights)

    def _space(self, high: Integers) -> Space:
        return Space(self.support, self.floor, high).boxed(self.floor, high).as_lattice()

    def _flops(self, rungs: Integers) -> float:
        sizes = (self.tops(rungs) - self.floor) / self.support.steps + 1.0
        cells = float(sizes.prod())
        if sizes.max() > MAX_COUNTS / 2:
            return math.inf
        if (band := cells / sizes.max()) <= _NARROW_BAND and self.support.mixes:
            return cells * (_NARROW_FLOPS + 10 * band**2)
        return self._space(self.tops(rungs)).rough_flops + STATE_FLOPS * cells

    def _build(self, rungs: Integers) -> "RestLattice":
        space = self._space(self.tops(rungs))
        centre = (2 * space.low + space.high)[None] / 3
        solver = PointSolver(space, SolverSettings(self.generic, [self.generic], centre))
        return RestLattice(self, solver, self.beside_faces(rungs, solver.region.sites))


class RestLattice:
    def __init__(self, family: RestLattices, solver: PointSolver, faces: Floats) -> None:
        self._family, self._solver, self.faces = family, solver, faces
        self._exact = ExactLattice(solver, family.support.frozen, family.sums)
        self.states = StateCounts(self._exact.counts)
        self._sites = list(solver.region.sites.T.astype(float))

    def solve(self, values: Mapping[str, Floats], request: Request) -> tuple[Floats, Floats]:
        points, names = len(request.askers), request.names
        table = np.empty((points, 1 + len(names), len(self.faces)))
        solved = np.zeros(points, dtype=bool)
        if self._family.support.mixes and self._jumps[1] <= _NARROW_BAND:
            solved = self._eliminate(values, request, table)
        for point in np.flatnonzero(~solved).tolist():
            table[point] = _tangent(self._exact, values, point, names)
        beside = table[:, 0] @ self.faces.reshape(len(self.faces), -1)
        return table[:, None], beside.reshape(points, *self.faces.shape[1:])

    def _eliminate(self, values: Mapping[str, Floats], request: Request, table: Floats) -> Flags:
        """Fills the `table` at those points where that succeeds."""
        from sbml_tpa.linalg import state_reduction  # Numba is slow to import

        (targets, band), (points, _, size) = self._jumps, table.shape
        varied = [values[name] for name in self._family.support.system.varied]
        # The one rough scan of a fit is not worth compiling a second kernel.
        many = points >= _MANY_POINTS and request.level >= 0
        if many and not request.names and (tapes := self._family.factored_laws):
            shapes = np.array([np.broadcast_to(x, size) for x in tapes[0](self._sites)], float)
            weights = np.array([np.broadcast_to(k, points) for k in tapes[1](varied)], float)
            state_reduction.reduce_side_by_side(targets, shapes, weights, band, table[:, 0])
            return np.isfinite(table[:, 0, 0])
        tape, terms = self._family.laws(tuple(request.names))
        rates, solved = np.empty((len(terms), points, size)), np.zeros(points, dtype=bool)
        for row, law in zip(
            rates, tape([*self._sites, *(k[:, None] for k in varied)]), strict=True
        ):
            row[:] = law
        state_reduction.reduce_states(targets, rates, terms, band, table, solved)
        return solved

    @cached_property
    def _jumps(self) -> tuple[Integers, int]:
        """Where each reaction leads, and the longest way in the numbering of the states."""
        targets = jump_targets(self._family.support.system, self._solver.region).astype(np.int64)
        lengths = np.abs(targets - np.arange(targets.shape[1]))
        return targets, int(lengths[targets >= 0].max(initial=1))


class OneLattice(Predictor):
    """The domain of a solution, which holds every point of its box."""

    def __init__(self, lattice: ExactLattice) -> None:
        self._lattice, self.states = lattice, StateCounts(lattice.counts)
        self.flops = lattice.flops + WORK_PER_SOLVE

    def predict(
        self,
        values: Mapping[str, Floats],
        names: Sequence[str],
        times: Sequence[float],
        askers: Integers,
        rough: bool = False,
    ) -> Iterator[Prediction]:
        for row in range(len(askers)):
            table = _tangent(self._lattice, values, row, names)
            yield Prediction(np.array([row]), self.states, table[None, None])


def _tangent(
    lattice: ExactLattice, values: Mapping[str, Floats], row: int, names: Sequence[str]
) -> Floats:
    """Zero where the solve breaks down, which makes every cell impossible there."""
    with suppress(np.linalg.LinAlgError):
        point = {name: float(column[row]) for name, column in values.items()}
        return np.nan_to_num(np.vstack(lattice.tangent(point, names)))
    return np.zeros((1 + len(names), len(next(iter(lattice.counts.values())))))
