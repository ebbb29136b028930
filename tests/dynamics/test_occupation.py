"""Long paths in machine code, and by the interpreter where a program is too long for that."""

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.dynamics import occupation_kernel as kernel
from sbml_tpa.dynamics.native import MOST_LAWS, machine_code
from sbml_tpa.dynamics.occupation import Simulator
from sbml_tpa.dynamics.simulation import assemble
from sbml_tpa.network.reduction import reduce_network

LAWS = [
    "3*X/(2 + X^2.5) + X*X",
    "exp(-X/4) + ln(X + 1) + abs(X - 3) + floor(X/2)",
    "piecewise(2, X > 2 && X <= 5, 3, X == 0, 0.5)",
    "max(X, 2) + sin(X)",
    "4 - X",
]


def test_machine_code_has_the_laws_values():
    text = "; ".join(f"=> X; {law}" for law in LAWS) + "; X => ; X^4; X = 0"
    system = reduce_network(tpa.load(text, split=dict.fromkeys(["_J0", "_J1", "_J4"], False)))
    program, starts, outputs, memory = assemble(system, {})
    step, sums = machine_code(program, starts, outputs).ctypes, np.empty(len(outputs))
    pointers = [each.ctypes.data_as(step.argtypes[0]) for each in (memory, sums)]
    for x in range(8):
        total = step(*pointers, min(x, 1))  # the first part starts, and the second makes an X
        right = np.cumsum(system.propensities([x]).clip(0))
        assert [*sums, total] == pytest.approx([*right, right[-1]], rel=1e-13)


@pytest.mark.parametrize("size", [1, MOST_LAWS])
def test_the_time_at_each_count_is_poisson(size):
    text = "; ".join(f"=> X{i}; {3 if i == 0 else 1e-6}; X{i} => ; X{i}" for i in range(size))
    system = reduce_network(tpa.load(text))
    assert (machine_code(*assemble(system, {})[:3]) is None) == (size > 1)
    first, zero = np.eye(1, size, dtype=int), np.zeros(1, dtype=int)
    stretch = Simulator(system, {}, first, zero, zero + 1).run(
        system.initial, 60_000, zero, 64, [0]
    )
    counts = kernel.first_offsets(stretch.cells)
    assert np.abs(stretch.times - stats.poisson.pmf(counts, 3)).sum() < 0.04


def test_bins_rise_and_are_single_counts_near_the_origin():
    edges = kernel.first_offsets(np.arange(2 * kernel.HALF))
    widths = np.diff(edges)
    assert (widths[np.abs(edges[:-1]) < 2 * kernel.OCTAVE] == 1).all()
    assert (widths > 0).all() and (widths <= 1 + np.abs(edges[:-1]) / kernel.OCTAVE).all()
