"""A Distribution as a picture."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.time import TIME_AXIS
from sbml_tpa.dynamics.ode import shared_ode
from sbml_tpa.dynamics.steady_states import steady_states
from sbml_tpa.errors import TpaError
from sbml_tpa.network.reduction import System
from sbml_tpa.plots import comparison, distributions
from sbml_tpa.plots.style import names_and_axes
from sbml_tpa.results.course.views import noise_over_time
from sbml_tpa.results.joint import SpeciesJoint
from sbml_tpa.results.shape.landscape import (
    even_marginal,
    fitting_bins,
    independent_species,
    occupied_counts,
    ridge_table,
)
from sbml_tpa.results.species import Observable, quantities, species_of

# Cells in a picture of one, two and three species: about what a printed figure resolves.
_CELLS = {1: 4000, 2: 400**2, 3: 48**3}
# A picture ends where the marginal has fallen to this share of its peak, plus a margin.
_VISIBLE = 1e-3
# The ridge runs from cell to cell. It is drawn smoothed over this share of its length.
_SMOOTHING = 0.02


Part = Callable[[Sequence[str]], tuple[SpeciesJoint, list[Observable]]]


def plot(
    system: System,
    part: Part,
    title: str,
    arguments: Sequence[Any],
    ax: Any,
    ridge: bool,
    compared: str | None = None,
    layout: Any = None,
) -> Any:
    """`part` gives a train that holds the named species. With the name of its equation as
    `compared`, the ODE and the linear noise are drawn over it: at rest, or at the time held."""
    named, ax = names_and_axes(arguments, ax)
    species = quantities(system, named or system.network.names.titles(species_of(system)))
    if ridge and len(species) != 2:
        raise TpaError("A ridge lies in the plane of two species. Name two.")
    if compared and not named and len(system.species) == 1:
        species = quantities(system, system.network.names.titles(system.species))
    if compared and not (
        len(species) == 1 or len(independent_species(species)) == len(species) == 2
    ):
        raise TpaError("The ODE is compared on one species, or on two independent ones. Name them.")
    if len(species) > 3 or (
        not (named or compared) and len(species) > min(2, max(1, len(system.species)))
    ):
        views = [visible_marginal(*part([each.label])) for each in species]
        cells = [
            distributions.MarginalAxis(each.label, view[0].centres)
            for each, (view, _) in zip(species, views, strict=True)
        ]
        unit = " or ".join(sorted({each.unit for each in species}))
        return distributions.draw_each(ax, cells, [table for _, table in views], unit, title)
    distribution, species = part([each.label for each in species])
    cells, table = visible_marginal(distribution, species)
    if len(species) == 1 and compared:
        step = species[0].support(distribution.joint.bases).step
        width = float(distribution.in_units(species[0], np.array(step)))
        ax = distributions.draw_one(ax, cells[0], table, title)
        return comparison.over_one(
            ax, compared, _linear_noise(layout, distribution, species), width
        )
    if len(species) == 1:
        return distributions.draw_one(ax, cells[0], table, title)
    if len(species) == 3:
        return distributions.draw_three(ax, cells, table, title)
    path = ridge_table(distribution, species).to_numpy()[:, :2] if ridge else None
    ax = distributions.draw_two(ax, cells, table, title)
    if path is not None:
        distributions.draw_path(ax, _smoothed(path))
    if compared:
        comparison.over_two(ax, _linear_noise(layout, distribution, species))
    return ax


def _linear_noise(
    layout: Any, distribution: SpeciesJoint, species: Sequence[Observable]
) -> list[comparison.Rest]:
    """At each steady state of the ODE, in the units of the species. Unstable ones have no noise."""
    system = layout.system
    values = {k: distribution.parameters[k] for k in system.varied}
    own = quantities(system, [each.label for each in species])
    scales = np.array([each.constant_scale(distribution.parameters) for each in own])
    forms = np.array([[each.weights.get(axis, 0) for axis in system.species] for each in own])
    forms, totals = forms / scales[:, None], [each.total for each in own] / scales
    if TIME_AXIS in layout.held and TIME_AXIS not in system.varied:
        (means,), (covariance,) = noise_over_time(layout)(layout.held, forms)
        return [comparison.Rest(totals + means, covariance)]
    ode = shared_ode(system)
    return [
        comparison.Rest(
            totals + forms @ state.counts,
            forms @ ode.linear_noise(state.counts, values) @ forms.T if state.stable else None,
        )
        for state in steady_states(ode, values)
    ]


def visible_marginal(
    distribution: SpeciesJoint, species: Sequence[Observable], most: int | None = None
) -> tuple[list[distributions.MarginalAxis], Floats]:
    """The visible part of the marginal, as the probability of one combination of counts."""
    windows = [occupied_counts(distribution.joint, each, _VISIBLE) for each in species]
    bins = fitting_bins(windows, most or _CELLS[len(species)])
    table = even_marginal(distribution.joint, species, bins)
    cells = [
        distributions.MarginalAxis(
            f"{each.label} ({each.unit})", distribution.in_units(each, run.centres)
        )
        for each, run in zip(species, bins, strict=True)
    ]
    return cells, table / np.prod([run.members for run in bins])


def _smoothed(path: Floats) -> Floats:
    width = max(_SMOOTHING * len(path), 1)
    if len(path) > 1 and (path[0] == path[-1]).all():
        loop = ndimage.gaussian_filter1d(path[:-1], width / 2, axis=0, mode="wrap")
        return np.vstack([loop, loop[:1]])
    return ndimage.gaussian_filter1d(path.astype(float), width, axis=0, mode="nearest")
