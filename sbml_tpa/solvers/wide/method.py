"""When a box is wide enough for marginals that move."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sbml_tpa.solvers.method import FEASIBLE_FLOPS, Method
from sbml_tpa.solvers.problem import Candidate
from sbml_tpa.solvers.resolver import PointResolver
from sbml_tpa.tt.distance import JOINT_AXES

# A box is wide if some mean changes by this factor across it,
WIDE_RATIO = 20
# and if a train would need about this many shapes: with one species that moves, or with several.
# The first is for one parameter. Each further one multiplies the nodes, so fewer are affordable.
LONE_SHAPES, JOINT_SHAPES = 90, 100
# Beyond this factor, a joint space must be both fine and long, and half as many are affordable.
VAST_RATIO = 100
# A promoter and the like have fewer counts than this, and never move far.
FEW_COUNTS = 8


class WideDirect(Method):
    name = "direct"
    resolver = PointResolver
    order = 1.5

    def objection(self) -> str | None:
        problem = self.problem
        if not (problem.ranges and problem.system.species):
            return "Nothing moves over a box."
        if (problem.equation, problem.backend) != ("cme", "numpy"):
            return "It takes the master equation, on the default back end."
        return self._size_objection()

    def cost(self) -> float:
        """Nothing beats it on a wide box. On another, one train is tried first."""
        return 0.0 if self._is_wide else 2 * FEASIBLE_FLOPS

    def candidates(self) -> Iterator[Candidate]:
        from sbml_tpa.solvers.wide.solve import wide_candidates  # most solves never need it

        return wide_candidates(self.plan)

    def _size_objection(self) -> str | None:
        small = len(self.problem.system.species) <= JOINT_AXES
        return None if small else f"It takes up to {JOINT_AXES} species."

    @cached_property
    def _is_wide(self) -> bool:
        found, limits = self.plan.attractors, self.problem.system.limits
        long = [axis for axis, limit in enumerate(limits) if limit is None or limit >= FEW_COUNTS]
        if found.multistable or not long:
            return False
        ordered = np.argsort(found.centres[:, long], axis=0)
        means, spreads = (
            np.take_along_axis(x[:, long], ordered, 0) for x in (found.centres, found.spread)
        )
        ratio = np.max((means[-1] + 1) / (means[0] + 1))
        enough = JOINT_SHAPES / (2 if ratio > VAST_RATIO else 1)
        if len(long) == 1:
            # The shapes must resolve the narrowest noise that passes each count, not the typical.
            fanos = np.minimum.accumulate(((spreads**2 + 1) / (means.clip(0) + 1))[::-1])[::-1]
            spreads = np.sqrt(fanos * means.clip(0))
            enough = LONE_SHAPES / math.sqrt(len(self.problem.ranges))
        # In standard deviations, and at least as many as counting noise would make it.
        moves = np.sum(2 * np.diff(means, axis=0) / (spreads[1:] + spreads[:-1] + 1), axis=0)
        shapes = math.prod(np.sort(1 + moves)[-2:])
        return bool(shapes > enough and ratio > WIDE_RATIO)


class WideAmen(WideDirect):
    name = "amen"

    def is_doubtful(self) -> bool:
        return self.plan.oscillates

    def _size_objection(self) -> str | None:
        if len(self.problem.system.species) <= JOINT_AXES:
            return "So few species are solved directly."
        return self.plan.disconnected(self.name)
