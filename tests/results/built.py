"""Solutions built from known laws, with no solver, and the same laws as dense arrays."""

import itertools
from functools import cache

import numpy as np
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.ranges import LogRange, Range
from sbml_tpa.axes.role import Role
from sbml_tpa.axes.species import LatticeBasis, SplineBasis, TableBasis
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.results.box import Box
from sbml_tpa.results.estimate import ErrorEstimate
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.train import TrainLayout
from sbml_tpa.results.report import report_of
from sbml_tpa.results.solution import Solution
from sbml_tpa.tt.rounding import from_full
from sbml_tpa.tt.train import TensorTrain

SCHLOGL_BOX = {
    "k1": (2.43e-4, 2.58e-4),
    "k2": (0.17, 0.19),
    "k3": (2134, 2266),
    "k4": (36.08, 38.63),
}


def finish(system, axes, train, error=1e-8):
    layout = TrainLayout(Joint(system, tuple(axes), train))
    return Solution(
        layout, report_of(layout, ErrorEstimate({"all": error}, "joint"), "direct", 0.5)
    )


def tabulated(network, axes, law, error=1e-8):
    """The Solution that interpolates law(**counts, **parameters), which must broadcast."""
    varied = [axis.name for axis in axes if axis.role is Role.PARAMETER]
    counted = [axis.name for axis in axes if axis.name not in varied]
    typical = {name: float(name not in counted) for name in network.species}
    grids = np.ix_(*(axis.nodes if axis.name in varied else axis.counts for axis in axes))
    values = law(**{axis.name: grid for axis, grid in zip(axes, grids, strict=True)})
    transforms = {
        place: axis.to_coefficients
        if axis.name in varied
        else np.linalg.pinv(axis.design.toarray())
        for place, axis in enumerate(axes)
        if not isinstance(axis, LatticeBasis)
    }
    train = from_full(values, error / 100).mode_products(transforms)
    return finish(reduce_network(network, varied, typical), axes, train, error)


def schlogl_law(k1=2.5e-4, k2=0.18, k3=2250.0, k4=37.5):
    """The product formula, (..., 801)."""
    k1, k2, k3, k4 = (np.asarray(k, dtype=float)[..., None] for k in (k1, k2, k3, k4))
    x = np.arange(800.0)
    ratios = (k2 * x * (x - 1) + k3) / (k1 * (x + 1) * x * (x - 1) + k4 * (x + 1))
    p = np.cumprod(np.concatenate([np.ones_like(ratios[..., :1]), ratios], axis=-1), axis=-1)
    return p / p.sum(axis=-1, keepdims=True)


@cache
def schlogl(k3=SCHLOGL_BOX["k3"], error=1e-6):
    """Over k1 and k3."""
    axes = [
        ChebyshevBasis("k1", Range(*SCHLOGL_BOX["k1"]), 17),
        ChebyshevBasis("k3", Range(*k3), 17 if k3 == SCHLOGL_BOX["k3"] else 41),
        LatticeBasis("X", 0, 800),
    ]
    network = tpa.load(tpa.example("schlogl"))
    return tabulated(network, axes, lambda k1, k3, X: schlogl_law(k1[..., 0], k3=k3[..., 0]), error)


# A + B + C = 6 in a compartment of size 2, beside D, which only comes in pairs.
MIXED = """
compartment cell = 2
species A in cell, B in cell, C in cell, D in cell, W in cell
A => B; a*A; B => C; B; C => A; b*C
=> 2 D; c; 2 D => W; D^2
A = 3; B = 0; C = 0; D = 0; W = 0; a = 1; b = 2; c = 3
"""


def mixed_law(B, C, D, a=1.0, b=2.0, c=3.0):
    """Not that network's law, but one in which every species and parameter is tied to all."""
    weights = np.array(np.broadcast_arrays(1 / a + 0 * b, 1.0, 1 / b))
    p, q = weights[1:] / weights.sum(axis=0)
    urn = stats.binom.pmf(B, 6, p) * stats.binom.pmf(C, np.maximum(6 - B, 0), q / (1 - p))
    return urn * stats.poisson.pmf(D // 2, c * (1 + B / 10) / 2)


@cache
def mixed(order="BaDbCc"):
    """With every kind of basis, a conserved species, and one that only accumulates."""
    table = np.linalg.qr(np.random.default_rng(0).normal(size=(7, 7)))[0]
    axes = {
        "B": TableBasis("B", 0, table),
        "C": SplineBasis.through("C", np.arange(7.0), 3),
        "D": LatticeBasis("D", 0, 40, 2),
        "a": ChebyshevBasis("a", Range(0.8, 1.4), 9),
        "b": ChebyshevBasis("b", LogRange(1, 3), 10),
        "c": ChebyshevBasis("c", Range(2, 4), 9),
    }
    return tabulated(tpa.load(MIXED), [axes[name] for name in order], mixed_law)


def mixed_states(**point):
    """Each species' count in every state, and the state's probability."""
    states = [s for s in itertools.product(range(7), range(7), range(0, 41, 2)) if sum(s[:2]) <= 6]
    B, C, D = np.transpose(states)
    counts = {"A": 6 - B - C, "B": B, "C": C, "D": D}
    counts |= {f"[{name}]": x / 2 for name, x in counts.items()}
    return counts, mixed_law(B, C, D, **point)


@cache
def poissons(n):
    """n species: Poisson with means k, 5, 5, ... in half of the cells, twice that in the rest."""
    text = "\n".join(f"=> X{i}; k\nX{i} => ; X{i}\nX{i} = 0" for i in range(n)) + "\nk = 5"
    axis, bases = (
        ChebyshevBasis("k", Range(4, 6), 12),
        [LatticeBasis(f"X{i}", 0, 50) for i in range(n)],
    )
    halves = []
    for factor in (1, 2):
        first = axis.to_coefficients @ stats.poisson.pmf(
            np.arange(51), factor * axis.nodes[:, None]
        )
        other = stats.poisson.pmf(np.arange(51), factor * 5.0).reshape(1, -1, 1)
        halves.append(TensorTrain([np.eye(12)[None], first[:, :, None], *[other] * (n - 1)]))
    system = reduce_network(tpa.load(text), ["k"])
    return finish(system, [axis, *bases], (halves[0] + halves[1]) / 2)


def plane(law, high=120, error=1e-6):
    """The distribution of X and Y in proportion to law(X, Y). The network turns anticlockwise."""
    text = "=> X; 60; X => ; X*Y/60; => Y; X; Y => ; 60*Y/(Y + 1); X = 1; Y = 1"
    total = law(*np.ix_(np.arange(high + 1), np.arange(high + 1))).sum()
    axes = [LatticeBasis(name, 0, high) for name in "XY"]
    return tabulated(tpa.load(text), axes, lambda X, Y: law(X, Y) / total, error).at()


def ring(X, Y):
    return np.exp(-((np.hypot(X - 60, Y - 60) - 35) ** 2) / 50) * (3 + (X - 60) / 35)


def parameters(*ranges):
    """The Surfaces k0, k1, ... of a box with these ranges."""
    axes = tuple(ChebyshevBasis(f"k{i}", span, 4) for i, span in enumerate(ranges))
    box = Box(axes, {axis.name: axis.range.high for axis in axes})
    return [tpa.Surface.of_parameter(box, name) for name in box.names]
