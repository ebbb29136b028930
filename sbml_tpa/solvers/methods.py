"""The list of methods. Of two that cost the same, the earlier one runs first."""

from sbml_tpa.solvers.amen.method import Amen
from sbml_tpa.solvers.direct.method import Direct
from sbml_tpa.solvers.inverse_iteration.method import InverseIteration
from sbml_tpa.solvers.method import Method
from sbml_tpa.solvers.simulation.method import Simulation
from sbml_tpa.solvers.tube.method import Tube
from sbml_tpa.solvers.wide.method import WideAmen, WideDirect

METHODS: tuple[type[Method], ...] = (
    Direct,
    Tube,
    Amen,
    InverseIteration,
    WideDirect,
    WideAmen,
    Simulation,
)
