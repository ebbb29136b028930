import numpy as np
from numpy.polynomial import legendre

from sbml_tpa.axes.polynomials import orthonormal_polynomials


def test_a_gauss_rule_gives_legendre_polynomials_also_where_the_weight_is_zero():
    nodes, weight = legendre.leggauss(12)
    points = np.append(nodes, 0.3)
    expected = legendre.legvander(points, 9) * np.sqrt(np.arange(10) + 0.5)
    found = orthonormal_polynomials(points, np.append(weight, 0), 10)
    np.testing.assert_allclose(found, expected, atol=1e-12)
