"""AMEn against dense solves of the same systems."""

from functools import reduce

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sbml_tpa.tt.amen import amen_solve
from sbml_tpa.tt.matrix import from_terms
from sbml_tpa.tt.train import TensorTrain


def drift_diffusion(n):
    return 2.6 * np.eye(n) - 1.5 * np.eye(n, k=-1) - np.eye(n, k=1)


def coupled_terms(sizes):
    terms = [{axis: drift_diffusion(n)} for axis, n in enumerate(sizes)]
    for axis in range(len(sizes) - 1):
        rate = np.diag(np.linspace(0, 2, sizes[axis]))
        terms.append({axis: rate, axis + 1: drift_diffusion(sizes[axis + 1])})
    return terms


def ones(sizes):
    return TensorTrain.rank_one([np.ones(n) for n in sizes])


def relative_error(result, terms, sizes):
    matrix = sum(
        reduce(sparse.kron, [sparse.csr_array(term.get(k, np.eye(n))) for k, n in enumerate(sizes)])
        for term in terms
    )
    exact = spsolve(matrix.tocsc(), np.ones(matrix.shape[0]))
    return np.linalg.norm(result.solution.full().ravel() - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("sizes", [(7,), (300,), (9, 8), (6, 7, 8, 6), (8, 70, 8)])
def test_solves_a_nonsymmetric_system(sizes):
    terms = coupled_terms(sizes)
    result = amen_solve(from_terms(terms, sizes), ones(sizes), tolerance=1e-8)
    assert result.converged
    assert relative_error(result, terms, sizes) < 1e-7


def test_probes_leave_the_solution_as_it_is():
    sizes, random = (6, 7, 8, 6), np.random.default_rng(0)
    terms, probes = coupled_terms(sizes), [random.standard_normal((n, 9)) for n in sizes]
    result = amen_solve(from_terms(terms, sizes), ones(sizes), tolerance=1e-8, probes=probes)
    assert result.converged
    assert relative_error(result, terms, sizes) < 1e-7


@pytest.mark.parametrize("sizes", [(4, 5, 4), (24, 5, 24)])
def test_solves_with_a_diagonal_axis_between_two_others(sizes):
    rate = np.diag(np.geomspace(0.1, 10, sizes[1]))
    terms = [
        {0: drift_diffusion(sizes[0]), 1: rate},
        {0: np.diag(np.linspace(0.1, 3, sizes[0])), 2: drift_diffusion(sizes[2])},
    ]
    result = amen_solve(from_terms(terms, sizes), ones(sizes), tolerance=1e-11)
    assert relative_error(result, terms, sizes) < 1e-9


def test_says_so_when_the_rank_is_too_small():
    sizes = (12, 12, 12, 12)
    matrix = from_terms(coupled_terms(sizes), sizes)
    result = amen_solve(matrix, ones(sizes), tolerance=1e-10, max_rank=1, max_sweeps=100)
    assert not result.converged
    assert result.sweeps < 100


def test_a_singular_matrix_is_not_converged():
    matrix = from_terms([{0: np.zeros((2, 2))}], (2, 3))
    assert not amen_solve(matrix, ones((2, 3))).converged


def test_reports_each_sweep():
    sizes, seen = (5, 5, 5), []
    result = amen_solve(from_terms(coupled_terms(sizes), sizes), ones(sizes), on_sweep=seen.append)
    assert [step.sweeps for step in seen] == list(range(1, result.sweeps + 1))
