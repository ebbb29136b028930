"""One periodic orbit as a boundary value problem, by collocation on a mesh that adapts.

Time runs from 0 to 1 in units of the period. On each interval the orbit is the cubic that satisfies
the ODE at the three Radau points: order 5, and stable on stiff models. An integral phase condition
and an arclength condition close the system, as in Doedel's AUTO.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.continuation.coordinates import Coordinates

# With these, the ranges of relaxation oscillators are right to about four digits.
INTERVALS = 64
_CONVERGED = 1e-7
# A change of e^10 in the period is as long a way as the whole range of the parameter.
_PERIOD_STRETCH = 10.0

_NODES = np.array([0, (4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_QUADRATURE = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])
# From the values at the four nodes to monomial coefficients, and to slopes at the last three.
_TO_MONOMIALS = np.linalg.inv(np.vander(_NODES, increasing=True))
_TO_SLOPES = (np.vander(_NODES[1:], 3, increasing=True) * [1, 2, 3]) @ _TO_MONOMIALS[1:]


@dataclass(frozen=True, eq=False)
class Orbit:
    """An orbit, or a direction among orbits, on `mesh` (intervals + 1,).

    `vector` holds u at the Radau points of every interval, then ln(period) / 10, then p.
    """

    mesh: Floats
    vector: Floats

    @classmethod
    def build(cls, mesh: Floats, u: Floats, period: float, p: float) -> "Orbit":
        return cls(mesh, np.append(u, [np.log(period) / _PERIOD_STRETCH, p]))

    @property
    def u(self) -> Floats:
        """Of shape (intervals, 3, axes)."""
        return self.vector[:-2].reshape(len(self.mesh) - 1, 3, -1)

    @property
    def period(self) -> float:
        return float(np.exp(_PERIOD_STRETCH * self.vector[-2]))

    @property
    def p(self) -> float:
        return float(self.vector[-1])

    @property
    def weights(self) -> Floats:
        """Makes the product of two vectors an integral over one turn."""
        times = np.diff(self.mesh)[:, None] * _QUADRATURE
        return np.append(np.repeat(times.ravel(), self.u.shape[-1]), [1, 1])

    @property
    def swing(self) -> Floats:
        """The vector of u less its mean over one turn."""
        mean = np.einsum("i,s,isa->a", np.diff(self.mesh), _QUADRATURE, self.u)
        return np.append(self.u - mean, [0, 0])

    def pieces(self) -> Floats:
        """u at all four nodes of each interval, (intervals, 4, axes)."""
        return np.concatenate([np.roll(self.u[:, -1:], 1, axis=0), self.u], axis=1)

    def at(self, times: Floats) -> Floats:
        """u (..., axes) at times (...) from 0 to 1."""
        interval = np.clip(np.searchsorted(self.mesh, times) - 1, 0, len(self.mesh) - 2)
        local = (times - self.mesh[interval]) / np.diff(self.mesh)[interval]
        basis = local[..., None] ** np.arange(4) @ _TO_MONOMIALS
        return np.einsum("...k,...ka->...a", basis, self.pieces()[interval])

    def on(self, mesh: Floats) -> "Orbit":
        return Orbit(mesh, np.append(self.at(radau_times(mesh)), self.vector[-2:]))

    def better_mesh(self) -> Floats:
        """A mesh that spreads the interpolation error h⁴ |u⁗| evenly (de Boor's rule)."""
        widths = np.diff(self.mesh)
        third = _TO_MONOMIALS[3] @ self.pieces() / widths[:, None] ** 3
        jumps = np.abs(third - np.roll(third, 1, axis=0)).max(axis=1)
        fourth = jumps / (widths + np.roll(widths, 1))
        density = ((fourth + np.roll(fourth, -1)) / 2) ** 0.25 + 1e-12
        density += 0.15 * density @ widths  # slow stretches keep some intervals too
        reached = np.append(0, np.cumsum(density * widths))
        return np.interp(np.linspace(0, reached[-1], len(self.mesh)), reached, self.mesh)


def radau_times(mesh: Floats) -> Floats:
    return mesh[:-1, None] + np.diff(mesh)[:, None] * _NODES[1:]


def correct(frame: Coordinates, guess: Orbit, normal: Floats) -> tuple[Orbit, Orbit, int] | None:
    """The orbit in the plane through `guess` with this normal, its unit tangent, and the effort."""
    slopes = _TO_SLOPES @ guess.pieces()
    phase = np.append(slopes * _QUADRATURE[:, None], [0, 0])
    border = np.stack([phase / np.abs(phase).max(), normal * guess.weights])
    orbit, previous = guess, np.inf
    for effort in range(1, 9):
        residual, matrix = _linearise(frame, orbit, border)
        if not np.isfinite(matrix.data).all():
            return None
        try:
            # The natural order keeps the fill inside the band and the last columns.
            factors = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.01)
        except RuntimeError:
            return None
        move = factors.solve(-np.append(residual, border @ (orbit.vector - guess.vector)))
        length = np.abs(move).max()
        if not length < min(2 * previous, 1):
            return None
        orbit, previous = Orbit(orbit.mesh, orbit.vector + move), length
        if length**2 < _CONVERGED / 100:  # the error left is about the square of the last move
            tangent = factors.solve(np.append(np.zeros(len(move) - 1), 1))
            return orbit, Orbit(orbit.mesh, tangent / np.sqrt(tangent**2 @ orbit.weights)), effort
    return None


