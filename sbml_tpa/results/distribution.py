"""The stationary distribution at one parameter point, or averaged over extrinsic noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.display import html_table, text_table
from sbml_tpa.errors import TpaError
from sbml_tpa.results import statistics
from sbml_tpa.results.box import Box, as_whole
from sbml_tpa.results.joint import SpeciesJoint
from sbml_tpa.results.marginal import chosen_bins, dense_marginal
from sbml_tpa.results.sampling import sample_counts
from sbml_tpa.results.species import Observable, quantities, quantity
from sbml_tpa.results.tables import MAX_CELLS

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_NO_PARAMETERS = Box((), {})


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(SpeciesJoint):
    """p(x). Name a species "S" for its count, or "[S]" for its concentration."""

    def mean(self, species: str) -> float:
        return self.moment({self._label(species): 1})

    def variance(self, species: str) -> float:
        return self.moment({self._label(species): 2}, central=True)

    def covariance(self, a: str, b: str) -> float:
        first, second = (quantity(self.joint.system, name) for name in (a, b))
        if (first.id, first.unit) == (second.id, second.unit):
            return self.variance(a)
        return self.moment({a: 1, b: 1}, central=True)

    def moment(self, orders: Mapping[str, int], central: bool = False) -> float:
        """E[Π S^order], or E[Π (S − E S)^order] if `central`."""
        return statistics.moment(self.joint, _NO_PARAMETERS, orders, central, self.parameters)()

    def probability(self, bounds: Mapping[str, tuple[float | None, float | None]]) -> float:
        """P(low ≤ S ≤ high for every species named). None leaves an end open."""
        return statistics.probability(self.joint, _NO_PARAMETERS, bounds, self.parameters)()

    def marginal(self, *species: str, bins: Any = None) -> xr.DataArray:
        """The probability of each combination of whole counts; of all species if none is named.

        `bins` is the most cells on each axis: one number, or one for each species. A cell then
        holds a run of counts, and its coordinate is their middle.
        """
        import xarray as xr

        chosen = self._chosen(species)
        cells = chosen_bins(self.joint, chosen, bins)
        coordinates = {
            each.label: self.in_units(each, run.centres)
            for each, run in zip(chosen, cells, strict=True)
        }
        table = dense_marginal(self.joint, chosen, cells)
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
        axes = sample_counts(self.joint, n, rng)
        return pd.DataFrame(
            {
                each.label: sum(
                    (w * axes[name] for name, w in each.weights.items()), np.full(n, each.total)
                )
                for each in self._chosen(())
            }
        )

    def modes(self, *species: str, min_mass: float = 0.01) -> pd.DataFrame:
        """A row for each mode of a marginal of up to three species: its place and its `mass`.

        A peak counts when its basin holds `min_mass`, and its dip is beyond the solve's error.
        """
        from sbml_tpa.results.shape.landscape import mode_table

        return mode_table(self, self._chosen(species), min_mass)

    def ridge(self, a: str, b: str) -> pd.DataFrame:
        """The most likely path in the plane of two species, with the `probability` along it.

        It goes once around a ring, or else from mode to mode, or along the crest of the only one.
        """
        from sbml_tpa.results.shape.landscape import ridge_table

        return ridge_table(self, self._chosen((a, b)))

    def landscape(self, *species: str) -> tuple[list[Floats], Floats]:
        """Coordinates and a dense marginal in which neighbouring cells can be compared."""
        from sbml_tpa.results.shape.landscape import landscape

        return landscape(self, self._chosen(species))

    def plot(self, *species: Any, ax: Any = None, ridge: bool = False) -> Any:
        """The marginal of one, two or three species. `ridge` adds the most likely path to two.

        With none named: the joint distribution of up to two, or the marginal of each of more.
        """
        from sbml_tpa.results.distribution_views import plot

        return plot(self, species, ax, ridge)

    def __repr__(self) -> str:
        return f"{self._title()}\n{text_table(*self._table())}"

    def _repr_html_(self) -> str:
        return html_table(self._title(), *self._table())

    def _title(self) -> str:
        return f"Distribution ({self.setting})" if self.setting else "Distribution"

    def _table(self) -> tuple[list[tuple[str, float, float]], tuple[str, ...]]:
        names = self.joint.system.network.names.titles(self.species)
        rows = [(name, self.mean(name), self.variance(name) ** 0.5) for name in names]
        return rows, ("species", "mean", "standard deviation")

    def _label(self, species: str) -> str:
        return quantity(self.joint.system, species).label

    def _chosen(self, species: tuple[str, ...]) -> list[Observable]:
        return quantities(self.joint.system, species or self.species)
