"""Extrinsic noise: p(x) = ∫ p(x | k) q(k) dk."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.errors import TpaError, warn
from sbml_tpa.results.box import Box, as_numbers
from sbml_tpa.results.joint import Joint, paired
from sbml_tpa.results.tables import MAX_CELLS
from sbml_tpa.tt.rounding import orthogonalise_right, round_train, truncated_split
from sbml_tpa.tt.train import TensorTrain

# Leaving out a share s of the noise moves the result by up to 2 s in L1: here, the default `tol`.
_WARN_OUTSIDE = 5e-4
_REFUSE_OUTSIDE = 0.5
# The midpoint rule starts on this many cells, and halves those that hold more than two cells'
# even share, so that a narrow peak or an atom is placed as well as a wide one.
_CELLS = 8192
# Of the compression of a sum over samples: far below any solve's error.
_TOLERANCE = 1e-9


def averaged(joint: Joint, box: Box, noise: Any) -> tuple[Joint, dict[str, float]]:
    """The average over the part of the noise inside the box, and the parameters without noise."""
    given = box.by_id(noise)
    for name in given:
        box.axis(name)
    if hasattr(noise, "columns"):
        if len(given) < len(noise.columns):
            raise TpaError("The samples have two columns of the same name. Keep one of them.")
        held = box.without(given).point()
        return _over_samples(joint.at(held), box, given), held
    constant = {name: value for name, value in given.items() if np.isscalar(value)}
    noisy = {name: value for name, value in given.items() if name not in constant}
    if sum(isinstance(value, np.ndarray) or hasattr(value, "iloc") for value in noisy.values()) > 1:
        raise TpaError(
            "Arrays of samples for several parameters could be paired or independent. "
            "Pass a DataFrame for paired samples, or lists for independent ones."
        )
    held = box.without(noisy).point(constant)
    return _over_independent(joint.at(held), box, noisy), held


def _over_independent(joint: Joint, box: Box, noise: Mapping[str, Any]) -> Joint:
    """One vector for each parameter: the means of its basis functions."""
    rules = {name: _rule(box, name, value) for name, value in noise.items()}
    inside = {name: float(weights.sum()) for name, (_, weights) in rules.items()}
    _check_inside(box, inside, math.prod(inside.values()))
    return joint.contract({n: w @ box.axis(n).values(k) / inside[n] for n, (k, w) in rules.items()})


def _rule(box: Box, name: str, noise: Any) -> tuple[Floats, Floats]:
    """Points in the range and their probabilities, which sum to the share of the noise there."""
    if hasattr(noise, "cdf"):
        return _quadrature(box, name, noise)
    if isinstance(noise, list | tuple) and any(hasattr(part, "cdf") for part in noise):
        points, weights = zip(*(_rule(box, name, part) for part in noise), strict=True)
        return np.concatenate(points), np.concatenate(weights) / len(noise)
    if isinstance(noise, tuple):
        raise TpaError(
            f"The noise of {name} is a tuple. For uniform noise give scipy.stats.uniform(low, "
            "high - low); for equally likely values, a list."
        )
    samples = _samples(name, noise)
    inside = samples[box.holds(name, samples)]
    return inside, np.full(len(inside), 1 / len(samples))


def _samples(name: str, noise: Any) -> Floats:
    what = f"The noise of {name}, unless it is a scipy.stats distribution,"
    samples = as_numbers(noise, what).ravel()
    if not len(samples) or np.isnan(samples).any():
        raise TpaError(f"The samples of {name} are empty or have gaps. Give numbers throughout.")
    return samples


def _quadrature(box: Box, name: str, noise: Any) -> tuple[Floats, Floats]:
    """The midpoint rule on the distribution function, which every kind of distribution has."""
    edges = box.axis(name).from_unit(np.linspace(-1, 1, _CELLS + 1))
    edges[0] = np.nextafter(edges[0], -np.inf)  # An atom at the low end is inside.
    for _ in range(40):
        try:
            weights = np.diff(np.asarray(noise.cdf(edges), dtype=float).reshape(edges.shape))
        except (TypeError, ValueError):
            weights = np.array([np.nan])
        if not np.isfinite(weights).all():
            raise TpaError(
                f"The noise of {name} is not a valid distribution of one variable. Check its "
                "parameters. For correlated noise, give a DataFrame of samples."
            )
        middles = (edges[:-1] + edges[1:]) / 2
        heavy = weights > 2 / _CELLS
        if not heavy.any():
            break
        edges = np.union1d(edges, middles[heavy])
    return middles, weights


def _check_inside(box: Box, shares: Mapping[str, float], share: float) -> None:
    if 1 - share <= _WARN_OUTSIDE:
        return
    ranges = "; ".join(
        f"{1 - inside:.2%} of {name} is outside {box.ranges[name][0]:g} to {box.ranges[name][1]:g}"
        for name, inside in shares.items()
        if 1 - inside > _WARN_OUTSIDE / len(shares)
    )
    found = f"{1 - share:.2%} of the noise lies outside the box ({ranges})"
    if 1 - share > _REFUSE_OUTSIDE:
        raise TpaError(f"{found}. Solve again with wider ranges, or narrow the noise.")
    message = f"{found}, and is left out. Solve with wider ranges to include it."
    warn(message)


def _over_samples(joint: Joint, box: Box, columns: Mapping[str, Any]) -> Joint:
    """The mean over the rows of a table, a chunk of rows at a time."""
    samples = {name: _samples(name, column) for name, column in columns.items()}
    if not samples:
        raise TpaError("The samples have no columns. Give one for each noisy parameter.")
    inside = {name: box.holds(name, values) for name, values in samples.items()}
    rows = np.flatnonzero(np.all(list(inside.values()), axis=0))
    shares = {name: float(flags.mean()) for name, flags in inside.items()}
    _check_inside(box, shares, len(rows) / len(next(iter(samples.values()))))
    if not joint.bases:
        return Joint(joint.system, (), TensorTrain(()))
    # In this gauge a truncation inside the sweep is one of the whole tensor.
    joint = Joint(joint.system, joint.axes, orthogonalise_right(joint.train))
    size = max(16, MAX_CELLS // 10 // max(core.size for core in joint.train.cores) * 4)
    total = None
    for chunk in np.split(rows, range(size, len(rows), size)):
        steps = {name: paired(box.axis(name).values(k[chunk])) for name, k in samples.items()}
        cores, place = joint.sweep(steps, lambda matrix: truncated_split(matrix, _TOLERANCE))
        part = TensorTrain(cores).contract({place: np.full(len(chunk), 1 / len(rows))})
        assert isinstance(part, TensorTrain)
        total = round_train(part if total is None else total + part, _TOLERANCE)
    assert total is not None
    return Joint(joint.system, tuple(joint.bases.values()), total)
