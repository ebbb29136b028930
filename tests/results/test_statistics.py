import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.ranges import Range
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.results.likelihood import point_probabilities
from sbml_tpa.tt.train import TensorTrain
from tests.results import built

ORDERS = st.sampled_from(["BaDbCc", "DCBabc", "cbaBCD"])
NAMES = st.sampled_from(["A", "B", "C", "D", "[A]", "[D]"])
POINTS = st.fixed_dictionaries(
    {}, optional={"a": st.floats(0.8, 1.4), "b": st.floats(1, 3), "c": st.floats(2, 4)}
)


@given(ORDERS, POINTS, st.dictionaries(NAMES, st.integers(0, 2), max_size=3), st.booleans())
def test_moments_equal_dense_sums(order, point, powers, central):
    solution, (counts, p) = built.mixed(order), built.mixed_states(**point)
    terms = p
    for name, power in powers.items():
        terms = terms * (counts[name] - central * (counts[name] @ p)) ** power
    expected = pytest.approx(terms.sum(), abs=2e-6 * np.abs(terms).sum())
    assert solution.moment(powers, central)(point) == expected
    assert solution.at(point).moment(powers, central) == expected


@given(
    ORDERS,
    POINTS,
    st.dictionaries(NAMES, st.tuples(st.none() | st.integers(-1, 2), st.none() | st.floats(2, 7))),
)
def test_probabilities_equal_dense_sums(order, point, bounds):
    solution, (counts, p) = built.mixed(order), built.mixed_states(**point)
    for name, (low, high) in bounds.items():
        p = p * (counts[name] >= (low or 0)) * (counts[name] <= (high or np.inf) + 1e-9)
    assert solution.probability(bounds)(point) == pytest.approx(p.sum(), abs=1e-6)
    assert solution.at(**point).probability(bounds) == pytest.approx(p.sum(), abs=1e-6)


@given(ORDERS, POINTS, st.lists(NAMES, min_size=1, max_size=4, unique=True))
def test_marginals_equal_dense_sums(order, point, names):
    counts, p = built.mixed_states(**point)
    marginal = built.mixed(order).at(point).marginal(*names)
    expected = np.zeros(marginal.shape)
    np.add.at(expected, tuple(np.searchsorted(marginal[s], counts[s]) for s in names), p)
    assert marginal.dims == tuple(names)
    assert marginal.min() >= 0 and float(marginal.sum()) == pytest.approx(1)
    assert np.abs(marginal.values - expected).sum() < 2e-6


@given(ORDERS, st.lists(st.sampled_from("ABCD"), min_size=1, max_size=4, unique=True))
def test_probabilities_of_given_counts_equal_dense_sums(order, names):
    observed = {"A": [2, 0, 7, 3], "B": [3, 5, 0, 1], "C": [1, 1, 0, 1], "D": [4, 0, 2, 3]}
    observed = {name: np.array(observed[name]) for name in names}
    function = point_probabilities(built.mixed(order).joint, observed)
    table = function({"a": np.array([0.9, 1.3]), "b": 1.5, "c": 3.0})
    for a, row in zip((0.9, 1.3), table, strict=True):
        counts, p = built.mixed_states(a=a, b=1.5)
        matches = np.all([counts[s] == observed[s][:, None] for s in names], axis=0)
        assert row == pytest.approx(matches @ p, abs=1e-6)


def test_schlogl_has_the_reference_statistics():
    solution = built.schlogl()
    assert float(solution.mean("X")) == pytest.approx(255.44185, rel=1e-6)
    assert solution.variance("X")() == pytest.approx(19803.909, rel=1e-6)
    assert solution.moment({"X": 3}, central=True)() == pytest.approx(149699.4, rel=1e-4)
    assert solution.probability({"X": (None, 230)})() == pytest.approx(0.474967, abs=1e-6)


@pytest.mark.parametrize("bins", [4, [2, 5], {"D": 3}])
@pytest.mark.parametrize("first", ["A", "B"])
def test_bins_keep_the_probability_of_their_counts(first, bins):
    distribution = built.mixed().at()
    fine, coarse = distribution.marginal(first, "D"), distribution.marginal(first, "D", bins=bins)
    expected = np.zeros(coarse.shape)
    nearest = [np.abs(fine[s].values[:, None] - coarse[s].values).argmin(1) for s in fine.dims]
    np.add.at(expected, np.ix_(*nearest), fine.values)
    assert coarse.sizes["D"] <= 5
    assert np.abs(coarse.values - expected).sum() < 1e-6


