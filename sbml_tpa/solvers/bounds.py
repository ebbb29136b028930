"""The user's `bounds`. Methods find the domain by themselves, which shows what those cut off."""

from collections.abc import Iterator

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.time import TIME_AXIS
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.solvers.problem import Candidate, Problem


class CutOff(ConvergenceError):
    """The bounds leave out too much, which no other method can mend."""


def within_bounds(free: Candidate, problem: Problem) -> Candidate:
    """The candidate on exactly the bounded counts, with the cut as a part of its error."""
    if not problem.bounds:
        return free
    # What is cut off is missing outside and in excess inside: twice as much in L1.
    cut = 2 * float(np.max(sum(shares for shares, _ in _cuts(free.layout, problem))))
    return Candidate(free.layout.within(problem.bounds), free.error.plus(bounds=cut), free.notes)


def refuse_cut(free: Candidate, bounded: Candidate, problem: Problem) -> None:
    """Raise once the cut is sure to be too large, given the candidate's own error."""
    error, cut = free.error.value, bounded.error.parts.get("bounds", 0.0)
    if cut > (problem.budget.bounds if error <= problem.tol else problem.tol + 2 * error):
        shares, words = max(_cuts(free.layout, problem), key=lambda each: each[0].max())
        percent = float(f"{100 * shares.max():.2g}")
        raise CutOff(words.format(f"{percent:g}%"))


def _cuts(layout: Layout, problem: Problem) -> Iterator[tuple[Floats, str]]:
    """For each bound, the probability beyond it at some parameter points, and a message."""
    values = problem.values_at(problem.sample_unit(16))
    if problem.time is not None:
        values = {name: k[:, None] for name, k in values.items()}
        values[TIME_AXIS] = np.linspace(problem.time.low, problem.time.high, 257)
    for name, (low, high) in sorted(problem.bounds.items()):
        for side, ends in ((f"below {low}", (None, low - 1)), (f"above {high}", (high + 1, None))):
            yield (
                np.atleast_1d(layout.probability({name: ends})(values)),
                f"The bound on {name} cuts off probability: {{}} lies {side}. "
                "Widen it, or leave it out.",
            )
