"""p(x | k) over a whole parameter box."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sbml_tpa.adapters.network import Network, as_network
from sbml_tpa.adapters.ttpy import export_tensor
from sbml_tpa.axes.axis import Axis
from sbml_tpa.axes.ranges import Range
from sbml_tpa.display import html_table, show, text_table
from sbml_tpa.errors import TpaError
from sbml_tpa.network.reduction import System
from sbml_tpa.results import statistics
from sbml_tpa.results.archive import MALFORMED, damaged, read_archive
from sbml_tpa.results.box import Box, as_dict
from sbml_tpa.results.distribution import Distribution
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.noise import averaged
from sbml_tpa.results.report import Report
from sbml_tpa.results.species import quantity, species_of
from sbml_tpa.results.storage import read_parts, write_parts
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.tt.train import TensorTrain


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The stationary distribution for every parameter value in a box, as one tensor train.

    `axes` has a basis for each core of `train`, species and parameters in any order. The
    coefficients are normalised only within the error, so each query normalises for itself.
    Name a species "S" for its count, or "[S]" for its concentration.
    """

    system: System
    axes: tuple[Axis, ...]
    train: TensorTrain
    report: Report
    equation: str = "cme"
    surviving: bool = False

    def __post_init__(self) -> None:
        names = sorted(axis.name for axis in self.axes)
        if names != sorted((*self.system.species, *self.system.varied)):
            raise ValueError(f"the axes {names} are not the system's species and parameters")
        if self.train.shape != tuple(axis.size for axis in self.axes):
            raise ValueError(f"a train of shape {self.train.shape} does not fit the axes")

    @property
    def network(self) -> Network:
        return as_network(self.system.network)

    @property
    def species(self) -> tuple[str, ...]:
        return species_of(self.system)

    @property
    def parameters(self) -> dict[str, Range]:
        """The range of each varied parameter."""
        return self.box.aliases.indexable(self.box.ranges)

    @cached_property
    def joint(self) -> Joint:
        return Joint(self.system, self.axes, self.train)

    @cached_property
    def box(self) -> Box:
        axes = {axis.name: axis for axis in self.joint.parameter_axes}
        varied = tuple(axes[name] for name in self.system.varied)
        return Box(varied, dict(self.system.values), self.system.network.names)

    def at(self, mapping: Any = None, /, **values: float) -> Distribution:
        """The distribution at one point. Parameters left out take the model's values."""
        point = self.box.point({**as_dict(mapping), **values})
        return Distribution(
            self.joint.at(point), self.box.aliases.indexable(point), self.report.error
        )

    def mean(self, species: str) -> Surface:
        return self.moment({quantity(self.system, species).label: 1})

    def variance(self, species: str) -> Surface:
        return self.moment({quantity(self.system, species).label: 2}, central=True)

    def moment(self, orders: Mapping[str, int], central: bool = False) -> Surface:
        """E[Π S^order], or E[Π (S − E S)^order] if `central`."""
        surface = statistics.moment(self.joint, self.box, orders, central, {})
        return replace(surface, resolution=self.report.error * abs(surface(self.box.typical())) / 2)

    def probability(self, bounds: Mapping[str, tuple[float | None, float | None]]) -> Surface:
        """P(low ≤ S ≤ high for every species named). None leaves an end open."""
        surface = statistics.probability(self.joint, self.box, bounds, {})
        return replace(surface, resolution=self.report.error / 2)

    def average(self, noise: Any) -> Distribution:
        """The distribution under extrinsic noise: ∫ p(x | k) q(k) dk.

        `noise` maps each parameter to a number, a `scipy.stats` distribution, or a list of those
        that are equally likely. For correlated noise it is a DataFrame of samples. Noise outside
        the box is left out with a warning, and refused when that is most of it.
        """
        joint, held = averaged(self.joint, self.box, noise)
        noisy = tuple(name for name in self.box.names if name not in held)
        return Distribution(joint, held, self.report.error, noisy)

    def plot(self, *species: Any, ax: Any = None, at: Any = None, ridge: bool = False) -> Any:
        """`Distribution.plot` at the model's values, or at those in `at`."""
        return self.at(self.box.typical(at)).plot(*species, ax=ax, ridge=ridge)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `read_solution` reads. A failure leaves an older file whole."""
        write_parts(path, self.joint, self.report, self.equation, self.surviving)

    def to_ttpy(self) -> Any:
        """The coefficients as a `tt.vector`. `from_ttpy` is the way back."""
        return export_tensor(self.train)

    def __repr__(self) -> str:
        return f"{self._title()}\n{text_table(self._rows())}"

    def _repr_html_(self) -> str:
        return html_table(self._title(), self._rows(), notes=self.report.notes)

    def _title(self) -> str:
        name = {"cme": "master equation", "cfpe": "Fokker-Planck equation"}[self.equation]
        return f"Solution of the {name}{', given survival' if self.surviving else ''}"

    def _rows(self) -> list[tuple[str, object]]:
        rows = self.report.rows()
        for name, span in self.box.aliases.titled(self.parameters).items():
            scale = ", logarithmic" if span.log else ""
            rows.append((f"parameter {name}", f"{show(span.low)} to {show(span.high)}{scale}"))
        for name in self.box.aliases.titles(self.species):
            counts = quantity(self.system, name).support(self.joint.bases)
            rows.append((f"species {name}", f"{counts.start} to {counts.stop - 1}"))
        return rows


def build_solution(
    system: System,
    axes: Sequence[Axis],
    train: TensorTrain,
    *,
    error: float,
    method: str,
    seconds: float,
    notes: Iterable[str] = (),
    equation: str = "cme",
    surviving: bool = False,
) -> Solution:
    """A Solution, with the report's ranks and storage taken from the train."""
    report = Report(float(error), method, train.ranks, train.storage, float(seconds), tuple(notes))
    return Solution(system, tuple(axes), train, report, equation, surviving)


def read_solution(path: str | os.PathLike[str]) -> Solution:
    """The Solution that `Solution.save` wrote, with its model. Nothing in the file is executed."""
    header, arrays = read_archive(path)
    try:
        return Solution(*read_parts(header, arrays))
    except (TpaError, *MALFORMED) as error:
        raise damaged(path, error) from error
