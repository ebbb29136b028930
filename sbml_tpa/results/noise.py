"""Extrinsic noise: p(x) = ∫ p(x | k) q(k) dk."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ParameterBasis
from sbml_tpa.axes.polynomials import orthonormal_polynomials
from sbml_tpa.deferred import qmc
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
# Gauss's rule takes at most so many points of a parameter.
_MOST_GAUSS = 64


class Rule(NamedTuple):
    """Values (points,) of some parameters, and their probabilities."""

    values: Mapping[str, Floats]
    weights: Floats

    def rows(self, rows: Any) -> Rule:
        weights = self.weights[rows]
        return Rule({name: k[rows] for name, k in self.values.items()}, weights / weights.sum())


@dataclass(frozen=True, eq=False)
class Noise:
    """q(k) within the `box`, as the product of independent `rules`."""

    box: Box
    rules: tuple[Rule, ...]

    @property
    def size(self) -> int:
        return math.prod(len(rule.weights) for rule in self.rules)

    def points(self, most: int, smooth: bool = False) -> Rule:
        """At most so many that stand for it: all, Gauss's for a `smooth` function, or Sobol's."""
        rules = self.rules
        if self.size > most and smooth and all(len(rule.values) == 1 for rule in rules):
            # A rule of few points leaves more to the others.
            fewer: list[Rule] = []
            for rule in sorted(rules, key=lambda rule: len(rule.weights)):
                left = most / math.prod(len(each.weights) for each in fewer)
                size = int(left ** (1 / (len(rules) - len(fewer))) + 1e-9)
                fewer.append(_gauss(self.box, rule, int(np.clip(size, 2, _MOST_GAUSS))))
            rules = tuple(fewer)
        if math.prod(len(rule.weights) for rule in rules) <= most:
            rows = [x.ravel() for x in np.indices([len(rule.weights) for rule in rules])]
            weights = math.prod(rule.weights[i] for rule, i in zip(rules, rows, strict=True))
        else:
            levels = qmc.Sobol(len(rules), scramble=False).random(most).T + 0.5 / most
            rows = [
                np.searchsorted(r.weights.cumsum()[:-1], u)
                for r, u in zip(rules, levels, strict=True)
            ]
            weights = np.full(most, 1 / most)
        pairs = zip(rules, rows, strict=True)
        values = {name: k[i] for rule, i in pairs for name, k in rule.values.items()}
        return Rule(values, np.atleast_1d(weights))

    def given(self, names: Sequence[str]) -> Iterator[tuple[dict[str, float], float, Noise]]:
        """Each value that these parameters take, its probability, and the noise of the others."""
        if not names:
            yield {}, 1.0, self
            return
        name, rule = names[0], next(rule for rule in self.rules if names[0] in rule.values)
        others = [each for each in self.rules if each is not rule]
        for value in np.unique(rule.values[name]):
            own = rule.values[name] == value
            rest = Rule({n: k for n, k in rule.values.items() if n != name}, rule.weights).rows(own)
            noise = Noise(self.box, (*others, *([rest] if rest.values else [])))
            for point, weight, inner in noise.given(names[1:]):
                yield {name: float(value), **point}, weight * rule.weights[own].sum(), inner

    def averaged(self, joint: Joint) -> Joint:
        """Exactly: one parameter's vector is the mean of its basis functions."""
        axes = {axis.name: axis for axis in joint.parameter_axes}
        for values, weights in self.rules:
            if len(values) == 1:
                joint = joint.contract({n: weights @ axes[n].values(k) for n, k in values.items()})
            else:
                joint = _over_samples(joint, axes, values)
        return joint


