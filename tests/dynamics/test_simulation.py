"""Gillespie simulation against formulas, and its interpreter against NumPy."""

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.dynamics import simulation_kernel
from sbml_tpa.dynamics.simulation import FusedProgram, simulate
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import Call, Number, Symbol, evaluate
from sbml_tpa.formulas.operations import OPERATIONS
from sbml_tpa.formulas.tape import Tape
from sbml_tpa.network.reduction import reduce_network

BIRTH_AND_DEATH = "=> X; k; X => ; X; k = 10; X = 0"


def system_of(source, *varied):
    return reduce_network(tpa.load(source), varied)


def test_birth_and_death_give_a_poisson_law_at_the_values_passed():
    path = simulate(system_of(BIRTH_AND_DEATH, "k"), {"k": 4}, duration=2e5)
    found = np.bincount(path.counts[:, 0], minlength=30) / len(path.counts)
    assert np.abs(found - stats.poisson.pmf(np.arange(30), 4)).sum() < 0.015
    assert path.times[-1] == pytest.approx(2e5)
    assert path.events == pytest.approx(8 * 2e5, rel=0.01)


def test_the_clock_gives_the_known_autocorrelation_when_only_events_are_set():
    path = simulate(system_of(BIRTH_AND_DEATH), events=2_000_000, samples=400_000)
    x = path.counts[:, 0]
    assert path.events == 2_000_000 and 200_000 <= len(x) <= 400_000
    assert np.corrcoef(x[:-2], x[2:])[0, 1] == pytest.approx(np.exp(-2 * path.interval), abs=0.01)


def test_gene_expression_has_the_exact_covariance():
    system = system_of(tpa.example("gene_expression"))
    counts = simulate(system, events=20_000_000).counts[1000:]
    assert counts.mean(axis=0) == pytest.approx([100, 2000], rel=0.01)
    assert np.cov(counts.T) == pytest.approx(np.array([[100, 571.4], [571.4, 13428.6]]), rel=0.1)


def test_a_seed_repeats_and_another_differs():
    system = system_of(BIRTH_AND_DEATH)
    first, again, other = (simulate(system, duration=50, seed=s).counts for s in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


def test_a_path_that_dies_out_stays_where_it_stopped():
    path = simulate(system_of("X => ; X; X = 5"), duration=100, samples=11, start=[7])
    assert path.stopped and path.events == 7
    assert path.counts[:, 0].tolist() == [7] + [0] * 10


def test_a_law_that_is_not_finite_is_named():
    with pytest.raises(ModelError, match="NaN or infinite at X = 3"):
        simulate(system_of("=> X; 1/(3 - X)^2; X => ; 0.001*X; X = 0"), duration=1e4)


def test_a_simulation_needs_an_end():
    with pytest.raises(ValueError, match="duration"):
        simulate(system_of(BIRTH_AND_DEATH))


@pytest.mark.parametrize("op", OPERATIONS)
@pytest.mark.parametrize("point", [(0.3, 2.0, 0.0), (2.0, 0.0, 5.0), (-7.0, 3.0, 3.0), (2, 2, 1)])
def test_every_operation_agrees_with_numpy(op, point):
    arguments = (Symbol("a"), Symbol("b"), Call("*", (Number(2), Symbol("c"))))
    law = Call(op, arguments[: OPERATIONS[op].arity])
    code = FusedProgram(("a", "b", "c"))
    cell = code.cell(law)
    program = simulation_kernel.encode(code.lines)
    memory = np.array([*point, *code.memory[3:]], dtype=float)
    simulation_kernel.execute(program, 0, len(program), memory)
    expected = float(evaluate(law, dict(zip("abc", point, strict=True))))
    assert memory[cell] == pytest.approx(expected, nan_ok=True)
    (taped,) = Tape("abc", [law])(np.array(point, dtype=float))
    assert taped == pytest.approx(expected, nan_ok=True)
