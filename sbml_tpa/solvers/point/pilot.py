"""A first box and mask from short simulations, where a solve on the whole box costs too much.

The simulations only place the functions. The solve then grows the space where they fell short.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from sbml_tpa.dynamics.pilot import run_pilot
from sbml_tpa.errors import TpaError
from sbml_tpa.operators.space import THICK_AXES, SiteMask, Space
from sbml_tpa.solvers.point.adapt import may_shrink
from sbml_tpa.solvers.point.solver import SolverSettings

# Below this cost, a solve is quicker than loading the simulator.
WORTH_FLOPS = 5e9
# Up to this cost the lattice is taken, as splines fail where probability gathers at a wall.
LATTICE_FLOPS = 2.5e11
MOST_AXES = 7
# Paths are marked on a grid of about this many cells.
GRID_CELLS = 300_000
# The margin around the paths, in standard deviations of counting noise at their highest count.
MARGIN = 0.5


def around_pilots(space: Space, setting: SolverSettings) -> Space:
    """The space around simulated paths, or `space` itself where that would not help."""
    axes = len(space.low)
    if not (THICK_AXES <= axes <= MOST_AXES and may_shrink(space, setting)):
        return space
    if space.rough_flops < WORTH_FLOPS:
        return space
    events, states = 4_000_000 // len(setting.samples), 1_000_000 // len(setting.samples)
    run = partial(run_pilot, space.support.system, burn_in=states // 10)
    try:
        paths = np.vstack([run(k, events, states).counts for k in setting.samples])
    except TpaError:
        return space
    low, high = paths.min(axis=0), paths.max(axis=0)
    if not ((setting.centres >= low - 1) & (setting.centres <= high + 1)).all():
        return space  # the paths have not reached the attractor
    margin = np.maximum(MARGIN * np.sqrt(high), np.abs(space.support.system.changes).max(axis=0))
    space = space.boxed(low - 1.5 * margin, high + 1.5 * margin)
    counts = np.minimum(space.high - space.low + 1, math.ceil(GRID_CELLS ** (1 / axes)))
    sites = tuple(map(np.linspace, space.low, space.high, counts))
    gaps = np.maximum(space.high - space.low, 1) / np.maximum(counts - 1, 1)
    unvisited = np.ones(counts, dtype=bool)
    cells = tuple(np.round((paths - space.low) / gaps).astype(int).T)
    unvisited[cells] = False
    # In units of the margin, so that the mask is round; a cell's own width always counts.
    marks = ndimage.distance_transform_edt(unvisited, np.minimum(gaps / margin, 1)) <= 1.5
    labels = ndimage.label(marks)[0]
    visits = np.bincount(labels[cells])
    if visits.max() < 0.999 * len(paths):
        return space
    space = replace(space, mask=SiteMask(sites, labels == visits.argmax()))
    affordable = space.as_lattice().rough_flops * len(setting.samples) <= LATTICE_FLOPS
    return space.as_lattice() if affordable and space.equation == "cme" else space
