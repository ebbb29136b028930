"""The stationary distribution at one parameter point, or averaged over extrinsic noise."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.display import html_table, show_values, text_table
from sbml_tpa.errors import TpaError
from sbml_tpa.results.box import as_whole
from sbml_tpa.results.joint import SpeciesJoint
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.layouts.tails import warn_of_tails
from sbml_tpa.results.marginal import chosen_bins, dense_marginal
from sbml_tpa.results.report import EQUATIONS
from sbml_tpa.results.species import Observable, quantities, quantity, species_of
from sbml_tpa.results.tables import MAX_CELLS

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """p(x). Name a species "S" for its count, or "[S]" for its concentration.

    `parameters` has the value of each varied parameter, except the `noisy` ones that it is an
    average over. `error` is the solve's estimated L1 error. A `caveat` shows in every title.
    """

    layout: Layout
    parameters: Mapping[str, float]
    error: float
    noisy: tuple[str, ...] = ()
    caveat: str = ""
    equation: str = "cme"

    @property
    def species(self) -> tuple[str, ...]:
        return species_of(self.layout.system)

    @property
    def setting(self) -> str:
        """The parameter values in words."""
        noise = f"noise in {', '.join(self.noisy)}" if self.noisy else ""
        equation = "linear noise" * (self.equation == "lna")
        values = show_values(self.layout.system.network.names.titled(self.parameters))
        return "; ".join(filter(None, [equation, values, noise, self.caveat]))

    def part(
        self, labels: Sequence[str], shape: bool = True
    ) -> tuple[SpeciesJoint, list[Observable]]:
        """A train that holds these species (by default all), and what each is in it.

        It serves to look at their `shape`, or else to sum over.
        """
        labels = [each.label for each in quantities(self.layout.system, labels or self.species)]
        joint = self.layout.shape_of(labels) if shape else self.layout.joint_of(labels)
        return SpeciesJoint(joint, self.parameters, self.error), list(map(joint.observable, labels))

    def mean(self, species: str) -> float:
        return self.moment({self._label(species): 1})

    def variance(self, species: str) -> float:
        return self.moment({self._label(species): 2}, central=True)

    def std(self, species: str) -> float:
        """The standard deviation."""
        return self.variance(species) ** 0.5

    def fano(self, species: str) -> float:
        """The variance over the mean, which is 1 for a Poisson law. NaN if the mean is zero."""
        return self.variance(species) / (self.mean(species) or math.nan)

    def cv(self, species: str) -> float:
        """The coefficient of variation: the standard deviation over the mean."""
        return self.std(species) / (self.mean(species) or math.nan)

    def covariance(self, a: str, b: str) -> float:
        first, second = (quantity(self.layout.system, name) for name in (a, b))
        if (first.id, first.unit) == (second.id, second.unit):
            return self.variance(a)
        return self.moment({a: 1, b: 1}, central=True)

    def moment(self, orders: Mapping[str, int], central: bool = False) -> float:
        """E[Π S^order], or E[Π (S − E S)^order] if `central`."""
        warn_of_tails(self.layout, orders, central, self.error)
        return self.layout.moment(orders, central)()

    def probability(self, bounds: Mapping[str, tuple[float | None, float | None]] | str) -> float:
        """P(low ≤ S ≤ high for every species named). None leaves an end open.

        A region can also be a formula, such as "U > 2*V".
        """
        return self.layout.probability(bounds)()

    def marginal(self, *species: str, bins: Any = None) -> xr.DataArray:
        """The probability of each combination of whole counts; of all species if none is named.

        `bins` is the most cells on each axis: one number, or one for each species. A cell then
        holds a run of counts, and its coordinate is their middle.
        """
        import xarray as xr

        part, chosen = self.part(species, shape=False)
        cells = chosen_bins(part.joint, chosen, bins)
        coordinates = {
            each.label: part.in_units(each, run.centres)
            for each, run in zip(chosen, cells, strict=True)
        }
        table = dense_marginal(part.joint, chosen, cells)
        return xr.DataArray(table, coords=coordinates, dims=tuple(coordinates), name="probability")

    def sample(self, n: int, seed: Any = None) -> pd.DataFrame:
        """The counts of `n` independent cells, one row each."""
        import pandas as pd

        n = as_whole(n, "The number of samples", least=0)
        if n * len(self.species) > 4 * MAX_CELLS:
            raise TpaError(f"{n:,} samples are too many to hold. Draw them in batches.")
        try:
            rng = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise TpaError(f"The seed must be a whole number from 0 on, not {seed!r}.") from None
        system, axes = self.layout.draw(n, rng)
        return pd.DataFrame(
            {
                each.label: sum(
                    (w * axes[name] for name, w in each.weights.items()), np.full(n, each.total)
                )
                for each in quantities(system, self.species)
            }
        )

    def modes(self, *species: str, min_mass: float = 0.01) -> pd.DataFrame:
        """A row for each mode of a marginal of up to three species: its place and its `mass`.

        A peak counts when its basin holds `min_mass`, and its dip is beyond the solve's error.
        """
        from sbml_tpa.results.shape.landscape import mode_table

        return mode_table(*self.part(species), min_mass)

    def ridge(self, a: str, b: str) -> pd.DataFrame:
        """The most likely path in the plane of two species, with the `probability` along it.

        It goes once around a ring, or else from mode to mode, or along the crest of the only one.
        """
        from sbml_tpa.results.shape.landscape import ridge_table

        return ridge_table(*self.part((a, b)))

    def landscape(self, *species: str) -> tuple[list[Floats], Floats]:
        """Coordinates and a dense marginal in which neighbouring cells can be compared."""
        from sbml_tpa.results.shape.landscape import landscape

        return landscape(*self.part(species))

    def plot(
        self, *species: Any, ax: Any = None, ridge: bool = False, compare: bool = False
    ) -> Any:
        """The marginal of one, two or three species. `ridge` adds the most likely path to two.

        With none named: the joint distribution of up to two, or the marginal of each of more.
        `compare` adds the ODE's stable steady states, and the linear noise about each.
        """
        from sbml_tpa.results.distribution_views import plot

        if compare and self.noisy:
            raise TpaError("The ODE is compared at one parameter point, not with an average.")
        compared = EQUATIONS[self.equation] if compare else None
        return plot(
            self.layout.system, self.part, self.setting, species, ax, ridge, compared, self.layout
        )

    def __repr__(self) -> str:
        return f"{self._title()}\n{text_table(*self._table())}"

    def _repr_html_(self) -> str:
        return html_table(self._title(), *self._table())

    def _title(self) -> str:
        return f"Distribution ({self.setting})" if self.setting else "Distribution"

    def _table(self) -> tuple[list[tuple[str, float, float]], tuple[str, ...]]:
        names = self.layout.system.network.names.titles(self.species)
        rows = [(name, self.mean(name), self.std(name)) for name in names]
        return rows, ("species", "mean", "standard deviation")

    def _label(self, species: str) -> str:
        return quantity(self.layout.system, species).label
