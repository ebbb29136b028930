"""The non-negative steady states of the ODE, by Newton's method from many starts at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.background import interruptible
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.dynamics.steady_newton import (
    TINY,
    inside,
    log_newton,
    newton,
    pseudo_time,
    scaled_equations,
)
from sbml_tpa.dynamics.steady_unique import is_linear_in_stages

# Starts at each parameter point; what one point finds is then tried at the others.
_STARTS_IN_ALL, _FEWEST_STARTS, _MOST_STARTS = 480, 16, 240
# A step costs the square of the number of species or more, so larger models get fewer starts.
_FULL_EFFORT_SIZE = 25
# The decades of counts that the starts cover.
_LOWEST, _HIGHEST = -9.0, 9.0
# Newton's method goes on from there, to a mole of molecules and more.
_LARGEST = 1e25
# States closer than this (relative) are one. At a fold Newton gets no closer than √eps.
_SAME = 1e-6
# A Jacobian is singular if relative changes of this size in its terms can make it so.
_SINGULAR = 1e-12
# More states than this on one face, each with a negligible eigenvalue, lie on a continuum.
_CROWD = 3
# An eigenvalue whose real part is this small a share of it neither grows nor decays.
NEUTRAL = 1e-10
# Rounds of starts beside and between the states found, while they still find new ones.
_MAX_ROUNDS = 4
# Of the states that a round finds at one point, so many give starts to the next.
_MAX_PARENTS = 12


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A zero of the drift: `counts` of the axes, and the `eigenvalues` of the Jacobian there.

    It is `stable` if all eigenvalues have a negative real part. It is `singular` if one is zero:
    then it may stand for a whole continuum of steady states.
    """

    counts: Floats
    eigenvalues: Floats
    stable: bool
    singular: bool = False


def is_stable(eigenvalues: Floats) -> Flags:
    """From the eigenvalues (..., axes) of Jacobians to (...)."""
    return np.asarray((eigenvalues.real < -NEUTRAL * abs(eigenvalues)).all(axis=-1))


def steady_states(ode: Ode, values: Mapping[str, float] | None = None) -> list[SteadyState]:
    """All non-negative steady states, by rising total count."""
    return steady_states_at(ode, [values or {}])[0]


@interruptible(lambda ode, *_: ode.is_large)
def steady_states_at(
    ode: Ode, points: Sequence[Mapping[str, float]], guesses: Any = None
) -> list[list[SteadyState]]:
    """The steady states at each parameter point, found together. `guesses` adds starts.

    A continuum is represented by its members nearest the initial counts, one for each set of
    species at zero. Unless the structure allows only one state, the search is thorough, but no
    proof that there is no other.
    """
    if not ode.size or not points:
        return [[SteadyState(np.zeros(0), np.zeros(0), True)] for _ in points]
    with np.errstate(all="ignore"):
        if is_linear_in_stages(ode.system):
            search = _FoundStates(ode, points)
            starts = inside(ode, search.initial, search.initial + 1, search.table)
            if search.run(starts, np.arange(len(points))).sum() == len(points):
                return search.states()
        search = _FoundStates(ode, points)
        new = search.run(*search.first_starts(guesses))
        for _ in range(_MAX_ROUNDS):
            if not new.any():
                break
            new = search.run(*search.further_starts(new))
        return search.states()


