"""Regions as formulas, against sums over every state and against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.ranges import Range
from sbml_tpa.axes.species import SplineBasis
from sbml_tpa.formulas.conditions import boxes_inside
from sbml_tpa.formulas.expression import evaluate
from sbml_tpa.formulas.parser import parse
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.results.regions import region_species
from sbml_tpa.tt.train import TensorTrain
from tests.results.built import finish, mixed, mixed_states, poissons

POINT = {"a": 1.1, "b": 1.7, "c": 3.2}
REGIONS = {
    "B > 2*C": lambda A, B, C, D: B > 2 * C,
    "1 < A <= 3": lambda A, B, C, D: (A > 1) & (A <= 3),
    "A + 0.5*D >= 2*B": lambda A, B, C, D: 2 * A + D >= 4 * B,
    "A - D == C && B > 1 && D != 2": lambda A, B, C, D: (A - D == C) & (B > 1) & (D != 2),
    "B*C > D^2/4": lambda A, B, C, D: 4 * B * C > D**2,
    "B > C && D > 2": lambda A, B, C, D: (B > C) & (D > 2),
    "B > D || !(C < 2)": lambda A, B, C, D: (B > D) | (C >= 2),
    "B > C and C >= D or rem(A, 2) == 1": lambda A, B, C, D: (B > C) & (C >= D) | (A % 2 == 1),
    "B/(B + C) >= 0.5": lambda A, B, C, D: (B >= C) & (B > 0),
    "min(A, B) <= max(C, D)": lambda A, B, C, D: np.minimum(A, B) <= np.maximum(C, D),
    "min(A, B) > C": lambda A, B, C, D: np.minimum(A, B) > C,
    "0.1*B <= 0.3": lambda A, B, C, D: B <= 3,
    "[D] > [B] + cell": lambda A, B, C, D: D > B + 4,
    "A + B + C == 6": lambda A, B, C, D: A >= 0,
    "D < 0": lambda A, B, C, D: D < 0,
    "cell > 3": lambda A, B, C, D: D < 0,
}


@pytest.mark.parametrize("order", ["BaDbCc", "abcDCB"])
@pytest.mark.parametrize("text", REGIONS)
def test_a_region_is_the_sum_over_its_states(order, text):
    counts, p = mixed_states(**POINT)
    truth = p[REGIONS[text](*(counts[name] for name in "ABCD"))].sum()
    assert mixed(order).probability(text)(POINT) == pytest.approx(truth, abs=1e-5)
    assert mixed(order).at(POINT).probability(text) == pytest.approx(truth, abs=1e-5)


def test_the_surface_has_a_label_and_derivatives():
    def truth(a):
        counts, p = mixed_states(**POINT | {"a": a})
        return p[counts["B"] > counts["A"]].sum()

    surface = mixed().probability("B  > A")
    assert surface.label == "P(B > A)"
    slope = (truth(1.1001) - truth(1.0999)) / 2e-4
    assert surface.derivative("a")(POINT) == pytest.approx(slope, rel=1e-4)


def test_a_varied_parameter_needs_a_point():
    at = mixed().at(POINT)
    assert at.probability("D > 2*c") == pytest.approx(at.probability({"D": (7, None)}))
    for moving in (mixed(), mixed().average({"c": [2.5, 3.5]})):
        with pytest.raises(tpa.TpaError, match=r"moves with c.*\.at"):
            moving.probability("D > 2*c")


@pytest.mark.parametrize(
    ("text", "words"),
    [("B + C", "not a condition"), ("B > cel", "mean 'cell'"), ("W > 1", "only accumulates")],
)
def test_a_bad_region_is_refused(text, words):
    with pytest.raises(tpa.TpaError, match=words):
        mixed().probability(text)


def test_the_species_that_a_region_reads():
    found = region_species(mixed().system, "A > c*[D] && A < 5")
    assert [each.label for each in found] == ["A", "[D]"]


def test_many_species():
    solution, names = poissons(12), [f"X{i}" for i in range(12)]
    text = f"{' + '.join(names[:7])} > {' + '.join(names[7:])} + 10"
    truth = np.mean([stats.skellam.sf(10, f * 34.5, f * 25) for f in (1, 2)])
    assert solution.probability(text)(k=4.5) == pytest.approx(truth, abs=1e-8)
    none = np.mean([stats.poisson.cdf(9, f * 5) ** 12 for f in (1, 2)])
    anyone = solution.probability(" || ".join(f"{name} > 9" for name in names))
    assert anyone(k=5) == pytest.approx(1 - none, abs=1e-8)
    with pytest.raises(tpa.TpaError, match=r"too many counts.*sample"):
        solution.probability(f"{'*'.join(names)} > 1e8")


@pytest.fixture(scope="module")
def long_axes():
    """Three independent species of 30,000 counts in splines, and the law of each."""
    network = tpa.load("".join(f"=> {s}; k; {s} => ; {s}; {s} = 0\n" for s in "XYZ") + "k = 1")
    bases = [SplineBasis.through(name, np.linspace(0, 29_999, 60), 3) for name in "XYZ"]
    cores = [
        stats.norm.pdf(b.sites, m, 2500) for b, m in zip(bases, (9e3, 12e3, 17e3), strict=True)
    ]
    laws = [b.expand(c) / (b.integrals @ c) for b, c in zip(bases, cores, strict=True)]
    train = TensorTrain([core.reshape(1, -1, 1) for core in (*cores, np.eye(3)[0])])
    axes = [*bases, ChebyshevBasis("k", Range(0.5, 2), 3)]
    return finish(reduce_network(network, ["k"]), axes, train), laws


def test_long_axes_are_summed_count_by_count(long_axes):
    solution, (x, y, z) = long_axes
    n = np.arange(30_000)

    def below(law, counts):
        return np.append(0, np.cumsum(law))[np.clip(counts, 0, 30_000)]

    truths = {
        "Z > 2*X": x @ (1 - below(z, 2 * n + 1)),
        "X == Y": x @ y,
        "X*Y < 100000000": x @ below(y, -(-(10**8) // np.maximum(n, 1))),
        "X < Y < Z": y @ (below(x, n) * (1 - below(z, n + 1))),
        "Y > max(X, Z)": y @ (below(x, n) * below(z, n)),
        "X + Y > Z && X < 9000": np.convolve(x[:9000], y) @ below(z, np.arange(38_999)),
    }
    for text, truth in truths.items():
        assert solution.probability(text)(k=1) == pytest.approx(truth, abs=1e-11), text


TERMS = st.recursive(
    st.sampled_from(["x", "y", "x", "y", "2", "0.5", "(-3)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^<"), inner)
        | st.builds("{}({})".format, st.sampled_from(["abs", "ln", "sqrt", "floor", "sin"]), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "rem"]), inner, inner)
    ),
    max_leaves=6,
)


@given(st.lists(TERMS, min_size=12, max_size=12), st.sampled_from(["<", ">=", "==", "!="]))
def test_boxes_cover_each_point_of_a_condition_once(terms, sign):
    grid = {"x": range(-6, 13), "y": range(0, 22, 2)}
    for a, b, c in zip(terms[::3], terms[1::3], terms[2::3], strict=True):
        e, covered = parse(f"{a} {sign} {b} || !({c} > 1)"), np.zeros((19, 11))
        for starts, levels in boxes_inside(e, grid):
            for (i, j), (m, n) in zip(starts.T, 2 ** levels.T.astype(int), strict=True):
                covered[i : i + m, j : j + n] += 1
        assert (covered == evaluate(e, dict(zip(grid, np.ix_(*grid.values()), strict=True)))).all()
