"""An axis of a solution: a name, a role and a basis."""

from typing import TypeAlias

from sbml_tpa.axes.parameters import ParameterBasis
from sbml_tpa.axes.species import SpeciesBasis

# A test such as `axis.role is Role.SPECIES` tells the two apart, for the type checker too.
Axis: TypeAlias = SpeciesBasis | ParameterBasis
