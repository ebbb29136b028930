"""A number as a function of the varied parameters."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ParameterBasis
from sbml_tpa.axes.ranges import Range
from sbml_tpa.deferred import xr
from sbml_tpa.display import html_table, show, show_values
from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.derivative import derivative
from sbml_tpa.formulas.expression import (
    Expression,
    Number,
    Symbol,
    add,
    call,
    divide,
    evaluate,
    multiply,
    substitute,
    symbols,
)
from sbml_tpa.results.box import Box, as_dict, single_values
from sbml_tpa.results.surfaces import views
from sbml_tpa.results.surfaces.arithmetic import Arithmetic
from sbml_tpa.results.surfaces.recipe import Recipe, combined
from sbml_tpa.results.surfaces.terms import CHUNK, Points, Polynomial, Term, evaluate_terms
from sbml_tpa.tt.train import TensorTrain

# The values of all terms that are held at once: 32 MiB.
_TERM_VALUES = 1 << 22


@dataclass(frozen=True, eq=False, repr=False)
class Surface(Arithmetic):
    """A statistic over the parameter box. Call it like `Solution.at`, with numbers or arrays.

    Surfaces combine by arithmetic and by `np.log`, `np.exp` and `np.sqrt`, and keep their exact
    derivatives: each is a `formula` in the parameters and in `terms`, which are tensor trains
    of coefficients. Differences below `resolution` may be the solve's error.
    """

    box: Box
    formula: Expression
    terms: Mapping[str, Term]
    label: str
    resolution: float = 0.0
    caveat: str = ""
    recipe: Recipe | None = None

    @classmethod
    def from_train(
        cls,
        axes: Sequence[ParameterBasis],
        train: TensorTrain | float,
        defaults: Mapping[str, float],
        label: str,
    ) -> Surface:
        """The polynomial with these coefficients. `defaults` has the model's values."""
        term = Polynomial(tuple(axes), train) if isinstance(train, TensorTrain) else train
        return cls.from_term(Box(tuple(axes), dict(defaults)), term, label)

    @classmethod
    def from_term(cls, box: Box, term: Term | float, label: str = "") -> Surface:
        if isinstance(term, float | int):
            return cls(box, Number(float(term)), {}, label)
        symbol = f"#{uuid.uuid4().hex}"
        return cls(box, Symbol(symbol), {symbol: term}, label)

    @classmethod
    def of_parameter(cls, box: Box, name: str) -> Surface:
        """The parameter itself."""
        return cls(box, Symbol(box.axis(name).name), {}, name)

    @classmethod
    def of_unit_slope(cls, box: Box, name: str) -> Surface:
        """du/dk, where u from -1 to 1 is the place of the parameter k in its range."""
        name, span = box.axis(name).name, box.smooth_axis(name).range
        slope = Number(float(span.unit_slope(1.0)))
        return cls(box, divide(slope, Symbol(name)) if span.log else slope, {}, "")

    @classmethod
    def total(cls, parts: Sequence[Surface]) -> Surface:
        """The sum of many Surfaces, at the cost of one addition."""
        return parts[0]._combine(add, "sum", parts)

    @property
    def parameters(self) -> dict[str, Range]:
        """The range of each parameter."""
        return self.box.aliases.indexable(self.box.ranges)

    def __call__(self, mapping: Any = None, /, **values: Any) -> Any:
        """A float, or an array if any value is one. What is left out takes the model's value."""
        given = self.box.complete({**as_dict(mapping), **values})
        try:
            shape = np.broadcast_shapes(*(value.shape for value in given.values()))
        except ValueError:
            shapes = show_values({name: v.shape for name, v in given.items() if v.ndim})
            raise TpaError(f"These shapes do not broadcast together: {shapes}.") from None
        if 0 in shape:
            return np.empty(shape)
        points = Points({name: _collapsed(value, len(shape)) for name, value in given.items()})
        if points.is_grid:
            result = self._on_grid(points)
        else:
            result = np.concatenate([self._at(part) for part in points.chunks(self._chunk())])
        return (
            np.broadcast_to(result.reshape(points.shape), shape).copy() if shape else result.item()
        )

    def derivative(self, name: str) -> Surface:
        """The exact partial derivative with respect to a parameter."""
        label, name = f"d({self.label})/d{name}", self.box.axis(name).name
        slope = Surface.of_unit_slope(self.box, name).formula
        parts = [derivative(self.formula, name)]
        terms = dict(self.terms)
        for symbol, term in self.terms.items():
            outer = derivative(self.formula, symbol)
            for index, derived in enumerate(term.derivative(name)):
                terms[key := f"{symbol}'{name}'{index}"] = derived
                parts.append(multiply(outer, slope, Symbol(key)))
        return replace(_pruned(self.box, add(*parts), terms, label), caveat=self.caveat)

    def fixed(self, mapping: Any) -> Surface:
        """The Surface of the other parameters, with these held still."""
        values = single_values(self.box.checked(mapping))
        replacements: dict[str, Expression | float] = dict(values)
        terms: dict[str, Term] = {}
        for symbol, term in self.terms.items():
            held = Surface.from_term(self.box, term.fixed(values))
            replacements[symbol] = held.formula
            terms.update(held.terms)
        formula = substitute(self.formula, replacements)
        rest = _pruned(self.box.without(values), formula, terms, self.label)
        return replace(rest, resolution=self.resolution, caveat=self.caveat)

    def clipped(self, low: float, high: float | None = None) -> Surface:
        """Kept within limits that only an error could take it beyond."""
        formula = call("max", self.formula, low)
        formula = formula if high is None else call("min", formula, high)
        return replace(self, formula=formula, recipe=None)

    def labelled(self, label: str) -> Surface:
        """The same Surface under another name, for its tables and plots."""
        return replace(self, label=label)

    def to_xarray(self, n: int = 64, *, at: Any = None) -> xr.DataArray:
        """The values on a grid of `n` points across each range that `at` does not hold still."""
        rest = self.fixed(at)
        return views.to_xarray(rest, rest.box, self.label, n)

    def to_namedarray(self, n: int | None = None, *, at: Any = None) -> Any:
        """RoadRunner's NamedArray: a row for each grid point, the parameters, then the value.

        `n` is 64, or as many fewer as keep the table within a million rows.
        """
        rest = self.fixed(at)
        return views.to_namedarray(rest, rest.box, self.label, n)

    def plot(self, *parameters: Any, ax: Any = None, at: Any = None) -> Any:
        """A curve over one parameter, a map over two, or one curve for each of more.

        Those not named are held at their values in `at`, or else at the model's.
        """
        return views.plot(self.fixed, self.box, self._caption, parameters, ax, at)

    def __float__(self) -> float:
        """The value at the model's values."""
        return float(self())

    def __repr__(self) -> str:
        point = self.box.typical()
        where = f" at {show_values(self.box.aliases.titled(point))}" if point else ""
        caveat = f"; {self.caveat}" if self.caveat else ""
        return f"<Surface {show(self.label)}: {show(self(point))}{where}{caveat}>"

    def _repr_html_(self) -> str:
        point = self.box.typical()
        rows = [(name, span.low, span.high, point[name]) for name, span in self.parameters.items()]
        header = ("parameter", "low", "high", "at") if rows else ()
        return html_table(
            f"Surface {self.label} = {show(self(point))}", rows, header, filter(None, [self.caveat])
        )

    @property
    def _caption(self) -> str:
        return f"{self.label} ({self.caveat})" if self.caveat else self.label

    @property
    def _most_points(self) -> int:
        return max(CHUNK, _TERM_VALUES // max(4, len(self.terms)))

    def _on_grid(self, points: Points) -> Floats:
        """A large grid is taken in halves, as each term and each operation makes a copy of it."""
        if math.prod(points.shape) <= self._most_points:
            return self._at(points)
        dimension = int(np.argmax(points.shape))
        return np.concatenate([self._on_grid(half) for half in points.halves(dimension)], dimension)

    def _chunk(self) -> int:
        """Scattered points to take at a time. Polynomials are the faster, the more they get."""
        polynomial = all(isinstance(term, Polynomial) for term in self.terms.values())
        return self._most_points if polynomial else CHUNK

    def _at(self, points: Points) -> Floats:
        values = evaluate_terms(self.terms, points)
        return np.broadcast_to(evaluate(self.formula, {**points.values, **values}), points.shape)

    def _combine(
        self, build: Callable[..., Expression], template: str, operands: Sequence[Any]
    ) -> Any:
        terms: dict[str, Term] = {}
        box, formulas, labels = self.box, [], []
        for operand in operands:
            if isinstance(operand, Surface):
                box = box if operand.box is box else box.union(operand.box)
                terms.update(operand.terms)
                formulas.append(operand.formula)
                labels.append(f"({operand.label})" if " " in operand.label else operand.label)
            elif isinstance(operand, Real) and not math.isnan(operand):
                formulas.append(Number(float(operand)))
                labels.append(show(operand))
            else:
                return NotImplemented
        caveat = max(operand.caveat for operand in operands if isinstance(operand, Surface))
        pairs = zip(operands, formulas, strict=True)
        recipe = combined(build, [x.recipe if isinstance(x, Surface) else e for x, e in pairs])
        whole = _pruned(box, build(*formulas), terms, template.format(*labels))
        return replace(whole, caveat=caveat, recipe=recipe)


def checked_surface(given: Any, function: str) -> Surface:
    """The user's argument to a function that takes a Surface, or a TpaError."""
    if not isinstance(given, Surface):
        raise TpaError(
            f"{function} takes a Surface, such as solution.mean('X'), not a {type(given).__name__}."
        )
    return given


def _pruned(box: Box, formula: Expression, terms: Mapping[str, Term], label: str) -> Surface:
    used = symbols(formula)
    return Surface(box, formula, {key: term for key, term in terms.items() if key in used}, label)


def _collapsed(value: Floats, ndim: int) -> Floats:
    """With `ndim` dimensions, of length one where it is constant, so that a mesh is a grid."""
    value = value.reshape((1,) * (ndim - value.ndim) + value.shape)
    for dimension in range(ndim):
        first = value.take([0], dimension)
        if (value == first).all():
            value = first
    return value
