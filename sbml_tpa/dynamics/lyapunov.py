"""The Lyapunov equation J C + C Jᵀ + D = 0 of a stable matrix J."""

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deadline import check_deadline

# SciPy's solver holds the GIL, so nothing can interrupt it. At this size it takes half a second.
_MOST_DIRECT = 600
# Up to this size, a batch of linear systems is quicker than a loop over SciPy's solver.
MOST_BATCHED = 10
_MOST_STEPS = 100
# Convergence is quadratic, so the step after one this small leaves only rounding error.
_CONVERGED = 1e-7


def solve_lyapunov(jacobian: Floats, diffusion: Floats) -> Floats:
    """By Bartels and Stewart's method, or for a large J by its sign function (Roberts, 1980)."""
    if len(jacobian) <= _MOST_DIRECT:
        from scipy.linalg import solve_continuous_lyapunov

        return solve_continuous_lyapunov(jacobian, -diffusion)
    matrix, twice, norm = jacobian, diffusion, np.linalg.norm
    for _ in range(_MOST_STEPS):
        check_deadline()
        inverse = np.linalg.inv(matrix)
        last = norm(inverse - matrix, 1) < _CONVERGED
        scale = np.sqrt(norm(inverse) / norm(matrix))
        matrix = (scale * matrix + inverse / scale) / 2
        twice = (scale * twice + inverse @ twice @ inverse.T / scale) / 2
        if last:
            break
    return twice / 2


def solve_lyapunov_batch(jacobians: Floats, diffusions: Floats) -> Floats:
    """For stacks (points, n, n). Small equations are solved together, as linear systems in C."""
    points, size = jacobians.shape[:2]
    if not 0 < size <= MOST_BATCHED:
        found = np.empty_like(jacobians)
        for index in range(points if size else 0):
            check_deadline()
            found[index] = solve_lyapunov(jacobians[index], diffusions[index])
        return (found + found.swapaxes(1, 2)) / 2
    rows, columns = np.triu_indices(size)
    unknown = np.empty((size, size), dtype=int)
    unknown[rows, columns] = unknown[columns, rows] = np.arange(len(rows))
    matrices = np.zeros((points, len(rows), len(rows)))
    for own, other in ((rows, columns), (columns, rows)):
        matrices[:, np.arange(len(rows))[:, None], unknown[other]] += jacobians[:, own]
    return np.linalg.solve(matrices, -diffusions[:, rows, columns, None])[:, unknown, 0]
