import math

import numpy as np
import pytest

import sbml_tpa as tpa
from sbml_tpa.axes.ranges import LogRange, Range
from sbml_tpa.formulas.expression import Symbol, call
from tests.results import built
from tests.results.built import parameters


def test_the_ishigami_function():
    *_, z = parameters(*[Range(-math.pi, math.pi)] * 3)
    sin_x, sin_y = (tpa.Surface(z.box, call("sin", Symbol(k)), {}, "") for k in ("k0", "k1"))
    indices = tpa.sobol(1e6 + sin_x + 7 * sin_y**2 + 0.1 * z**4 * sin_x)
    v1, v2, v13 = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    expected = np.array([[v1, v1 + v13], [v2, v2], [0, v13]]) / (v1 + v2 + v13)
    assert list(indices) == ["first", "total"] and list(indices.index) == ["k0", "k1", "k2"]
    assert indices.values == pytest.approx(expected, abs=1e-6)


def test_a_product_of_ten_parameters_uniform_in_their_logarithms():
    highs = np.arange(2.0, 12.0)
    indices = tpa.sobol(math.prod(parameters(*(LogRange(1, high) for high in highs))))
    means, squares = (highs - 1) / np.log(highs), (highs**2 - 1) / (2 * np.log(highs))
    ratios = squares / means**2
    assert indices["first"].values == pytest.approx((ratios - 1) / (ratios.prod() - 1), abs=1e-4)
    totals = (ratios - 1) * ratios.prod() / ratios / (ratios.prod() - 1)
    assert indices["total"].values == pytest.approx(totals, abs=1e-4)


def test_a_kink():
    x, y = parameters(Range(-1, 1), Range(0, 2))
    assert tpa.sobol(abs(x) + y)["first"].values == pytest.approx([0.2, 0.8], abs=2e-4)


def test_a_statistic_equals_quadrature_of_the_exact_law():
    u, w = np.polynomial.legendre.leggauss(20)
    k1, k3 = (Range(*built.SCHLOGL_BOX[name]).from_unit(u) for name in ("k1", "k3"))
    values, w = built.schlogl_law(k1[:, None], k3=k3)[..., :231].sum(axis=-1), w / 2
    values -= w @ values @ w
    first = np.array([w @ (values @ w) ** 2, (w @ values) ** 2 @ w]) / (w @ values**2 @ w)
    indices = tpa.sobol(built.schlogl().probability({"X": (0, 230)}))
    assert indices.values == pytest.approx(np.column_stack([first, 1 - first[::-1]]), abs=1e-5)


def test_one_parameter_has_it_all():
    assert tpa.sobol(built.poissons(100).mean("X0")).values.tolist() == [[1, 1]]


def test_a_constant_warns():
    with pytest.warns(tpa.ModelWarning, match="mean nothing"):
        assert not tpa.sobol(built.poissons(100).mean("X1")).values.any()


def test_a_pole_warns():
    (x,) = parameters(Range(-1, 2))
    with pytest.warns(tpa.ModelWarning, match="too rough"):
        tpa.sobol(1 / x)


def test_bad_input():
    with pytest.raises(tpa.TpaError, match="not finite"):
        tpa.sobol(np.log(built.schlogl().mean("X") - 250))
    with pytest.raises(tpa.TpaError, match="not a Solution"):
        tpa.sobol(built.schlogl())
    with pytest.raises(tpa.TpaError, match="no varied parameter"):
        tpa.sobol(built.poissons(100).mean("X0").fixed({"k": 5}))