def is_stable(frame: Coordinates, orbit: Orbit) -> bool:
    """Whether all Floquet multipliers but the one along the orbit lie inside the unit circle."""
    size = frame.ode.size
    velocity, derivatives = frame.velocity(orbit.u, orbit.p)
    blocks = _blocks(orbit, derivatives)
    steps = -np.linalg.solve(blocks[..., size:], blocks[..., :size])[:, -size:]
    along = velocity[:, -1] / np.linalg.norm(velocity[:, -1], axis=1, keepdims=True)
    across = steps - along[:, :, None] * (along[:, None, :] @ steps)
    monodromy, log_scale = np.eye(size), 0.0
    for step in across:
        monodromy = step @ monodromy
        scale = np.abs(monodromy).max() + 1e-300
        monodromy, log_scale = monodromy / scale, log_scale + np.log(scale)
    return bool(np.log(np.abs(np.linalg.eigvals(monodromy)).max() + 1e-300) + log_scale < 0)


def _blocks(orbit: Orbit, derivatives: Floats) -> Floats:
    """Each interval's equations by its four nodes, (intervals, 3 axes, 4 axes)."""
    intervals, _, size = orbit.u.shape
    spans = orbit.period * np.diff(orbit.mesh)[:, None, None]
    blocks = np.tile(np.kron(_TO_SLOPES, np.eye(size)), (intervals, 1, 1))
    by_node = blocks.reshape(intervals, 3, size, 4, size)
    for stage in range(3):
        by_node[:, stage, :, stage + 1] -= spans * derivatives[:, stage, :, :-1]
    return blocks


def _linearise(frame: Coordinates, orbit: Orbit, border: Floats) -> tuple[Floats, sparse.csc_array]:
    """The collocation residual, and its Jacobian with the two rows `border` beneath."""
    intervals, _, size = orbit.u.shape
    total = orbit.u.size
    velocity, derivatives = frame.velocity(orbit.u, orbit.p)
    spans = orbit.period * np.diff(orbit.mesh)[:, None, None]
    residual = _TO_SLOPES @ orbit.pieces() - spans * velocity
    by_scalars = -spans[..., None] * np.stack(
        [_PERIOD_STRETCH * velocity, derivatives[..., -1]], axis=-1
    )
    entries = np.hstack(
        [_blocks(orbit, derivatives).reshape(total, -1), by_scalars.reshape(total, 2)]
    )
    first = np.repeat(3 * size * np.arange(intervals) - size, 3 * size)
    columns = np.hstack(
        [(first[:, None] + np.arange(4 * size)) % total, np.tile([total, total + 1], (total, 1))]
    )
    pointers = np.arange(total + 1) * entries.shape[1]
    matrix = sparse.csr_array((entries.ravel(), columns.ravel(), pointers), (total, total + 2))
    return residual.ravel(), sparse.vstack([matrix, sparse.csr_array(border)], format="csc")
