"""The modes and the ridge of a distribution, in the model's own terms."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deferred import pd
from sbml_tpa.errors import TpaError
from sbml_tpa.network.names import unused
from sbml_tpa.results.box import as_number
from sbml_tpa.results.joint import Joint, SpeciesJoint
from sbml_tpa.results.marginal import Bins, dense_marginal, lattice_period
from sbml_tpa.results.shape.ridge import find_ridge
from sbml_tpa.results.shape.topography import find_modes
from sbml_tpa.results.species import Observable

# Larger marginals are binned, which moves a peak by a few counts where it is hundreds wide.
_CELLS = 2_000_000
# Before that, they are cut where each species' own marginal is below this share of its peak.
_NEGLIGIBLE = 1e-5
# A cut leaves a margin of this share of the counts that it keeps.
_MARGIN = 0.04


def landscape(
    distribution: SpeciesJoint, species: Sequence[Observable], cells: int = _CELLS
) -> tuple[list[Floats], Floats]:
    """The coordinates and the marginal on at most so many cells, without unreachable counts."""
    bins = _landscape_bins(distribution.joint, species, cells)
    pairs = zip(species, bins, strict=True)
    coordinates = [distribution.in_units(each, run.centres) for each, run in pairs]
    return coordinates, even_marginal(distribution.joint, species, bins)


def occupied_counts(joint: Joint, each: Observable, floor: float) -> range:
    """The counts between the outermost that have `floor` times the probability of the peak."""
    support = each.support(joint.bases)
    table = dense_marginal(joint, [each], [Bins.covering(support, len(support))])
    first, last = np.flatnonzero(table >= floor * table.max())[[0, -1]]
    margin = math.ceil(_MARGIN * (last - first))
    return support[max(first - margin, 0) : last + margin + 1]


def fitting_bins(windows: Sequence[range], cells: int) -> list[Bins]:
    """The finest bins over these counts that make at most so many cells."""
    most = max(map(len, windows))
    while math.prod(min(most, len(window)) for window in windows) > cells:
        most = most * 9 // 10
    return [Bins.covering(window, most) for window in windows]


def even_marginal(joint: Joint, species: Sequence[Observable], bins: Sequence[Bins]) -> Floats:
    """`dense_marginal`, averaged over the pattern where reactions reach only a chequerboard."""
    table = dense_marginal(joint, species, bins)
    if (period := lattice_period(joint, species)) > 1:
        table = np.maximum(ndimage.uniform_filter(table, period, mode="nearest"), 0)
        table /= table.sum()
    return table


def _landscape_bins(joint: Joint, species: Sequence[Observable], cells: int) -> list[Bins]:
    windows = [each.support(joint.bases) for each in species]
    if math.prod(map(len, windows)) > cells:
        windows = [occupied_counts(joint, each, _NEGLIGIBLE) for each in species]
    return fitting_bins(windows, cells)


def mode_table(
    distribution: SpeciesJoint, species: Sequence[Observable], min_mass: float
) -> pd.DataFrame:
    if not 0 <= as_number(min_mass, "min_mass") <= 1:
        raise TpaError(f"min_mass is a probability, so it must lie from 0 to 1, not {min_mass}.")
    free = independent_species(species)
    if len(free) > 3:
        raise TpaError("Modes are sought in marginals of up to three species. Name those.")
    if not free:
        return _table(distribution, species, [], np.zeros((0, 1)), "mass", np.ones(1))
    coordinates, table = landscape(distribution, free)
    modes = find_modes(table, min_mass=min_mass, error=distribution.error)
    indices = np.array([mode.index for mode in modes], dtype=int).reshape(-1, len(free))
    masses = np.array([mode.mass for mode in modes])
    return _table(distribution, species, free, _places(coordinates, indices), "mass", masses)


def ridge_table(distribution: SpeciesJoint, species: Sequence[Observable]) -> pd.DataFrame:
    if len(independent_species(species)) < 2:
        raise TpaError(
            f"{species[0].label} and {species[1].label} do not vary independently, so their "
            "distribution lies on a line and has no ridge. Choose another pair."
        )
    coordinates, table = landscape(distribution, species)
    path = find_ridge(table, error=distribution.error)
    if (path[0] == path[-1]).all() and _runs_backwards(distribution, species, coordinates, path):
        path = path[::-1]
    # A cell may hold several counts; the table gives the probability of one.
    members = math.prod(run.members for run in _landscape_bins(distribution.joint, species, _CELLS))
    heights = table[tuple(path.T)] / members
    places = _places(coordinates, path)
    return _table(distribution, species, species, places, "probability", heights)


def _runs_backwards(
    distribution: SpeciesJoint,
    species: Sequence[Observable],
    coordinates: Sequence[Floats],
    path: Integers,
) -> bool:
    """Whether the loop goes against the mean drift, where the two species fix the state."""
    system = distribution.joint.system
    if len(system.species) != 2:
        return False
    forms = _forms(species, system.species)
    places = _places(coordinates, path)
    counts = [
        place * each.constant_scale(distribution.parameters) - each.total
        for each, place in zip(species, places, strict=True)
    ]
    states = np.rint(np.linalg.solve(forms, counts)).T
    values = {**system.values, **distribution.parameters}
    drift = system.propensities(states, values) @ system.changes
    # The sign of the angular momentum about the loop's centre, of the drift and of the path.
    x, y = (states - states.mean(axis=0))[:-1].T
    turning = [np.nansum(x * v[:, 1] - y * v[:, 0]) for v in (drift[:-1], np.diff(states, axis=0))]
    return bool(turning[0] * turning[1] < 0)


def _places(coordinates: Sequence[Floats], indices: Integers) -> list[Floats]:
    return [values[index] for values, index in zip(coordinates, indices.T, strict=True)]


def _forms(species: Sequence[Observable], axes: Sequence[str]) -> Floats:
    rows = [[each.weights.get(axis, 0) for axis in axes] for each in species]
    return np.array(rows, dtype=float).reshape(len(species), len(axes))


def _axes(species: Sequence[Observable]) -> list[str]:
    return sorted({axis for each in species for axis in each.weights})


def independent_species(species: Sequence[Observable]) -> list[Observable]:
    """Those that conservation laws do not fix, given the ones before them."""
    free: list[Observable] = []
    for each in species:
        forms = _forms([*free, each], _axes(species))
        if each.weights and np.linalg.matrix_rank(forms) > len(free):
            free.append(each)
    return free


def _table(
    distribution: SpeciesJoint,
    species: Sequence[Observable],
    free: Sequence[Observable],
    places: Sequence[Floats] | Floats,
    name: str,
    values: Floats,
) -> pd.DataFrame:
    """A column for each species, the others following from the free ones, and one of `values`."""
    known = {each.label: place for each, place in zip(free, places, strict=True)}
    sums = [known[s.label] * s.constant_scale(distribution.parameters) - s.total for s in free]
    axes = _axes(species)
    states = np.linalg.pinv(_forms(free, axes)) @ np.reshape(sums, (len(free), len(values)))
    columns = {
        each.label: known[each.label]
        if each.label in known
        else distribution.in_units(each, np.round(each.total + form @ states, 6))
        for each, form in zip(species, _forms(species, axes), strict=True)
    }
    return pd.DataFrame({**columns, unused(name, columns): values})
