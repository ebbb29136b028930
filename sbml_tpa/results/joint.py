"""A train of coefficients with named axes, and the sums over species that every query is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.axis import Axis
from sbml_tpa.axes.parameters import ParameterBasis
from sbml_tpa.axes.role import Role
from sbml_tpa.axes.species import SpeciesBasis
from sbml_tpa.network.reduction import System
from sbml_tpa.results.species import Observable, quantities, quantity
from sbml_tpa.tt.train import TensorTrain

# Takes the carry (a, states, r) and a core (r, n, r') to the next carry (a, states', r').
Step: TypeAlias = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Joint:
    """p(x | k), or a marginal of it, as coefficients. It sums to one only within the error."""

    system: System
    axes: tuple[Axis, ...]
    train: TensorTrain

    @cached_property
    def bases(self) -> dict[str, SpeciesBasis]:
        """The species axes, in the train's order."""
        return {axis.name: axis for axis in self.axes if axis.role is Role.SPECIES}

    @property
    def parameter_axes(self) -> tuple[ParameterBasis, ...]:
        return tuple(axis for axis in self.axes if axis.role is Role.PARAMETER)

    def observable(self, label: str) -> Observable:
        return quantity(self.system, label)

    def place(self, name: str) -> int:
        return [axis.name for axis in self.axes].index(name)

    def contract(self, vectors: Mapping[str, Floats]) -> Joint:
        """Sum the named axes against their vectors. With no axis left, the sum is one."""
        rest = self.train.contract({self.place(name): v for name, v in vectors.items()})
        axes = tuple(axis for axis in self.axes if axis.name not in vectors)
        return Joint(self.system, axes, rest if isinstance(rest, TensorTrain) else TensorTrain(()))

    def marginal(self, names: Iterable[str]) -> Joint:
        """Sum over the species axes that are not named. The parameter axes stay."""
        kept = set(names)
        return self.contract({n: b.integrals for n, b in self.bases.items() if n not in kept})

    def at(self, values: Mapping[str, float]) -> Joint:
        """Hold these parameters still."""
        axes = [axis for axis in self.parameter_axes if axis.name in values]
        return self.contract({axis.name: axis.values(values[axis.name]) for axis in axes})

    def mass(self) -> TensorTrain | float:
        """Σ_x p(x | k), as a train over the parameters."""
        return self.train.contract({self.place(n): b.integrals for n, b in self.bases.items()})

    def sweep(
        self, steps: Mapping[str, Step], split: Callable[[Floats], tuple] = np.linalg.qr
    ) -> tuple[list[Floats], int]:
        """Sum over the axes in `steps` with weights that tie them to one another.

        A carry (a, states, r) moves from left to right, where `states` holds what the weights
        of later axes need to know of earlier ones. Other axes are kept; where states are open,
        `split` factors a matrix into the kept core and the next carry.

        Returns the cores of the kept axes, with the last step's carry among them as an axis of
        outcomes, and that axis's place.
        """
        cores: list[Floats] = []
        carry = np.ones((1, 1, 1))
        end = max((self.place(name) + 1 for name in steps), default=0)
        for axis, core in zip(self.axes[:end], self.train.cores, strict=False):
            if axis.name in steps:
                carry = steps[axis.name](carry, core)
            elif carry.shape[1] == 1:
                cores.append(np.tensordot(carry[:, 0], core, 1))
                carry = np.eye(core.shape[2])[:, None]
            else:
                merged = np.tensordot(carry, core, 1).transpose(0, 2, 1, 3)
                kept, rest = split(merged.reshape(len(carry) * axis.size, -1))
                cores.append(kept.reshape(len(carry), axis.size, -1))
                carry = rest.reshape(len(rest), -1, core.shape[2])
        return [*cores, carry, *self.train.cores[end:]], len(cores)

    def weighted_sum(self, steps: Mapping[str, Step], outcomes: Floats) -> TensorTrain | float:
        """`sweep`, with a weight for each outcome."""
        cores, place = self.sweep(steps)
        return TensorTrain(cores).contract({place: outcomes})


@dataclass(frozen=True, eq=False)
class SpeciesJoint:
    """A Joint with no parameter axis left, at these `parameters`, with the solve's L1 `error`."""

    joint: Joint
    parameters: Mapping[str, float]
    error: float

    def in_units(self, each: Observable, counts: Floats) -> Floats:
        """Counts as they are, or as concentrations if that is what was asked for."""
        scale = each.constant_scale(self.parameters)
        return counts if scale == 1 else counts / scale


def projected(system: System, names: Sequence[str]) -> System:
    """The system as these species see it: they are its axes, and it has no others.

    It serves to look them up in a Joint of their own. Its laws mean nothing.
    """
    species = quantities(system, names)
    forms = np.array([[each.weights.get(axis, 0) for each in species] for axis in system.species])
    return replace(
        system,
        species=tuple(names),
        initial=system.initial @ forms + [each.total for each in species],
        changes=system.changes @ forms,
        dependents={},
        limits=(None,) * len(names),
    )


def paired(rows: Floats) -> Step:
    """The step in which state m contracts the axis with `rows[m]`."""

    def step(carry: Floats, core: Floats) -> Floats:
        matrices = np.tensordot(rows, core, (1, 1))
        return (carry.transpose(1, 0, 2) @ matrices).transpose(1, 0, 2)

    return step