def test_samples_follow_the_law_and_the_conservation():
    distribution = built.mixed().at(b=1.2)
    cells = distribution.sample(40_000, seed=1)
    counts, p = built.mixed_states(b=1.2)
    assert list(cells) == ["A", "B", "C", "D"] and all(cells.dtypes == np.int64)
    assert (cells.A + cells.B + cells.C == 6).all() and (cells >= 0).all(axis=None)
    seen = cells.value_counts(["B", "C", "D"])
    seen = np.array([seen.get(s, 0) for s in zip(*(counts[n] for n in "BCD"), strict=True)])
    common = p > 2e-4
    assert stats.chisquare(seen[common], p[common] / p[common].sum() * seen[common].sum())[1] > 0.01
    assert cells.equals(distribution.sample(40_000, seed=1))
    assert distribution.sample(0).shape == (0, 4)


def test_a_hundred_species_never_need_the_full_tensor():
    solution = built.poissons(100)
    distribution = solution.at(k=4.5)
    assert solution.mean("X0")(k=[4, 6]) == pytest.approx([6, 9])
    assert solution.variance("X99")() == pytest.approx(7.5 + 2.5**2)
    assert distribution.covariance("X0", "X99") == pytest.approx(2.25 * 2.5)
    every = dict.fromkeys(solution.species[1:], (None, 12))
    expected = (stats.poisson.cdf(12, [5, 10]) ** 99).mean()
    assert solution.probability(every)() == pytest.approx(expected)
    assert distribution.marginal("X70", "X3").shape == (51, 51)
    assert distribution.sample(3000, seed=0)["X50"].mean() == pytest.approx(7.5, abs=0.25)
    with pytest.raises(tpa.TpaError, match="bins"):
        distribution.marginal()


def test_variance_keeps_its_digits_at_large_counts_and_with_a_mass_off_one():
    network = tpa.load("=> X; k; X => ; X; X = 0; k = 1e7")
    basis = LatticeBasis("X", 10**7 - 30_000, 10**7 + 30_000)
    axes = [basis, ChebyshevBasis("k", Range(1e7 - 1e3, 1e7 + 1e3), 9)]
    solution = built.tabulated(network, axes, lambda X, k: stats.poisson.pmf(X, k) * k / 0.999e7)
    assert solution.variance("X")(k=1e7 + 700) == pytest.approx(1e7 + 700, rel=1e-6)
    assert solution.mean("X")(k=1e7 + 700) == pytest.approx(1e7 + 700, abs=0.01)


def test_a_concentration_follows_a_volume_that_is_defined_from_a_varied_parameter():
    network = tpa.load(
        "compartment cell = 2*v; substanceOnly species X in cell; => X; 8; X => ; X; X = 0; v = 2"
    )
    axes = [LatticeBasis("X", 0, 50), ChebyshevBasis("v", Range(1, 4), 1)]
    solution = built.tabulated(network, axes, lambda X, v: stats.poisson.pmf(X, 8 + 0 * v))
    assert solution.mean("[X]")(v=[1, 4]) == pytest.approx([4, 1])
    assert solution.at(v=4).variance("[X]") == pytest.approx(8 / 64)
    assert solution.at(v=4).probability({"[X]": (0, 1)}) == pytest.approx(stats.poisson.cdf(8, 8))
    with pytest.raises(tpa.TpaError, match="change with v"):
        solution.probability({"[X]": (0, 1)})


def no_axes(varied):
    system = reduce_network(tpa.load("A => B; 0*k*A; A = 3; B = 1; k = 1"), varied)
    axes = [ChebyshevBasis(name, Range(0.5, 2), 1) for name in varied]
    return built.finish(system, axes, TensorTrain.rank_one(np.ones((len(axes), 1))))


def single_counts(varied):
    system = reduce_network(tpa.load("A => ; k*A; B => ; B; A = 3; B = 1; k = 1"), varied)
    axes = [LatticeBasis("A", 3, 3), LatticeBasis("B", 1, 1)]
    axes += [ChebyshevBasis(name, Range(0.5, 2), 1) for name in varied]
    return built.finish(system, axes, TensorTrain.rank_one(np.ones((len(axes), 1))))


