"""GMRES against dense solves."""

import numpy as np
import pytest

from sbml_tpa.tt.gmres import gmres


def system(kind=float):
    random = np.random.default_rng(0)
    matrix = np.eye(60) + random.standard_normal((60, 60)) / 16
    return matrix.astype(kind), random.standard_normal((6, 10)).astype(kind)


def product(matrix):
    return lambda x: (matrix @ x.ravel()).reshape(x.shape)


@pytest.mark.parametrize(("kind", "reduction"), [(np.float64, 1e-11), (np.float32, 1e-4)])
def test_the_residual_falls_as_asked_in_the_precision_given(kind, reduction):
    matrix, rhs = system(kind)
    x, converged = gmres(product(matrix), rhs, reduction, 0, 60)
    assert converged and x.dtype == kind and x.shape == rhs.shape
    assert np.linalg.norm(product(matrix)(x) - rhs) < 1.1 * reduction * np.linalg.norm(rhs)


def test_too_few_steps_give_the_best_of_the_krylov_space():
    matrix, rhs = system()
    x, converged = gmres(product(matrix), rhs, 1e-9, 0, 3)
    space = np.transpose([np.linalg.matrix_power(matrix, k) @ rhs.ravel() for k in range(3)])
    assert not converged
    assert x.ravel() == pytest.approx(space @ np.linalg.lstsq(matrix @ space, rhs.ravel())[0])


def test_an_exhausted_krylov_space_is_a_solution_unless_the_matrix_is_singular():
    rhs = np.eye(1, 4)
    x, converged = gmres(lambda x: 2 * x, rhs, 1e-9, 0, 5)
    assert converged and x == pytest.approx(rhs / 2)
    assert not gmres(lambda x: 0 * x, rhs, 1e-9, 0, 5)[1]


def test_overflow_is_no_convergence():
    with np.errstate(all="ignore"):
        assert not gmres(lambda x: x * np.inf, np.ones(3), 0.1, 0, 5)[1]
