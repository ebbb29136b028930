import numpy as np

from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.operators.region import OUTSIDE_BOX, OUTSIDE_REGION, Region


def test_neighbours_are_those_of_a_search_state_by_state():
    random = np.random.default_rng(0)
    bases = (LatticeBasis("X", 0, 3), LatticeBasis("Y", 0, 6), LatticeBasis("Z", 0, 1))
    source, target = (Region(bases, random.random((4, 7, 2)) < 0.6) for _ in range(2))
    moves = np.vstack([random.integers(-2, 3, (20, 3)), [10**9, 0, 0]])
    numbers = dict.fromkeys(np.ndindex(4, 7, 2), OUTSIDE_REGION)
    numbers |= {tuple(index): number for number, index in enumerate(target.indices)}
    expected = [
        [numbers.get(tuple(i + move), OUTSIDE_BOX) for move in moves] for i in source.indices
    ]
    assert source.neighbours(moves, target).tolist() == expected
