"""Measured values that are no counts, such as fluorescence, and their noise."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.display import Display, Tabulated
from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.derivative import derivative
from sbml_tpa.formulas.expression import (
    Expression,
    Number,
    Symbol,
    call,
    divide,
    evaluate,
    multiply,
    symbols,
)
from sbml_tpa.formulas.parser import parse
from sbml_tpa.network.names import suggestion
from sbml_tpa.network.network import ReactionNetwork


@dataclass(frozen=True, repr=False)
class Normal(Tabulated):
    """A measured value is `mean` plus Gaussian noise with the standard deviation `sigma`.

    Both are numbers, or formulas of species, parameters and names of their own, as in
    `Normal("gain*P + background", "sigma")`.
    """

    mean: str | float
    sigma: str | float

    def __post_init__(self) -> None:
        _check_arguments(self)

    def _display(self) -> Display:
        return "Normal noise", list(vars(self).items()), (), ()


@dataclass(frozen=True, repr=False)
class LogNormal(Tabulated):
    """A measured value is `median` times exp(`sigma` · Z), where Z is standard Gaussian.

    Both are numbers or formulas, as for `Normal`.
    """

    median: str | float
    sigma: str | float

    def __post_init__(self) -> None:
        _check_arguments(self)

    def _display(self) -> Display:
        return "Log-normal noise", list(vars(self).items()), (), ()


@dataclass(frozen=True, eq=False)
class Readout:
    """A value, or with `log` its logarithm, is Gaussian about `centre` with the deviation `width`.

    The formulas are in the counts of `species`, and in parameters.
    """

    centre: Expression
    width: Expression
    log: bool
    species: tuple[str, ...]
    # Half of ln 2π.
    CONSTANT: ClassVar[float] = math.log(2 * math.pi) / 2

    @property
    def parameters(self) -> frozenset[str]:
        return (symbols(self.centre) | symbols(self.width)) - set(self.species)

    def expanded(self, network: ReactionNetwork, free: tuple[str, ...]) -> "Readout":
        """With none of the model's parameters left but the `free` ones."""
        centre, width = (network.expand(e, free) for e in (self.centre, self.width))
        return replace(self, centre=centre, width=width)

    def scaled(self, measured: Floats) -> Floats:
        return np.log(measured) if self.log else measured

    def moments(self, point: Mapping[str, Any], size: int) -> tuple[Floats, Floats, Floats]:
        """The centre and width in `size` states, and which of them can give a value at all."""
        centre, width = (
            np.broadcast_to(evaluate(e, point), size) for e in (self.centre, self.width)
        )
        valid = np.isfinite(centre) & (width > 0) & np.isfinite(width)
        return np.where(valid, centre, 0), np.where(valid, width, 1), valid

    def slopes(self, name: str) -> tuple[Expression, Expression]:
        """k ∂/∂k of the centre and of the width, over the width."""
        first, second = (
            divide(multiply(Symbol(name), derivative(e, name)), self.width)
            for e in (self.centre, self.width)
        )
        return first, second


def read_observe(
    network: ReactionNetwork, observe: Any, given: Collection[str]
) -> dict[str, Readout]:
    """Check `observe`. Names that are not the model's must be among those `given`."""
    if observe is None:
        return {}
    if not isinstance(observe, Mapping) or not all(
        isinstance(noise, Normal | LogNormal) for noise in observe.values()
    ):
        raise TpaError(
            'observe must map columns to their noise, as in {"GFP": Normal("gain*P", "sigma")}, '
            f"not {observe!r:.60}."
        )
    counted = (*network.species, *network.observables)
    known = (*counted, *network.parameters, *given)

    def resolve(text: str) -> Expression:
        name = network.names.id_of(text.strip("[] "), known)
        if name not in known:
            raise TpaError(
                f"observe uses {name!r}, which the model does not have.{suggestion(name, known)} "
                "If it is a name of its own, give its range in vary= or its value in at=."
            )
        if not text.startswith("["):
            return Symbol(name)
        sums = network.observables
        return divide(
            Symbol(name), sums[name][1] if name in sums else network.counts_per_concentration(name)
        )

    readings = {}
    for column, noise in observe.items():
        centre, width = (
            parse(each, resolve) if isinstance(each, str) else Number(each)
            for each in vars(noise).values()
        )
        species = tuple(name for name in counted if name in symbols(centre) | symbols(width))
        if not species:
            raise TpaError(f"observe ties {column!r} to no species. Name one in its formula.")
        log = isinstance(noise, LogNormal)
        readings[str(column)] = Readout(call("ln", centre) if log else centre, width, log, species)
    return readings


def _check_arguments(noise: Normal | LogNormal) -> None:
    for name, given in vars(noise).items():
        what = f"The {name} of {type(noise).__name__}"
        if isinstance(given, str):
            parse(given)
        elif not isinstance(given, Real) or not math.isfinite(given):
            raise TpaError(f"{what} must be a formula or a number, not {given!r:.60}.")
        elif name == "sigma" and not float(given) > 0:
            raise TpaError(f"{what} is {given}. It must be above zero.")
