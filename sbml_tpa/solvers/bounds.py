"""The user's `bounds`. Methods find the domain by themselves, which shows what those cut off."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.species import LatticeBasis, SpeciesBasis, SplineBasis, TableBasis
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.results.joint import Joint
from sbml_tpa.solvers.problem import Candidate, Problem
from sbml_tpa.tt.train import TensorTrain


class CutOff(ConvergenceError):
    """The bounds leave out too much, which no other method can mend."""


def within_bounds(free: Candidate, problem: Problem) -> Candidate:
    """The candidate on exactly the bounded counts, with the cut as a part of its error."""
    if not problem.bounds:
        return free
    joint, cores, axes = free.joint, list(free.joint.train.cores), list(free.joint.axes)
    for name in problem.bounds.keys() & joint.bases.keys():
        place = joint.place(name)
        axes[place], cores[place] = _between(joint.bases[name], cores[place], *problem.bounds[name])
    # What is cut off is missing outside and in excess inside: twice as much in L1.
    cut = 2 * float(np.max(sum(shares for shares, _ in _cuts(joint, problem))))
    bounded = Joint(joint.system, tuple(axes), TensorTrain(cores))
    return Candidate(bounded, free.error.plus(bounds=cut), free.notes)


def refuse_cut(free: Candidate, bounded: Candidate, problem: Problem) -> None:
    """Raise once the cut is sure to be too large, given the candidate's own error."""
    error, cut = free.error.value, bounded.error.parts.get("bounds", 0.0)
    if cut > (problem.budget.bounds if error <= problem.tol else problem.tol + 2 * error):
        shares, words = max(_cuts(free.joint, problem), key=lambda each: each[0].max())
        percent = float(f"{100 * shares.max():.2g}")
        raise CutOff(words.format(f"{percent:g}%"))


def _cuts(joint: Joint, problem: Problem) -> Iterator[tuple[Floats, str]]:
    """For each bound, the probability beyond it at some parameter points, and a message."""
    marginals = problem.marginals(joint)
    for name in sorted(problem.bounds.keys() & marginals.keys()):
        (low, high), counts = problem.bounds[name], joint.bases[name].counts
        for side, beyond in ((f"below {low}", counts < low), (f"above {high}", counts > high)):
            yield (
                marginals[name][:, beyond].sum(axis=1).clip(0),
                f"The bound on {name} cuts off probability: {{}} lies {side}. "
                "Widen it, or leave it out.",
            )


def _between(basis: SpeciesBasis, core: Floats, low: int, high: int) -> tuple[SpeciesBasis, Floats]:
    """The same function on the counts from `low` to `high` that the basis's steps reach."""
    low += (basis.low - low) % basis.step
    counts = np.arange(low, max(high, low) + 1, basis.step)
    high = int(counts[-1])
    if isinstance(basis, LatticeBasis):
        places, covered = basis.places(counts)
        return replace(basis, low=low, high=high), core[:, places] * covered[:, None]
    if isinstance(basis, SplineBasis) and basis.low <= low and high <= basis.high:
        return replace(basis, low=low, high=high), core
    return TableBasis(basis.name, low, basis.values(counts), basis.step), core
