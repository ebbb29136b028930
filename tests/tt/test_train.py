"""Every operation on trains and operators, against the same on whole arrays."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from sbml_tpa.tt.distance import marginal_distance, marginals
from sbml_tpa.tt.matrix import TrainMatrix, from_terms, swap_ranks
from sbml_tpa.tt.rounding import from_full, orthogonalise_right, round_train, truncation_rank
from sbml_tpa.tt.train import TensorTrain

shapes = st.lists(st.integers(1, 5), min_size=1, max_size=5)
generators = st.integers(0, 2**32).map(np.random.default_rng)


def random_train(shape, rng, draw="standard_normal"):
    ranks = [1, *rng.integers(1, 5, len(shape) - 1), 1]
    return TensorTrain(getattr(rng, draw)((ranks[k], n, ranks[k + 1])) for k, n in enumerate(shape))


def close(actual, expected):
    assert_allclose(actual, expected, atol=1e-10 * (1 + np.abs(expected).max()))


@given(shapes, generators)
def test_algebra(shape, rng):
    a, b = random_train(shape, rng), random_train(shape, rng)
    close((a - np.float64(2) * b / 3).full(), a.full() - 2 * b.full() / 3)
    close(a.hadamard(b).full(), a.full() * b.full())
    close(a.norm(), np.linalg.norm(a.full()))


@given(shapes, generators)
def test_entries_are_products_of_slices(shape, rng):
    train = random_train(shape, rng)
    indices = rng.integers(shape, size=(7, len(shape)))
    slices = [[core[:, i] for core, i in zip(train.cores, row, strict=True)] for row in indices]
    expected = [reduce(np.matmul, row).item() for row in slices]
    close(train.entries(indices), expected)
    close(train.full()[tuple(indices.T)], expected)


@given(shapes, generators)
def test_mode_products_and_contractions(shape, rng):
    train = random_train(shape, rng)
    axis = rng.integers(len(shape))
    matrix = rng.standard_normal((3, shape[axis]))
    expected = np.moveaxis(np.tensordot(matrix, train.full(), (1, axis)), 0, axis)
    close(train.mode_products({axis: matrix}).full(), expected)

    vectors = {k: rng.standard_normal(n) for k, n in enumerate(shape) if rng.random() < 0.6}
    expected = train.full()
    for k in sorted(vectors, reverse=True):
        expected = np.tensordot(expected, vectors[k], (k, 0))
    rest = train.contract(vectors)
    close(rest if len(vectors) == len(shape) else rest.full(), expected)


@given(shapes, generators)
def test_evaluate_broadcasts_single_rows(shape, rng):
    train = random_train(shape, rng)
    rows = [rng.standard_normal((rng.choice([1, 6]), n)) for n in shape]
    points = range(max(map(len, rows)))
    products = [reduce(np.kron, [row[p % len(row)] for row in rows]) for p in points]
    close(train.evaluate(rows), np.array(products) @ train.full().ravel())


def test_the_norm_of_a_small_difference_is_accurate():
    train = random_train([4] * 6, np.random.default_rng(0))
    assert (train * (1 + 1e-11) - train).norm() == pytest.approx(1e-11 * train.norm(), rel=1e-3)


def test_mismatches_are_refused():
    with pytest.raises(ValueError, match="do not chain"):
        TensorTrain([np.ones((1, 2, 3)), np.ones((2, 2, 1))])
    with pytest.raises(ValueError, match="do not match"):
        TensorTrain.rank_one([np.ones(2)]).hadamard(TensorTrain.rank_one([np.ones(3)]))
    with pytest.raises(ValueError, match="on an axis of size 3"):
        from_terms([{0: np.eye(2)}], [3])


@given(shapes, generators, st.sampled_from([1e-12, 1e-2, 0.3]))
def test_compression_keeps_its_tolerance(shape, rng, tolerance):
    train = random_train(shape, rng) + 0.01 * random_train(shape, rng)
    array = train.full()
    for compressed in (round_train(train, tolerance), from_full(array, tolerance)):
        assert np.linalg.norm(compressed.full() - array) <= tolerance * np.linalg.norm(array)


@given(shapes, generators)
def test_rounding_removes_redundant_ranks(shape, rng):
    train = random_train(shape, rng)
    assert np.all(np.less_equal(round_train(train + train, 1e-12).ranks, train.ranks))
    assert max(round_train(train, 0, max_rank=2).ranks) <= 2
    orthogonal = orthogonalise_right(train)
    close(orthogonal.full(), train.full())
    close(np.linalg.norm(orthogonal.cores[0]), train.norm())


def test_known_ranks():
    x = np.linspace(0, 1, 6)
    assert from_full(np.sin(sum(np.ix_(x, x, x, x))), 1e-10).ranks == (1, 2, 2, 2, 1)
    assert round_train(0 * TensorTrain.rank_one([x, x]), 0.1).ranks == (1, 1, 1)
    assert truncation_rank(np.array([9.0, 4.0, 3.0]), 5.0) == 1
    assert truncation_rank(np.array([9.0, 4.0, 3.0]), 4.9) == 2


@given(st.lists(st.integers(1, 4), min_size=1, max_size=4), generators, st.booleans())
def test_an_operator_is_the_sum_of_its_kronecker_products(shape, rng, banded):
    def factor(n):
        matrix = np.triu(rng.standard_normal((n, n)), -1)
        return sparse.csr_array(matrix) if rng.random() < 0.5 else matrix

    terms = [{k: factor(n) for k, n in enumerate(shape) if rng.random() < 0.6} for _ in range(4)]
    expected = sum(
        reduce(np.kron, [term.get(k, np.eye(n)) @ np.eye(n) for k, n in enumerate(shape)])
        for term in terms
    )
    operator, train = from_terms(terms, shape, banded=banded), random_train(shape, rng)
    close(operator.full(), expected)
    close((operator @ train).full().ravel(), expected @ train.full().ravel())
    for core in operator.cores:
        block = rng.standard_normal((core.shape[0], core.shape[2], 2))
        if banded:
            close(core.apply(block), np.einsum("aijb,ajm->ibm", np.asarray(core), block))
        close(np.asarray(swap_ranks(core)), np.asarray(core).transpose(3, 1, 2, 0))


def test_a_sum_of_local_terms_has_rank_two_however_long():
    step = sparse.diags_array([1.0, -1.0], offsets=[-1, 0], shape=(500, 500))
    operator = from_terms([{k: (k + 1) * step} for k in range(30)], [500] * 30, banded=True)
    assert max(operator.ranks) == 2
    assert operator.storage <= 30 * 2 * 2 * 2 * 500


def test_a_slow_term_survives_beside_a_fast_one():
    fast, slow = np.diag([1e6, 0.0]), np.array([[0.0, 0.0], [1e-4, 0.0]])
    operator = from_terms([{0: fast}, {1: slow}], [2, 2])
    assert isinstance(operator, TrainMatrix)
    assert operator.full()[3, 2] == pytest.approx(1e-4, rel=1e-5)


@given(shapes, generators)
def test_distances_between_distributions(shape, rng):
    a, b = random_train(shape, rng, "random"), random_train(shape, rng, "random")
    difference = a.full() / a.full().sum() - b.full() / b.full().sum()
    axes = set(range(len(shape)))
    groups = [axes] if len(axes) <= 3 else [{i, j} for i in axes for j in range(i)]
    expected = max(np.abs(difference.sum(axis=tuple(axes - kept))).sum() for kept in groups)
    close(marginal_distance(a, -3 * b), expected)
    for axis, marginal in enumerate(marginals(a)):
        close(marginal, a.full().sum(axis=tuple(axes - {axis})))
    assert marginal_distance(a, 0 * b) == np.inf
