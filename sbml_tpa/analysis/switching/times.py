"""Mean first passage times between states or basins, over a parameter box."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sbml_tpa.adapters.load import load
from sbml_tpa.adapters.network import Network
from sbml_tpa.analysis.switching.ends import States, started_at
from sbml_tpa.analysis.switching.passage import Diagnosis, Passage, TooNarrow
from sbml_tpa.analysis.switching.regions import read_states
from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.deadline import check_deadline
from sbml_tpa.display import show_values
from sbml_tpa.dynamics.ode import Unbounded
from sbml_tpa.errors import ConvergenceError, TpaError
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.operators.basins import seed_domain
from sbml_tpa.operators.domain import hard_limits
from sbml_tpa.results.box import Box
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.surfaces.stacked import stacked_surface
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.results.surfaces.terms import Polynomial
from sbml_tpa.solvers import arguments
from sbml_tpa.solvers.parametric.interpolation import interpolate
from sbml_tpa.solvers.prepare import generic_values
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import Run, map_tasks
from sbml_tpa.solvers.values import Stack, has_values
from sbml_tpa.tt.train import TensorTrain

# Shares of the tolerance: for the faces of the domain, and for interpolation.
_FACE_SHARE, _INTERPOLATION_SHARE = 0.02, 0.5
# A face moves out by this share of the axis, and by at least so many counts.
_GROWTH, _LEAST_GROWTH = 0.4, 4
# The domain may grow this often while the target is out of reach, and this often in all.
_MAX_UNREACHED, _MAX_GROWTHS = 8, 24
_MAX_STATES = 5_000_000
# With more states than this, interpolation is sparing with solves.
_CHEAP_STATES = 3000


def switching_time(
    source: Any,
    start: Mapping[str, Any] | str,
    target: Mapping[str, Any] | str,
    *,
    vary: Mapping[str, Any] | None = None,
    tol: float = 1e-3,
    bounds: Mapping[str, tuple[int, int]] | None = None,
    max_seconds: float | None = None,
) -> Surface:
    """The mean time from `start` until `target` is first reached, within the relative error `tol`.

    Both map species to a count, or to an inclusive range (low, high) with None for an open end.
    Either may instead be a region written as a formula, such as "U > 2*V".
    A start of single counts is one state, in which the other species are as near their initial
    counts as conservation allows. A start with a range is a basin: its states are weighted by the
    stationary distribution. The other arguments are those of `solve`. A `Solution` as the source
    gives its model and, unless `vary` does, its ranges.
    """
    tol = min(arguments.checked_positive("tol", tol), 1.0)
    if max_seconds is not None:
        max_seconds = arguments.checked_positive("max_seconds", max_seconds)
    if isinstance(source, Solution):
        source.require_rest("switching_time")
        source, vary = source.network, source.parameters if vary is None else vary
    run = Run(max_seconds)
    with run.with_grace():
        network = load(source)
    if has_values(vary):
        stack = Stack(network, vary)

        def time_of(each: Network, _: int) -> Surface:
            run.check()
            left = max_seconds and max_seconds - run.seconds
            return switching_time(
                each, start, target, vary=stack.ranges, tol=tol, bounds=bounds, max_seconds=left
            )

        parts = stack.each(time_of)
        return stacked_surface(stack.box([part.box for part in parts]), parts)
    ranges = arguments.checked_ranges(network, vary)
    limits = arguments.checked_bounds(network, bounds)
    begin = read_states(start, network, tuple(ranges), "start")
    end = read_states(target, network, tuple(ranges), "target")
    with run.with_grace():
        system = reduce_network(network, ranges, keep=end.limits)
        first, last = begin.nearest(system, "start"), end.nearest(system, "target")
        if begin.is_single:
            system = reduce_network(started_at(network, first), ranges, keep=end.limits)
        system.check_box(ranges)
    problem = Problem(system, ranges, tol, arguments.bounds_on_axes(system, limits))
    arguments.refuse_negative_rates(problem, generic_values(ranges))
    label = f"mean time from {begin} to {end}"
    if begin.is_single and end.holds(system, system.initial):
        axes = tuple(ChebyshevBasis(name, span, 1) for name, span in ranges.items())
        return Surface.from_term(Box(axes, dict(system.values), network.names), 0.0, label)
    with run:
        search = _DomainSearch(problem, None if begin.is_single else begin, end)
        passage = search.passage([first, last])
        return _over_the_box(problem, passage).labelled(label)


@dataclass(frozen=True)
class _DomainSearch:
    """Finds a domain whose faces hardly ever stop a jump before the target is reached."""

    problem: Problem
    basin: States | None
    target: States

    def passage(self, ends: Sequence[Mapping[str, int]]) -> Passage:
        system, bounds = self.problem.system, self.problem.bounds
        box = self._first_box(ends)
        fixed = np.array([name in bounds for name in system.species])
        for axis in np.flatnonzero(fixed):
            box[:, axis] = bounds[system.species[axis]]
            if not box[0, axis] <= system.initial[axis] <= box[1, axis]:
                raise TpaError(f"The bounds of {system.species[axis]} leave out the start.")
        passage, found = self._grown(box, fixed)
        if (cutting := self._open_faces(found)).any():
            wider = self._grown(passage.box, np.zeros_like(fixed))[1]
            change = max(abs(a.time / b.time - 1) for a, b in zip(found, wider, strict=True))
            if not change <= (1 - _INTERPOLATION_SHARE) * self.problem.tol:
                raise ConvergenceError(
                    f"The bounds of {self._named(cutting)} change the time by {change:.2g} of "
                    "itself, more than tol allows. Widen them, or leave them out."
                )
        return passage

    def _first_box(self, ends: Sequence[Mapping[str, int]]) -> Integers:
        """The start, the nearest state of the target, and the noise around the ODE's attractors."""
        system = self.problem.system
        points = np.array([system.initial, *([each[s] for s in system.species] for each in ends)])
        reach = np.abs(system.changes).max(axis=0, initial=1)
        box = np.array([np.min(points, axis=0) - reach, np.max(points, axis=0) + reach])
        with contextlib.suppress(Unbounded):
            low, high = seed_domain(system, self.problem.sample_points(0), tail=1e-6)
            wide = np.array([np.minimum(box[0], low), np.maximum(box[1], high)])
            (name, (lowest, _)), *others = self.target.limits.items()
            if self.basin is None and not others and name in system.species:
                # Nothing beyond a threshold on one species is visited.
                axis = system.species.index(name)
                beyond = int(system.initial[axis] < lowest)
                wide[beyond, axis] = box[beyond, axis]
            box = wide
        return np.clip(box, 0, hard_limits(system))

    def _grown(self, box: Integers, fixed: Flags) -> tuple[Passage, list[Diagnosis]]:
        problem, unreached = self.problem, 0
        points = problem.sample_points(2 * len(problem.ranges))
        for _ in range(_MAX_GROWTHS):
            self._require_size(box)
            try:
                passage = Passage(problem.system, self.basin, self.target, box, points[-1])
            except TooNarrow as narrow:
                faces, unreached = narrow.faces & ~fixed, unreached + 1
                if not faces.any() or unreached > _MAX_UNREACHED:
                    raise self._unreachable(narrow.faces & fixed) from None
            else:
                diagnose = partial(passage.diagnose, negligible=_FACE_SHARE * problem.tol)
                found = map_tasks(diagnose, points, "finding the domain")
                self._require_finite(points, found)
                if not (faces := self._open_faces(found) & ~fixed).any():
                    return passage, found
            step = np.maximum(_GROWTH * (box[1] - box[0]), _LEAST_GROWTH).astype(int)
            box = np.maximum(box + np.array([[-1], [1]]) * faces * step, 0)
        raise ConvergenceError(
            f"The time does not settle as the domain of {self._named(faces)} grows to "
            f"{box.max():,} molecules, so the mean is most likely infinite: the system can wander "
            f"off without reaching {self.target}."
        )

    def _open_faces(self, found: Sequence[Diagnosis]) -> Flags:
        return np.max([each.blocked for each in found], axis=0) > _FACE_SHARE * self.problem.tol

    def _named(self, faces: Flags) -> str:
        return ", ".join(np.array(self.problem.system.species)[faces.any(axis=0)])

    def _require_size(self, box: Integers) -> None:
        check_deadline()
        if (states := math.prod(map(float, box[1] - box[0] + 1))) > _MAX_STATES:
            raise ConvergenceError(
                f"The passage needs a lattice of {states:.2g} states, and the limit is "
                f"{_MAX_STATES:.0e}. Use a smaller system_size, hold species constant with "
                "fixed=, or simulate it."
            )

    def _require_finite(
        self, points: Sequence[Mapping[str, float]], found: Sequence[Diagnosis]
    ) -> None:
        for point, each in zip(points, found, strict=True):
            if not 0 < each.time < math.inf:
                raise ConvergenceError(
                    f"The mean time to {self.target}{f' at {show_values(point)}' * bool(point)} is "
                    "infinite, or too long to hold in a number. Narrow the ranges, keep rates "
                    "above zero, or move the target."
                )

    def _unreachable(self, bounded: Flags) -> TpaError:
        if bounded.any():
            return TpaError(
                f"Within the bounds of {self._named(bounded)}, the system cannot always get from "
                f"the start to {self.target}. Widen them, or leave them out."
            )
        return TpaError(
            f"The system cannot always get from the start to {self.target}, so the mean time is "
            "infinite. If its jumps can skip that count, give a range as the target."
        )