class _FoundStates:
    """The states found so far: `counts` (states, axes), and the point that `owners` each."""

    def __init__(self, ode: Ode, points: Sequence[Mapping[str, float]]) -> None:
        self.ode, self.n_points = ode, len(points)
        self.effort = min(1.0, (_FULL_EFFORT_SIZE / ode.size) ** 2)
        self.rng = np.random.default_rng(0)
        self.table = {
            name: np.array([point.get(name, value) for point in points], dtype=float)
            for name, value in ode.system.values.items()
        }
        self.initial = np.broadcast_to(ode.initial(self.table), (len(points), ode.size))
        self.counts, self.owners = np.zeros((0, ode.size)), np.zeros(0, dtype=int)
        self.eigenvalues, self.singular = np.zeros((0, ode.size)), np.zeros(0, dtype=bool)

    def values(self, owners: Integers) -> dict[str, Floats]:
        return {name: column[owners] for name, column in self.table.items()}

    def first_starts(self, guesses: Any) -> tuple[Floats, Integers]:
        """Starts over all decades and faces, from the initial counts, and from the guesses."""
        ode, points = self.ode, np.arange(self.n_points)
        each = int(np.clip(_STARTS_IN_ALL // self.n_points, _FEWEST_STARTS, _MOST_STARTS))
        each = max(1, round(each * self.effort))
        owners = np.tile(points, each)
        scattered = self.scatter(owners)
        # A quarter goes to plain Newton as it is, which finds other states than the logarithms do.
        plain = len(owners) // 4
        scattered[plain:] = log_newton(ode, scattered[plain:], self.values(owners[plain:]))
        flows = np.tile(points, 1 + round(2 * self.effort))
        flowing = self.scatter(flows)
        flowing[: self.n_points] = self.initial
        flowing = pseudo_time(ode, flowing, self.values(flows))
        given = np.vstack([np.zeros(ode.size), *([] if guesses is None else guesses)])
        fixed = [inside(ode, self.initial, x + 0 * self.initial, self.table) for x in given.clip(0)]
        starts = np.concatenate([flowing, self.initial, *fixed, scattered])
        return starts, np.tile(points, len(starts) // self.n_points)

    def scatter(self, owners: Integers) -> Floats:
        """A start for each owner, with no negative dependent species; a third have zeros."""
        n, rng, values, initial = len(owners), self.rng, self.values(owners), self.initial[owners]
        typical = np.log10(np.where(initial > 0, initial, max(initial.max(), 1)))
        highest = max(_HIGHEST, typical.max() + 2)
        # Half spread evenly over the decades, and half around the initial counts.
        even = _LOWEST + (highest - _LOWEST) * (rng.permutation(n) + 0.5) / n
        centre = np.where(rng.random((n, 1)) < 0.5, even[:, None], typical)
        x = 10 ** (centre + rng.choice([0.5, 1.5, 3], (n, 1)) * rng.normal(size=initial.shape))
        x[rng.random(x.shape) < rng.choice([0, 0, 0, 0, 0.25, 0.6], (n, 1))] = 0
        for total, weights in zip(self.ode.totals(values).T, self.ode.conservation[1], strict=True):
            spent, room = x @ np.maximum(-weights, 0), total + x @ np.maximum(weights, 0)
            share = np.where((spent > room) & (room >= 0), rng.random(n) * room / spent, 1)
            x[:, weights < 0] *= share[:, None]
        return inside(self.ode, initial, x, values)

    def further_starts(self, new: Flags) -> tuple[Floats, Integers]:
        """Starts where the `new` states suggest more: beside them, between, and at other points."""
        ranked = np.flatnonzero(new)[np.argsort(self.owners[new], kind="stable")]
        place = np.arange(len(ranked)) - np.searchsorted(self.owners[ranked], self.owners[ranked])
        parents = ranked[place < _MAX_PARENTS]
        x, owners = self.counts[parents], self.owners[parents]

        # A partner born in a fold lies along the direction in which the equations are weakest.
        matrix = scaled_equations(self.ode, x, self.values(owners))[1]
        weakest = np.linalg.svd(np.nan_to_num(matrix))[2][:, -1]
        weakest /= np.abs(weakest).max(axis=1, keepdims=True)
        moved = [x * np.exp(reach * weakest) for reach in (-1.5, -0.4, -0.05, 0.05, 0.4, 1.5)]
        # A species at zero may also be able to invade.
        moved += [np.where(x > 0, x, level) for level in (1, x.max(axis=1, keepdims=True))]
        starts = [inside(self.ode, x, target, self.values(owners)) for target in moved]
        homes = [owners] * len(starts)

        # Between two attractors lies a saddle.
        child, other = np.nonzero(owners[:, None] == self.owners)
        pairs = np.flatnonzero(~new[other] | (other < parents[child]))
        pairs = self.rng.permutation(pairs)[: _STARTS_IN_ALL // 2]
        a, b = x[child[pairs]], self.counts[other[pairs]]
        starts += [a + share * (b - a) for share in (0.2, 0.5, 0.8)]
        middle = np.sqrt((a + TINY) * (b + TINY))
        starts.append(inside(self.ode, a, middle, self.values(owners[child[pairs]])))
        homes += [owners[child[pairs]]] * 4

        if self.n_points > 1:
            for shift in (-1, 1, *self.rng.integers(1, self.n_points, 2)):
                homes.append(home := (owners + shift) % self.n_points)
                starts.append(inside(self.ode, self.initial[home], x, self.values(home)))
        all_starts, all_homes = np.concatenate(starts), np.concatenate(homes)
        most = max(round(len(all_homes) * self.effort), 2 * _FEWEST_STARTS)
        kept = self.rng.permutation(len(all_homes))[:most]
        values = self.values(all_homes[kept])
        return log_newton(self.ode, all_starts[kept], values, steps=5), all_homes[kept]

    def run(self, starts: Floats, owners: Integers) -> Flags:
        """Adds the states that Newton reaches from `starts`. Returns which states are new."""
        x, converged = newton(self.ode, starts, self.values(owners))
        converged &= x.max(axis=1) < max(_LARGEST, 1e5 * self.initial.max())
        x[x < TINY] = 0
        known = len(self.counts)
        x = np.concatenate([self.counts, x[converged]])
        owners = np.concatenate([self.owners, owners[converged]])
        fresh = np.flatnonzero(_first_of_each(x, owners))
        fresh = fresh[fresh >= known]
        jacobians, singular = _linearised(self.ode, x[fresh], self.values(owners[fresh]))
        # Far beyond the starts, saturating laws only seem to balance, by rounding.
        real = ~singular | (x[fresh].max(axis=1) < 1e3 * max(10**_HIGHEST, self.initial.max()))
        fresh, jacobians, singular = fresh[real], jacobians[real], singular[real]
        self.eigenvalues = np.concatenate([self.eigenvalues, np.linalg.eigvals(jacobians)])
        self.counts = np.concatenate([self.counts, x[fresh]])
        self.owners = np.concatenate([self.owners, owners[fresh]])
        self.singular = np.concatenate([self.singular, singular])
        # Where a law has no derivative at zero, a continuum shows only in its many members.
        sizes = np.abs(self.eigenvalues)
        slow = sizes.min(axis=1) <= _SINGULAR * sizes.max(axis=1)
        if slow.sum() > _CROWD:
            faces = self.faces()
            self.singular |= slow & (np.bincount(faces, slow)[faces] > _CROWD)
        return (np.arange(len(self.counts)) >= known) & ~self.singular

    def faces(self) -> Integers:
        """One label for the states that have the same owner and the same species at zero."""
        everything = self.ode.all_counts(self.counts, self.values(self.owners))
        absent = everything <= _SAME * np.minimum(everything.max(axis=1, keepdims=True), 1)
        return np.unique(np.c_[self.owners, absent], axis=0, return_inverse=True)[1].ravel()

    def states(self) -> list[list[SteadyState]]:
        distance = np.abs(np.log1p(self.counts) - np.log1p(self.initial[self.owners])).sum(axis=1)
        members = np.flatnonzero(self.singular)[np.argsort(distance[self.singular], kind="stable")]
        if members.size:
            members = members[np.unique(self.faces()[members], return_index=True)[1]]
        kept = np.concatenate([np.flatnonzero(~self.singular), members])
        kept = kept[np.argsort(self.counts[kept].sum(axis=1), kind="stable")]
        found: list[list[SteadyState]] = [[] for _ in range(self.n_points)]
        for i in kept:
            eigenvalues, singular = self.eigenvalues[i], bool(self.singular[i])
            stable = not singular and bool(is_stable(eigenvalues))
            found[self.owners[i]].append(SteadyState(self.counts[i], eigenvalues, stable, singular))
        return found


def _first_of_each(x: Floats, owners: Integers) -> Flags:
    """Marks the first of each group of equal states with one owner."""
    first = np.zeros(len(x), dtype=bool)
    pending = np.arange(len(x))
    leader = np.zeros(owners.max(initial=0) + 1, dtype=int)
    while pending.size:
        leader[owners[pending[::-1]]] = pending[::-1]
        leaders = leader[owners[pending]]
        first[leaders] = True
        differs = np.abs(x[pending] - x[leaders]) > _SAME * (x[leaders] + TINY)
        pending = pending[differs.any(axis=1)]
    return first


def _linearised(ode: Ode, x: Floats, values: Mapping[str, Floats]) -> tuple[Floats, Flags]:
    """Each Jacobian J, and whether it is singular within the rounding of the terms that it sums.

    The measure is the spectral radius of |J⁻¹| terms (Bauer's condition number), which no scaling
    of species or of time changes. Four steps of the power method estimate it. A multiple root,
    which rounding splits into simple ones, shows in how far rounding can move the state x.
    """
    rates, gradients = ode.rates_and_gradients(x, values)
    gradients, sizes = np.nan_to_num(gradients, posinf=0, neginf=0), np.abs(ode.changes.T)
    jacobians, terms = ode.changes.T @ gradients, sizes @ np.abs(gradients)
    flux = sizes @ np.abs(rates)[..., None] + terms @ x[..., None]
    regular = np.linalg.slogdet(jacobians)[0] != 0
    inverses = np.abs(np.linalg.inv(jacobians[regular]))
    vector = np.ones((*inverses.shape[:2], 1))
    for _ in range(4):
        vector = inverses @ (terms[regular] @ (vector / vector.max(axis=1, keepdims=True)))
    x = x[regular]
    blur = np.finfo(float).eps * (inverses @ flux[regular])[..., 0]
    sharp = (blur <= _SAME**0.5 * x + 1e3 * TINY * x.max(axis=1, keepdims=True)).all(axis=1)
    regular[regular] = sharp & (vector.max(axis=(1, 2)) < 1 / _SINGULAR)
    return jacobians, ~regular
