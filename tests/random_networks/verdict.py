"""How the solve of a drawn network compares with the reference."""

import itertools
import warnings

import numpy as np

import sbml_tpa as tpa
from tests.random_networks.reference import long_run
from tests.truth import distance

# A rate this much below the top of its range stands for the limit towards zero.
NEARLY_ZERO = 1e-9
# Places along the diagonal of a box. A range from zero changes most near its low end.
SHARES = (1e-5, 1e-3, 0.02, 0.137, 0.61)


def verdict(network, beside="", **options):
    """One of "right", "discontinuous", "refused" and "wrong", with the reason.

    `beside` has reactions of other species, and the `options` go to `solve`.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tpa.ModelWarning)
            solution = tpa.solve(network.text + beside, network.vary, tol=network.tol, **options)
    except tpa.TpaError as error:
        named = any(f"{name}=0" in str(error) for name in network.vary)
        return "discontinuous" if named and _jumps_at_zero(network) else "refused", str(error)
    for point in [*_corners(network), *_inner_points(network)]:
        if fault := _fault(network, solution, point):
            return "wrong", f"{fault} at {point}"
    return "right", ""


def _corners(network):
    ends = itertools.product(*network.vary.values())
    return [dict(zip(network.vary, corner, strict=True)) for corner in ends]


def _inner_points(network):
    for share in SHARES if network.vary else ():
        yield {name: low + share * (high - low) for name, (low, high) in network.vary.items()}


def _truth(network, point):
    """Without the species that follow from others."""
    names = list(network.highs)
    return long_run(network, point).sum(axis=tuple(map(names.index, network.partners)))


def _fault(network, solution, point):
    truth, found, tol = _truth(network, point), solution.at(point), network.tol
    names = [name for name in network.highs if name not in network.partners]
    most = {"singles": 1, "pairs": 2, "joint": len(names)}[solution.report.scope]
    groups = itertools.combinations(names, min(most, len(names)))
    error = max(distance(found, group, _marginal(truth, names, group)) for group in groups)
    reported = solution.report.error
    if not error <= min(tol, 2 * reported + 1e-9):
        return f"the error is {error:.3g}, reported as {reported:.3g} for tol={tol:g}"
    for name in names:
        p = _marginal(truth, names, [name])
        mean = p @ np.arange(len(p))
        deviation = np.sqrt(p @ (np.arange(len(p)) - mean) ** 2)
        own = found.mean(name), np.sqrt(abs(found.variance(name)))
        for what, a, b in zip(("mean", "standard deviation"), own, (mean, deviation), strict=True):
            if not abs(a - b) <= tol * (10 * b + 1):
                return f"the {what} of {name} is {a:.6g} and not {b:.6g} for tol={tol:g}"
    return None


def _marginal(p, names, kept):
    return p.sum(axis=tuple(axis for axis, name in enumerate(names) if name not in kept))


def _jumps_at_zero(network):
    for corner in _corners(network):
        near = {k: value or NEARLY_ZERO * network.vary[k][1] for k, value in corner.items()}
        a, b = _truth(network, corner), _truth(network, near)
        shape = np.maximum(a.shape, b.shape)
        a, b = (np.pad(p, [(0, n) for n in shape - p.shape]) for p in (a, b))
        if np.abs(a - b).sum() > network.tol:
            return True
    return False
