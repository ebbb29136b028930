"""What every discretisation of dp/dt = A(k) p offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from sbml_tpa.arrays import Floats
from sbml_tpa.formulas.expression import symbols
from sbml_tpa.linalg.pattern import Pattern
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.region import Region


class Generator(Pattern, ABC):
    """M dc/dt = A(k) c for the coefficients c on a region, where A is a sum over reactions."""

    system: System
    region: Region

    @abstractmethod
    def entries(
        self,
        values: Mapping[str, float],
        reactions: Sequence[int] | None = None,
        by: str | None = None,
    ) -> Floats:
        """The entries of A at parameter `values`, from the given reactions (default: all).

        With `by`, they are those of the derivative with respect to that parameter.
        """

    def slope(self, values: Mapping[str, float], name: str) -> sparse.csc_array:
        """k ∂A/∂k for the parameter `name`."""
        reactions = [j for j, law in enumerate(self.system.laws) if name in symbols(law)]
        entries = self.entries(values, reactions, name) if reactions else np.zeros(len(self.rows))
        return self.matrix({**self.system.values, **values}[name] * entries)

    @property
    @abstractmethod
    def mass(self) -> Floats:
        """The entries of M."""
