"""Queries go by an axis's role, so they work in a parameter basis other than Chebyshev's."""

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.axes.parameters import ParameterBasis
from sbml_tpa.axes.ranges import Range
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.results.likelihood import point_probabilities
from tests.results import built


class Monomials(ParameterBasis):
    @property
    def unit_nodes(self):
        return np.linspace(-1, 1, self.size)

    @property
    def to_coefficients(self):
        return np.linalg.inv(self.values(self.nodes))

    @property
    def differentiation(self):
        return np.diag(np.arange(1.0, self.size), 1)

    def values(self, parameter):
        return self.to_unit(parameter)[..., None] ** np.arange(self.size)


def test_a_poisson_law_in_monomials():
    axes = [LatticeBasis("X", 0, 40), Monomials("k", Range(4, 6), 10)]
    network = tpa.load("=> X; k; X => ; X; k = 5")
    solution = built.tabulated(network, axes, lambda k, X: stats.poisson.pmf(X, k))
    assert solution.at(k=4.3).variance("X") == pytest.approx(4.3, rel=1e-5)
    assert solution.mean("X").derivative("k")(k=5.5) == pytest.approx(1, rel=1e-5)
    # ∂p/∂k = (x/k − 1) p
    counts = np.arange(41)
    p = stats.poisson.pmf(counts, 5)
    expected = np.linalg.norm((counts - 5) * p) / np.linalg.norm(p)
    assert tpa.sensitivity(solution, "k")() == pytest.approx(expected, rel=1e-5)
    found = point_probabilities(solution.joint, {"X": np.array([3, 7])})({"k": [4.3, 5.9]})
    assert found == pytest.approx(stats.poisson.pmf([3, 7], [[4.3], [5.9]]), rel=1e-5)
