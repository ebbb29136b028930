import pickle

import numpy as np
import pandas as pd
import pytest

import sbml_tpa as tpa
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.ranges import LogRange, Range
from sbml_tpa.tt.rounding import from_full
from sbml_tpa.tt.train import TensorTrain
from tests.results import built


def mean_b(a=1.0, b=2.0):
    return 6 / (1 / a + 1 + 1 / b)


A, B = np.linspace(0.8, 1.4, 5), np.linspace(1, 3, 5)


@pytest.mark.parametrize(
    "values",
    [
        {"a": A},
        {"a": A, "b": B},
        {"a": A[:, None], "b": B},
        {"b": B[:, None], "a": A[:3]},
        dict(zip("ab", np.meshgrid(A, B), strict=True)),
        {"a": np.add.outer(A, A) / 2, "b": B},
        {"a": np.ones(3), "b": np.full((2, 1), 2.0)},
        {"a": np.ones((1, 1))},
        {"a": np.empty(0)},
        {"a": np.linspace(0.8, 1.4, 1201)[:, None], "b": np.linspace(1, 3, 2001)},
        {"a": np.linspace(0.8, 1.4, 10_001), "b": np.linspace(3, 1, 10_001)},
    ],
)
def test_a_surface_broadcasts(values):
    result, expected = built.mixed().mean("B")(**values), mean_b(**values)
    assert result.shape == expected.shape
    np.testing.assert_allclose(result, expected, rtol=1e-6)


@pytest.mark.parametrize("sizes", [(30,), (9, 14), (12, 1, 7), (20, 12, 9, 5), (4, 5, 3, 4, 6)])
def test_many_scattered_points_agree_with_chebyshev_sums(sizes):
    rng, names = np.random.default_rng(0), "abcde"[: len(sizes)]
    axes = [
        ChebyshevBasis(name, Range(-1, 1), size) for name, size in zip(names, sizes, strict=True)
    ]
    points, surfaces, sums = rng.uniform(-1, 1, (len(sizes), 20_000)), [], []
    for decay in (0.2, 0.6):
        table = rng.normal(size=sizes) * decay ** np.indices(sizes).sum(axis=0)
        train = from_full(table, 1e-15)
        surfaces.append(tpa.Surface.from_train(axes, train, dict.fromkeys(names, 0), "f"))
        table = table[..., None]
        for u in points[:, ::50]:
            table = np.polynomial.chebyshev.chebval(u, table, tensor=False)
        sums.append(table)
    found = (surfaces[0] * surfaces[1])(dict(zip(names, points, strict=True)))
    assert found[::50] == pytest.approx(sums[0] * sums[1], abs=1e-7)


def test_it_takes_tables_and_returns_plain_numbers():
    surface = built.mixed().mean("B")
    assert type(surface(a=1)) is float
    assert surface(pd.DataFrame({"a": A}), b=3) == pytest.approx(mean_b(A, 3))
    assert surface(pd.Series({"a": 1.2, "b": 1.0})) == pytest.approx(mean_b(1.2, 1))
    assert pickle.loads(pickle.dumps(surface))(b=B) == pytest.approx(mean_b(b=B))


def test_arithmetic_keeps_exact_derivatives():
    solution = built.mixed()
    mean = solution.mean("B")
    fano = solution.variance("B") / mean
    assert fano(a=A) == pytest.approx(1 - mean_b(A) / 6, rel=1e-6)
    combined = np.log(2 * mean**2) - np.sqrt(mean) + sum(fano for _ in range(150)) * 0
    m = mean_b(b=B)
    assert combined(b=B) == pytest.approx(np.log(2 * m**2) - np.sqrt(m), abs=1e-6)
    slope = (2 / m - 0.5 / np.sqrt(m)) * m**2 / 6 / B**2
    assert combined.derivative("b")(b=B) == pytest.approx(slope, rel=1e-4)
    curvature = -12 / (1.5 * A + 1) ** 3 * 1.5
    assert mean.derivative("a").derivative("a")(a=A) == pytest.approx(curvature, rel=1e-3)


def test_tables_are_labelled():
    surface = built.mixed().mean("B")
    grid = surface.to_xarray(5)
    assert dict(grid.sizes) == {"a": 5, "b": 5, "c": 5} and grid.name == "mean(B)"
    assert grid.b.values == pytest.approx(np.geomspace(1, 3, 5))
    assert abs(grid - mean_b(grid.a, grid.b)).max() < 1e-5
    table = surface.to_namedarray(4, at={"c": 2})
    assert type(table).__name__ == "NamedArray" and table.shape == (16, 3)
    assert table["mean(B)"] == pytest.approx(mean_b(table["a"], table["b"]))


def test_notebook_tables_keep_text_as_text():
    solution = built.mixed()
    assert "parameter b" in repr(solution) and "logarithmic" in solution._repr_html_()
    assert "2.4" in repr(solution.at()) and "<table>" in solution.at()._repr_html_()
    html = solution.mean("A").labelled("<script>")._repr_html_()
    assert "<script>" not in html and "&lt;script&gt;" in html


def test_surfaces_of_different_boxes_do_not_combine():
    with pytest.raises(tpa.TpaError, match="k3"):
        built.schlogl().mean("X") - built.schlogl(k3=(2300, 2600)).mean("X")


@pytest.mark.parametrize("shape", [(40,), (30, 1, 25), (9, 33, 12, 5, 2)])
def test_very_many_points_get_the_values_of_the_series(shape):
    random = np.random.default_rng(0)
    ranks = [1, *[4] * (len(shape) - 1), 1]
    train = TensorTrain(
        random.normal(size=(ranks[i], n, ranks[i + 1])) for i, n in enumerate(shape)
    )
    axes = [ChebyshevBasis(f"k{i}", LogRange(1, 9), n) for i, n in enumerate(shape)]
    points = np.clip(random.uniform(0.9, 9.1, (len(shape), 150_000)), 1, 9)
    surface = tpa.Surface.from_train(axes, train, {axis.name: 1 for axis in axes}, "series")
    found = surface({axis.name: k for axis, k in zip(axes, points, strict=True)})[::50]
    expected = train.evaluate([axis.values(k[::50]) for axis, k in zip(axes, points, strict=True)])
    assert np.abs(found - expected).max() < 1e-9 * np.abs(expected).max()
