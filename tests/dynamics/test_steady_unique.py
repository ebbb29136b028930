"""Which networks are known to have one steady state without a search."""

import pytest

import sbml_tpa as tpa
from sbml_tpa.dynamics.steady_unique import is_linear_in_stages
from sbml_tpa.network.reduction import reduce_network


@pytest.mark.parametrize(
    ("name", "expected"),
    [("chain", True), ("cascade", True), ("schlogl", False), ("triple_repressor", False)],
)
def test_only_nonlinear_feedback_calls_for_a_search(name, expected):
    assert is_linear_in_stages(reduce_network(tpa.load(tpa.example(name)), [])) == expected


def test_a_switch_downstream_of_a_linear_stage_is_searched():
    network = tpa.load(
        "=> S; 5\nS => ; S\n=> A; 8*S/(1 + B^3)\nA => ; A\n=> B; 8*S/(1 + A^3)\nB => ; B\n"
        "S = 0; A = 0; B = 0"
    )
    assert not is_linear_in_stages(reduce_network(network, []))