def _over_the_box(problem: Problem, passage: Passage) -> Surface:
    """The logarithm of the time is interpolated: it is far smoother, and its error is relative."""
    defaults = dict(problem.system.values)
    if not problem.ranges:
        return Surface.from_term(Box((), defaults), passage.time({}))

    def logarithms(units: Floats) -> Floats:
        return np.log(map_tasks(passage.time, problem.points_at(units), "passage times"))[:, None]

    allowed = _INTERPOLATION_SHARE * problem.tol
    costly = passage.size > _CHEAP_STATES or len(problem.ranges) > 3
    found = interpolate(logarithms, problem.ranges, allowed, costly=costly)
    axes = {axis.name: axis for axis in found.axes}
    box = Box(tuple(axes[name] for name in problem.ranges), defaults, problem.system.network.names)
    coefficients = found.train.contract({0: np.ones(1)})
    assert isinstance(coefficients, TensorTrain)
    logarithm: Any = Surface.from_term(box, Polynomial(found.axes, coefficients))
    surface: Surface = np.exp(logarithm)
    if not found.error <= allowed:
        raise ConvergenceError(
            f"The time changes too sharply over the box to be interpolated within tol; the error "
            f"is {found.error:.2g}. Narrow the ranges, or use LogRange for decades.",
            surface,
        )
    return surface