def read_noise(box: Box, noise: Any) -> tuple[Noise, dict[str, float]]:
    """The part of the user's noise inside the box, and the parameters without noise."""
    given = box.by_id(noise)
    for name in given:
        box.axis(name)
    if hasattr(noise, "columns"):
        if len(given) < len(noise.columns):
            raise TpaError("The samples have two columns of the same name. Keep one of them.")
        held = box.without(given).point()
        return Noise(box, (_paired(box, given),)), held
    constant = {name: value for name, value in given.items() if np.isscalar(value)}
    noisy = {name: value for name, value in given.items() if name not in constant}
    if sum(isinstance(value, np.ndarray) or hasattr(value, "iloc") for value in noisy.values()) > 1:
        raise TpaError(
            "Arrays of samples for several parameters could be paired or independent. "
            "Pass a DataFrame for paired samples, or lists for independent ones."
        )
    held = box.without(noisy).point(constant)
    found = {name: _rule(box, name, value) for name, value in noisy.items()}
    inside = {name: float(weights.sum()) for name, (_, weights) in found.items()}
    _check_inside(box, inside, math.prod(inside.values()))
    rules = []
    for name, (points, weights) in found.items():
        distinct, places = np.unique(box.checked({name: points})[name], return_inverse=True)
        summed = np.bincount(places, weights)
        rules.append(Rule({name: distinct}, summed).rows(summed > 0))
    return Noise(box, tuple(rules)), held


def _gauss(box: Box, rule: Rule, size: int) -> Rule:
    """From the eigenvalues of Jacobi's matrix (Golub and Welsch, 1969)."""
    ((name, values),), weights = rule.values.items(), rule.weights
    if len(weights) <= size:
        return rule
    u = box.axis(name).to_unit(values)
    q = orthonormal_polynomials(u, weights, size)
    nodes, vectors = np.linalg.eigh(q.T * (weights * u) @ q)
    return Rule({name: box.axis(name).from_unit(nodes.clip(-1, 1))}, vectors[0] ** 2)


def _rule(box: Box, name: str, noise: Any) -> tuple[Floats, Floats]:
    """Points in the range and their probabilities, which sum to the share of the noise there."""
    if hasattr(noise, "cdf") and (axis := box.axis(name)) in box.listed:
        if not hasattr(noise, "pmf"):
            raise TpaError(f"{name} takes listed Values, so its noise must be discrete.")
        return axis.nodes, noise.pmf(axis.nodes)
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
        f"{1 - inside:.2%} of {name} is outside {box.ranges[name].text}"
        for name, inside in shares.items()
        if 1 - inside > _WARN_OUTSIDE / len(shares)
    )
    found = f"{1 - share:.2%} of the noise lies outside the box ({ranges})"
    if 1 - share > _REFUSE_OUTSIDE:
        raise TpaError(f"{found}. Solve again with wider ranges, or narrow the noise.")
    message = f"{found}, and is left out. Solve with wider ranges to include it."
    warn(message)


def _paired(box: Box, columns: Mapping[str, Any]) -> Rule:
    samples = {name: _samples(name, column) for name, column in columns.items()}
    if not samples:
        raise TpaError("The samples have no columns. Give one for each noisy parameter.")
    inside = {name: box.holds(name, values) for name, values in samples.items()}
    rows = np.flatnonzero(np.all(list(inside.values()), axis=0))
    shares = {name: float(flags.mean()) for name, flags in inside.items()}
    _check_inside(box, shares, len(rows) / len(next(iter(samples.values()))))
    return Rule(
        box.checked({n: k[rows] for n, k in samples.items()}), np.full(len(rows), 1 / len(rows))
    )


def _over_samples(
    joint: Joint, axes: Mapping[str, ParameterBasis], samples: Mapping[str, Floats]
) -> Joint:
    """The mean over the rows of a table, a chunk of rows at a time."""
    rows = np.arange(len(next(iter(samples.values()))))
    if not joint.bases:
        return Joint(joint.system, (), TensorTrain(()))
    # In this gauge a truncation inside the sweep is one of the whole tensor.
    joint = Joint(joint.system, joint.axes, orthogonalise_right(joint.train))
    size = max(16, MAX_CELLS // 10 // max(core.size for core in joint.train.cores) * 4)
    total = None
    for chunk in np.split(rows, range(size, len(rows), size)):
        steps = {name: paired(axes[name].values(k[chunk])) for name, k in samples.items()}
        cores, place = joint.sweep(steps, lambda matrix: truncated_split(matrix, _TOLERANCE))
        part = TensorTrain(cores).contract({place: np.full(len(chunk), 1 / len(rows))})
        assert isinstance(part, TensorTrain)
        total = round_train(part if total is None else total + part, _TOLERANCE)
    assert total is not None
    return Joint(joint.system, tuple(joint.bases.values()), total)