@pytest.mark.parametrize("varied", [(), ("k",)])
@pytest.mark.parametrize("build", [no_axes, single_counts])
def test_a_single_state_answers_every_query(build, varied, tmp_path):
    import matplotlib.pyplot as plt

    build(varied).save(tmp_path / "state.tpa")
    solution = tpa.read_solution(tmp_path / "state.tpa")
    distribution = solution.average({name: stats.uniform(1, 1) for name in varied})
    assert solution.mean("A")() == 3 and solution.variance("B")() == 0
    assert solution.probability({"A": (3, 3), "B": (0, 1)})() == 1
    assert solution.probability({"A": (4, None)}).to_xarray(3).max() == 0
    assert distribution.covariance("A", "B") == 0
    assert distribution.marginal("A", "B").sel(A=3, B=1) == 1
    assert distribution.sample(2).values.tolist() == [[3, 1], [3, 1]]
    assert distribution.modes().values.tolist() == [[3, 1, 1]]
    assert "A" in repr(solution) and "A" in distribution._repr_html_()
    for name in varied:
        assert tpa.sensitivity(solution, name)() == tpa.sensitivity(solution.mean("A"), name)() == 0
    for axes in solution.plot(), solution.plot("A"), solution.plot("A", "B"):
        axes.figure.canvas.draw()
    solution.mean("A").plot().figure.canvas.draw()
    plt.close("all")


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda s: s.at(a=1.5), "a = 1.5 is outside its range, 0.8 to 1.4"),
        (lambda s: s.at(a=math.nan), "a = nan is outside"),
        (lambda s: s.at(b=0), "b = 0 is outside"),
        (lambda s: s.at(a="1"), "value of a must be a number"),
        (lambda s: s.at(a=[1, 1.1]), "a must be one number"),
        (lambda s: s.at(aa=1), "'aa' is not a varied parameter. Did you mean 'a'"),
        (lambda s: s.at(1.0), "Expected a mapping"),
        (lambda s: s.mean("d"), "no species 'd'. Did you mean 'D'"),
        (lambda s: s.mean(["A"]), r"no species \['A'\]"),
        (lambda s: s.mean("W"), "W only accumulates"),
        (lambda s: s.mean("A")(c=[3, 5]), "c = 5 is outside"),
        (lambda s: s.mean("A")(a=[1, 1.1], c=[2, 3, 4]), "do not broadcast"),
        (lambda s: s.mean("A").to_xarray(1000), "Lower n"),
        (lambda s: s.moment({"A": -1}), "order of A must be a whole number"),
        (lambda s: s.moment({"A": 1.5}), "order of A must be a whole number"),
        (lambda s: s.moment({"A": 10**9}), "total order"),
        (lambda s: s.probability({"A": 3}), "Give a pair"),
        (lambda s: s.probability({"A": (3, 1)}), "reversed"),
        (lambda s: s.at().marginal("A", "A"), "named twice"),
        (lambda s: s.at().marginal("A", bins=0), "bins"),
        (lambda s: s.at().marginal("A", bins=[2, 3]), "bins"),
        (lambda s: s.at().sample(-1), "number of samples"),
        (lambda s: s.at().sample(10**12), "too many"),
        (lambda s: s.at().modes(min_mass=2), "min_mass"),
        (lambda s: s.at().ridge("A", "[A]"), "do not vary independently"),
        (lambda s: s.at().plot("A", ridge=True), "two species"),
        (lambda s: s.mean("A").plot("k"), "'k' is not a varied parameter"),
    ],
)
def test_a_bad_query_names_its_cause(query, message):
    with pytest.raises(tpa.TpaError, match=message):
        query(built.mixed())


def test_a_model_value_outside_the_box_must_be_given():
    solution = built.schlogl(k3=(2300, 2600))
    with pytest.raises(tpa.TpaError, match="Give a value of k3"):
        solution.at()
    assert "k3=2450" in repr(solution.mean("X"))
    assert solution.variance("X")(k3=2300) == pytest.approx(solution.at(k3=2300).variance("X"))
