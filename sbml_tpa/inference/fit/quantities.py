"""What is profiled: formulas of the free parameters, with their gradients in the cube."""

from collections.abc import Sequence

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.formulas.derivative import derivative
from sbml_tpa.formulas.expression import Expression, call, evaluate, symbols
from sbml_tpa.formulas.tape import Tape
from sbml_tpa.inference.free_parameters import FreeParameters


class Quantities:
    """Formulas of the free parameters. One that is positive over decades goes by its logarithm."""

    def __init__(self, space: FreeParameters, formulas: Sequence[Expression]) -> None:
        self.space, self.formulas = space, list(formulas)
        samples = space.values(np.clip(1.5 * space.scatter(6), -1, 1))
        self.logs = np.array(
            [
                any(space.ranges[name].log for name in symbols(e))
                and bool((evaluate(e, samples) > 0).all())
                for e in formulas
            ]
        )
        scaled = [call("ln", e) if log else e for e, log in zip(formulas, self.logs, strict=True)]
        terms = [x for e in scaled for x in (e, *(derivative(e, name) for name in space.names))]
        self._tape = Tape(space.names, terms)

    def __call__(self, units: Floats, which: Integers) -> tuple[Floats, Floats]:
        """The place (n,) of formula `which[i]` at `units[i]`, and its gradient (n, d)."""
        values = self.space.vector(units)
        table = np.empty((len(self.formulas), 1 + self.space.size, len(units)))
        for row, term in zip(
            table.reshape(-1, len(units)), self._tape(list(values.T)), strict=True
        ):
            row[:] = term
        own = np.nan_to_num(table[which, :, np.arange(len(units))])
        return own[:, 0], own[:, 1:] * values * self.space.log_slopes(units)

    def values(self, places: Floats, which: Integers) -> Floats:
        with np.errstate(over="ignore"):
            return np.where(self.logs[which], np.exp(places), places)
