"""The master equation over time on boxes of counts, with its derivatives, by compiled steps."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.dynamics.course.timeline import Clock, Piece
from sbml_tpa.formulas.expression import symbols
from sbml_tpa.inference.prediction.course_chain import CourseChain
from sbml_tpa.inference.prediction.ladder import FINER_ERROR, Lattices, Request
from sbml_tpa.inference.prediction.mesh import Mesh
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.domain import LARGEST_COUNT
from sbml_tpa.solvers.course.point import CourseSolver
from sbml_tpa.solvers.course.runge_kutta import TABLEAU
from sbml_tpa.solvers.course.start import Start

# A step's error, as a χ distance, is aimed at this over the root of the number of cells. All
# the steps together then change a log-likelihood by about this much.
_STEP_ERROR = 0.02
# Probabilities down to this over the number of cells count in proportion to their size.
_RESOLVED = 1e-3
# Each level of accuracy divides that by so much.
_FINER_TAIL = 1e3
# Steps are kept while no error is this many times the aim, and they are not this many times more
# than needed, so that the likelihood seldom changes its discretisation.
_SLACK, _EXCESS = 8.0, 1.7
_MOST_ROUNDS, _MOST_STEPS = 12, 5000
# The step in log k for what moves an input, and the accuracy that this leaves.
_STEP, _DIFFERENCED = 1e-6, 1e-5
# The stages of a typical course, and the largest box that is searched for its states.
_USUAL_STAGES, _MOST_CELLS = 300, 300_000
# An independent solve says where the counts go, down to this probability.
_EXPECTED = 1e-3


class CourseLattices(Lattices):
    """Their faces reflect. `cells` is the number that the likelihood will have."""

    def __init__(
        self, system: System, start: Start, first: float, times: Sequence[float], cells: float
    ) -> None:
        super().__init__()
        self.system, self.start, self.times, self.cells = system, start, times, cells
        self.solver, self.hurried = CourseSolver(system, start, first), Clock(system, hurried=True)
        self.floor = np.zeros(len(system.species), dtype=np.int64)
        self.ceiling = np.full(len(system.species), LARGEST_COUNT)
        for law in system.dependents.values():
            for axis, weight in (
                law.weights.items() if max(law.weights.values(), default=0) < 0 else ()
            ):
                place = system.species.index(axis)
                self.ceiling[place] = min(self.ceiling[place], law.total // -weight)
        self.held = start.on_axes(system)[0].max(axis=0)
        self.error = _STEP_ERROR / math.sqrt(cells) / 4
        if self.solver.clock.moving:
            self.accuracy = _DIFFERENCED
        self.meshes: dict[tuple[int, int], Mapping[tuple[int, int], Floats]] = {}

    @classmethod
    def suit(cls, system: System, start: Start) -> bool:
        """Whether only reactions change the counts, and none that only rises is to be at rest."""
        inputs, own = system.inputs, {*system.species}
        events = inputs.random or any(
            own & ({name for name, _ in event.assignments} | symbols(event.trigger))
            for event in inputs.events
        )
        return (
            bool(own)
            and not events
            and not (start.stationary and (system.changes >= 0).all(axis=0).any())
        )

    def expected(self, point: Mapping[str, float]) -> Integers:
        course = self.solver.solve(point, self.times, 10 * _EXPECTED)
        likely = [each.states[each.p >= _EXPECTED * each.p.max()] for each in course.cells]
        return np.vstack(likely).max(axis=0).astype(np.int64)

    def _flops(self, rungs: Integers) -> float:
        if np.prod(self.tops(rungs) + 1.0) > _MOST_CELLS:
            return math.inf
        chain = cast(CourseLattice, self[rungs]).chain
        columns = 1 + len(self.system.varied)
        return _USUAL_STAGES * chain.size * (chain.band**2 + (2 * chain.band + 30) * columns)

    def _build(self, rungs: Integers) -> CourseLattice:
        chain = CourseChain(self.system, self.start, self.tops(rungs), self.solver.clock.moving)
        return CourseLattice(self, chain, self.beside_faces(rungs, chain.sites))


class CourseLattice:
    def __init__(self, family: CourseLattices, chain: CourseChain, faces: Floats) -> None:
        self._family, self.chain, self.faces, self.states = family, chain, faces, chain.states

    def solve(self, values: Mapping[str, Floats], request: Request) -> tuple[Floats, Floats]:
        tables, beside = [], []
        for row, asker in enumerate(request.askers.tolist()):
            point = {name: float(column[row]) for name, column in values.items()}
            table, path = self._at(point, request, (asker, request.level))
            # The steps leave noise of either sign in far tails, whose size is the better guess.
            tables.append(np.nan_to_num(table * np.sign(table[:, :1]), posinf=0, neginf=0))
            beside.append(np.abs(path @ self.faces.reshape(self.chain.size, -1)).max(axis=0))
        return np.array(tables), np.nan_to_num(beside).reshape(-1, *self.faces.shape[1:])

    def _at(
        self, point: dict[str, float], request: Request, key: tuple[int, int]
    ) -> tuple[Floats, Floats]:
        """The table (times, 1 + names, states), and p after each step."""
        family, names, level = self._family, tuple(request.names), request.level
        aim = _STEP_ERROR / math.sqrt(family.cells) / FINER_ERROR**level
        tail = _RESOLVED / family.cells / _FINER_TAIL**level
        remembered = family.meshes.get(key) or family.meshes.get((key[0], level - 1), {})
        # Proving that no pulse is missed costs more than the solve, so only the final check does.
        clock = family.solver.clock if level > 0 else family.hurried
        mesh = Mesh(
            clock.pieces(point, family.solver.first, request.times[-1]), request.times, remembered
        )
        wanted = names
        for turn in range(_MOST_ROUNDS):
            table, path, errors = self._run(point, mesh, wanted)
            errors = np.sqrt((errors**2 / (np.abs(path[1:]) + tail)).sum(axis=1)) / aim
            if errors.max() <= _SLACK or len(errors) > _MOST_STEPS or turn == _MOST_ROUNDS - 1:
                break
            mesh, wanted = mesh.evened(errors), ()
        if wanted != names:
            table = self._run(point, mesh, names)[0]
        family.meshes[key] = (
            mesh.evened(errors) if mesh.excess(errors) > _EXCESS else mesh
        ).remembered
        return table, path

    def _run(
        self, point: dict[str, float], mesh: Mesh, names: tuple[str, ...]
    ) -> tuple[Floats, Floats, Floats]:
        from sbml_tpa.linalg.tangent_steps import take_steps  # Numba is slow to import

        chain, steps = self.chain, len(mesh.intervals)
        # Row 0 of the rates is for the start, and a steady step takes one row for all its stages.
        new = np.ones((steps, len(TABLEAU[0])), dtype=bool)
        new[mesh.steady | (not chain.is_timed), 1:] = False
        rows = np.cumsum(new).reshape(new.shape)

        def inputs(values: Mapping[str, float], pieces: Sequence[Piece]) -> tuple[Floats, Floats]:
            lengths, shared = mesh.stages(pieces)
            return lengths, np.column_stack([chain.just_before(values, pieces[0]), shared[:, new]])

        lengths = np.zeros((steps, 1 + len(names)))
        lengths[:, 0], shared = inputs(point, mesh.pieces)
        moved = {}
        for column, name in enumerate(names, 1):
            if name in chain.moving:
                step, there, pieces = self._nudged(point, name, mesh)
                stretched, others = inputs(there, pieces)
                lengths[:, column] = (stretched - lengths[:, 0]) / step
                moved[name] = step, there, others
        rates, terms = chain.rates(point, shared, names, moved)
        first = chain.first(rates[0], terms, 1 + len(names))
        path, errors = np.empty((steps + 1, chain.size, 1)), np.empty((steps, chain.size, 1))
        path[0, :, 0], slopes = first[0], np.ascontiguousarray(first[1:].T)
        table, done = np.empty((len(mesh.times), *first.shape)), 0
        jumps = chain.targets, chain.levels, terms, chain.band
        for row, end in zip(table, mesh.outputs.tolist(), strict=True):
            own = slice(done, end)
            take_steps(
                jumps, rates, rows[own], lengths[own], TABLEAU, slopes, path[done:], errors[own]
            )
            row[0], row[1:], done = path[end, :, 0], slopes.T, end
        path[done:], errors[done:] = path[done], 0
        return table, path[..., 0], errors[..., 0]

    def _nudged(
        self, point: Mapping[str, float], name: str, mesh: Mesh
    ) -> tuple[float, dict[str, float], Sequence[Piece]]:
        """A step in log k that neither adds a jump nor takes one away, and what it leads to."""
        for step in (_STEP, -_STEP):
            there = {**point, name: point[name] * math.exp(step)}
            if len(
                pieces := self._family.hurried.pieces(there, mesh.pieces[0].start, mesh.times[-1])
            ) == len(mesh.pieces):
                return step, there, pieces
        return step, there, mesh.pieces
