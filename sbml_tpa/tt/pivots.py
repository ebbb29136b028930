"""The choice of rows at which a basis is sampled, and of points at which a train is tested."""

import numpy as np
import scipy.linalg

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.tt.train import TensorTrain

# Share of each coordinate's draws that is uniform, so that no index is out of reach.
_UNIFORM_SHARE = 0.1


def dominant_rows(basis: Floats, count: int) -> Integers:
    """`count` rows of a tall basis (n, r), count ≥ r, whose submatrix has a large volume.

    The first r are the pivots of an LU factorisation. Each further one is the row that those
    before it predict worst (Mikhalev and Oseledets, rectangular maxvol, 2018).
    """
    n_rows, rank = basis.shape
    if count >= n_rows:
        return np.arange(n_rows)
    order, lower, _ = scipy.linalg.lu(basis, p_indices=True, check_finite=False)
    chosen = np.argsort(order)[:rank].tolist()
    inverse = scipy.linalg.solve_triangular(lower[:rank], np.eye(rank), lower=True)
    weights = lower[order] @ inverse
    leverage = np.einsum("ij,ij->i", weights, weights)
    leverage[chosen] = -np.inf
    inverse_gram = np.eye(rank)
    for _ in range(count - rank):
        row = int(np.argmax(leverage))
        direction = inverse_gram @ weights[row]
        direction /= np.sqrt(1 + direction @ weights[row])
        leverage -= (weights @ direction) ** 2
        inverse_gram -= np.outer(direction, direction)
        leverage[row] = -np.inf
        chosen.append(row)
    return np.array(chosen)


def draw_where_large(
    train: TensorTrain, count: int, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    """Indices (count, d), drawn about in proportion to |train|, and their log probabilities.

    All cores but the last must have orthonormal columns. Then the marginals of the squared train
    are norms of partial products, and the coordinates can be drawn from last to first.
    """
    indices = np.empty((count, len(train.cores)), dtype=np.int64)
    log_probability = np.zeros(count)
    partial = np.ones((count, 1))
    points = np.arange(count)
    for axis, core in reversed(list(enumerate(train.cores))):
        left, size, right = core.shape
        options = (partial @ core.reshape(-1, right).T).reshape(count, left, size)
        norms = np.sqrt(np.einsum("pai,pai->pi", options, options)) + np.finfo(float).tiny
        chances = (1 - _UNIFORM_SHARE) * norms / norms.sum(axis=1, keepdims=True)
        chances += _UNIFORM_SHARE / size
        drawn = (chances.cumsum(axis=1)[:, :-1] < rng.random((count, 1))).sum(axis=1)
        indices[:, axis] = drawn
        log_probability += np.log(chances[points, drawn])
        partial = options[points, :, drawn] / norms[points, drawn, None]
    return indices, log_probability
