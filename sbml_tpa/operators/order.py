"""The order of the axes in a train. Ranks grow with what reacts across each bond."""

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.formulas.expression import symbols
from sbml_tpa.network.reduction import System

# Moving one axis at a time costs d⁴, so longer trains keep the spectral order.
MOST_AXES_TO_POLISH = 24


def order_axes(system: System) -> list[str]:
    """Species that react together side by side, and each parameter amid the species it acts on."""
    touched = [
        {name for name, change in zip(system.species, changes, strict=True) if change}
        | symbols(law)
        for law, changes in zip(system.laws, system.changes, strict=True)
    ]
    coupling = np.zeros((len(system.species),) * 2)
    for names in touched:
        members = np.array([name in names for name in system.species])
        coupling += np.outer(members, members) / max(members.sum() - 1, 1)
    # Several reactions between two species correlate them little more than one does.
    coupling = np.sqrt(coupling) * (1 - np.eye(len(coupling)))
    species = [system.species[axis] for axis in _arrange(coupling)]

    places = {name: float(place) for place, name in enumerate(species)}
    for parameter in system.varied:
        reached = set().union(*(names for names in touched if parameter in names))
        spots = [place for place, name in enumerate(species) if name in reached]
        middle = float(np.median(spots or [0]))
        places[parameter] = middle + (0.25 if 2 * middle >= len(species) else -0.25)
    return sorted(places, key=places.__getitem__)


def _arrange(coupling: Floats) -> Integers:
    """The better of the given order and that of the Fiedler vector, improved by single moves."""
    size = len(coupling)
    if size < 3:
        return np.arange(size)
    # A faint chain in the given order joins the parts of a network that do not interact.
    joined = coupling + 1e-6 * (np.eye(size, k=1) + np.eye(size, k=-1))
    fiedler = np.linalg.eigh(np.diag(joined.sum(axis=1)) - joined)[1][:, 1]
    orders = np.array([np.arange(size), np.argsort(fiedler)])
    order = orders[np.argmin(_costs(coupling, orders))]
    if size > MOST_AXES_TO_POLISH:
        return order
    if not np.triu(coupling[np.ix_(order, order)], 2).any():  # a chain, which is in order
        return order
    # Row (a, b) takes the axis at place a out, and puts it in at place b.
    a, b, place = np.indices((size,) * 3).reshape(3, -1, size)
    rest = place - (place > b)
    moves = np.where(place == b, a, rest + (rest >= a))
    while True:
        costs = _costs(coupling, order[moves])  # the first move is none
        if costs.min() > costs[0] - 1e-9:
            return order
        order = order[moves[np.argmin(costs)]]


def _costs(coupling: Floats, orders: Integers) -> Floats:
    """Σ over bonds of the squared coupling across the bond, for each row of `orders`."""
    upper = np.triu(coupling[orders[:, :, None], orders[:, None, :]])
    crossing = np.cumsum(upper.sum(axis=2) - upper.sum(axis=1), axis=1)
    return (crossing**2).sum(axis=1)
