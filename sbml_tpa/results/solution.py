"""p(x | k) over a whole parameter box."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbml_tpa.adapters.network import Network, as_network
from sbml_tpa.adapters.ttpy import export_tensor
from sbml_tpa.axes.axis import Axis
from sbml_tpa.axes.ranges import Range, Values
from sbml_tpa.axes.time import TIME_AXIS
from sbml_tpa.display import html_table, show, show_values, text_table
from sbml_tpa.errors import TpaError
from sbml_tpa.network.reduction import System
from sbml_tpa.plots.style import names_and_axes
from sbml_tpa.results.box import Box, as_dict
from sbml_tpa.results.distribution import Distribution
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.layouts.mixture import averaged
from sbml_tpa.results.layouts.tails import warn_of_tails
from sbml_tpa.results.noise import read_noise
from sbml_tpa.results.report import EQUATIONS, Report
from sbml_tpa.results.species import quantities, quantity, species_of
from sbml_tpa.results.storage import write_parts
from sbml_tpa.results.surfaces.recipe import Recipe
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.tt.train import TensorTrain


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The distribution for every parameter value in a box: at rest, or for every time too.

    Name a species "S" for its count, or "[S]" for its concentration.
    """

    layout: Layout
    report: Report
    equation: str = "cme"
    surviving: bool = False

    @property
    def system(self) -> System:
        return self.layout.system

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

    @property
    def box(self) -> Box:
        return self.layout.box

    @property
    def joint(self) -> Joint:
        """The whole as one train. A solution that is not held so has to be solved for it."""
        return self.layout.joint_of(self.system.species)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.joint.axes

    @property
    def train(self) -> TensorTrain:
        return self.joint.train

    def at(self, mapping: Any = None, /, **values: float) -> Distribution:
        """The distribution at one point. Parameters left out take the model's values."""
        point = self.box.point({**as_dict(mapping), **values})
        shown, report = self.box.aliases.indexable(point), self.report
        return Distribution(
            self.layout.at(point), shown, report.error, (), report.caveat, self.equation
        )

    def chosen(self, at: Any = None) -> tuple["Solution", dict[str, Any]]:
        """The solution at one of the listed `Values` of each such axis, and the rest of `at`."""
        given, names = self.box.by_id(at), [axis.name for axis in self.box.listed]
        if not names:
            return self, given
        listed = self.box.without(set(self.box.names) - set(names))
        point = listed.point({name: given.pop(name) for name in names if name in given})
        return replace(self, layout=self.layout.at(point)), given

    def mean(self, species: str) -> Surface:
        return self.moment({self._label(species): 1})

    def variance(self, species: str) -> Surface:
        return self.moment({self._label(species): 2}, central=True)

    def std(self, species: str) -> Surface:
        """The standard deviation."""
        return self._relative(self.variance(species) ** 0.5, f"std({species})")

    def fano(self, species: str) -> Surface:
        """The variance over the mean, which is 1 for a Poisson law."""
        return self._relative(self.variance(species) / self.mean(species), f"fano({species})")

    def cv(self, species: str) -> Surface:
        """The coefficient of variation: the standard deviation over the mean."""
        return self._relative(self.std(species) / self.mean(species), f"cv({species})")

    def covariance(self, a: str, b: str) -> Surface:
        first, second = (quantity(self.system, name) for name in (a, b))
        if (first.id, first.unit) == (second.id, second.unit):
            return self.variance(a)
        return self.moment({a: 1, b: 1}, central=True)

    def moment(self, orders: Mapping[str, int], central: bool = False) -> Surface:
        """E[Π S^order], or E[Π (S − E S)^order] if `central`.

        Above the second order it warns if the solution's error may move it by more than 10%.
        """
        surface = self.layout.moment(orders, central)
        surface = replace(surface, recipe=Recipe.of(self, as_dict(orders), central))
        warn_of_tails(self.layout, orders, central, self.report.error)
        return self._relative(surface, surface.label)

    def probability(self, bounds: Mapping[str, tuple[float | None, float | None]] | str) -> Surface:
        """P(low ≤ S ≤ high for every species named). None leaves an end open.

        A region can also be a formula, such as "U > 2*V".
        """
        surface = self.layout.probability(bounds)
        return replace(surface, resolution=self.report.error / 2, caveat=self.report.caveat)

    def average(self, noise: Any) -> Distribution:
        """The distribution under extrinsic noise: ∫ p(x | k) q(k) dk.

        `noise` maps each parameter to a number, a `scipy.stats` distribution, or a list of those
        that are equally likely. For correlated noise it is a DataFrame of samples. Noise outside
        the box is left out with a warning, and refused when that is most of it.
        """
        inside, held = read_noise(self.box, noise)
        noisy = tuple(name for name in self.box.names if name not in held)
        layout = averaged(self.layout.at(held), inside, self.report.error)
        return Distribution(
            layout, held, self.report.error, noisy, self.report.caveat, self.equation
        )

    def plot(
        self,
        *species: Any,
        ax: Any = None,
        at: Any = None,
        ridge: bool = False,
        compare: bool = False,
    ) -> Any:
        """`Distribution.plot` at the model's values, or at those in `at`.

        Over time it is each species' mean in a band of quantiles, beside the ODE, unless `at` has
        a time. `plot("X", "time")` is a heat map of the marginal of X.
        """
        if self.box.has_time and TIME_AXIS not in self.box.by_id(at):
            from sbml_tpa.results.course import views

            if ridge:
                raise TpaError('A ridge lies at one time. Choose it, as in at={"time": 1}.')
            point = {k: x for k, x in self.box.typical(at).items() if k != TIME_AXIS}
            title = "; ".join(
                filter(None, [show_values(self.box.aliases.titled(point)), self.report.caveat])
            )
            return views.plot(self.layout.at(point), *names_and_axes(species, ax), title or None)
        return self.at(self.box.typical(at)).plot(*species, ax=ax, ridge=ridge, compare=compare)

    def require_rest(self, analysis: str) -> None:
        if self.box.has_time:
            raise TpaError(
                f"{analysis} is about the distribution at rest, and this solution is a time "
                "course. Solve without time= for it."
            )

    def explore(self, *species: str, at: Any = None) -> Any:
        """Sliders for the parameters in a notebook, over the marginals of these species, or of all.

        They start at the model's values, or at those in `at`. It needs `ipywidgets`.
        """
        from sbml_tpa.results.explore import explore

        names = species or self.box.aliases.titles(self.species)
        return explore(self.at, self.box, [s.label for s in quantities(self.system, names)], at)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `read_solution` reads. A failure leaves an older file whole."""
        write_parts(path, self.layout, self.report, self.equation, self.surviving)

    def to_ttpy(self) -> Any:
        """The coefficients as a `tt.vector`. `from_ttpy` is the way back."""
        return export_tensor(self.train)

    def __repr__(self) -> str:
        return f"{self._title()}\n{text_table(self._rows())}"

    def _repr_html_(self) -> str:
        return html_table(self._title(), self._rows(), notes=self.report.notes)

    def _label(self, species: str) -> str:
        return quantity(self.system, species).label

    def _relative(self, surface: Surface, label: str) -> Surface:
        """With a resolution in proportion to its size."""
        size = np.nan_to_num(abs(surface(self.box.typical())), posinf=0.0)
        resolution, caveat = self.report.error * size / 2, self.report.caveat
        return replace(surface, label=label, resolution=resolution, caveat=caveat)

    def _title(self) -> str:
        kind = "Time course" if self.box.has_time else "Solution"
        words = [f"{kind} of the {EQUATIONS[self.equation]}", "given survival" * self.surviving]
        return ", ".join(filter(None, [*words, self.report.caveat]))

    def _rows(self) -> list[tuple[str, object]]:
        rows = self.report.rows()
        for name, span in self.box.aliases.titled(self.parameters).items():
            scale = ", logarithmic" if span.log else ""
            ends = f"{show(span.low)} to {show(span.high)}{scale}"
            is_time = self.box.has_time and name == TIME_AXIS
            rows.append(
                (
                    name if is_time else f"parameter {name}",
                    span.text if isinstance(span, Values) else ends,
                )
            )
        for name in self.box.aliases.titles(self.species):
            counts = self.layout.support(quantity(self.system, name))
            rows.append((f"species {name}", f"{counts.start} to {counts.stop - 1}"))
        return rows
