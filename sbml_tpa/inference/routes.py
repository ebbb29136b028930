"""Which solver gives p at the points of a search."""

from collections.abc import Sequence

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.inference.cells import Cells
from sbml_tpa.inference.experiment import Experiment
from sbml_tpa.inference.prediction.course_chain import SeveralRests
from sbml_tpa.inference.prediction.followed import Followed
from sbml_tpa.inference.prediction.ladder import MAX_FLOPS, TRUNCATION, Ladder, Lattices
from sbml_tpa.inference.prediction.predictor import Predictor

# The first lattice leaves this much room for the search to move.
_AFFORDABLE_FLOPS = MAX_FLOPS / 4
# A lattice reaches out to this many times the bulk of the cells for outliers, if that is cheap.
_STRETCHES, _BULK = (100, 10, 3, 1), 0.99
_CHEAP_FLOPS = 1e7


def point_predictor(experiment: Experiment) -> Predictor | None:
    """Lattices where they are affordable. A model's time course can do without them."""
    subject, cells = experiment.subject, experiment.cells
    assert cells is not None
    ladder = _affordable_ladder(experiment, cells)
    if subject.start is None or not subject.is_solvable:
        return ladder
    if ladder is not None:
        try:
            values = {name: np.array([x]) for name, x in _typical(experiment, cells).items()}
            list(ladder.predict(values, (), cells.times, np.zeros(1, dtype=int), rough=True))
            return ladder
        except SeveralRests:
            pass
    if subject.solution is not None:
        return None
    reach = {name: float(_reach(cells, name, 3).max()) for name in cells.species}
    return Followed(
        subject.system, subject.start, subject.first, experiment.species, cells.size, reach
    )


def _typical(experiment: Experiment, cells: Cells) -> dict[str, float]:
    """The model's own values, in the first setting."""
    space, setting = experiment.space, next(iter(cells.settings))
    point = {
        **space.point(space.unit(experiment.defaults), setting.label),
        **dict(setting.condition),
    }
    return {name: point[name] for name in experiment.subject.system.varied}


def _affordable_ladder(experiment: Experiment, cells: Cells) -> Ladder | None:
    """Lattices that reach as many of the cells as is affordable, or None if most are beyond."""
    if (lattices := experiment.subject.lattices(cells.times, cells.size)) is None:
        return None
    sizes = np.array(
        [sum(cells.groups[i].cells.sum() for i in own) for own in cells.settings.values()]
    )
    hidden = hidden_rungs(lattices, cells.species, _typical(experiment, cells))
    for stretch in _STRETCHES:
        reach = {name: _reach(cells, name, stretch) for name in cells.species}
        ladder = Ladder(lattices, reach, sizes, TRUNCATION / cells.size)
        ladder.rungs = np.maximum(ladder.least, hidden)
        if ladder.flops <= (_CHEAP_FLOPS if stretch > 3 else _AFFORDABLE_FLOPS):
            return ladder
    return None


def _reach(cells: Cells, name: str, stretch: float) -> Floats:
    """For each setting, the largest true count within `stretch` times the bulk of all cells."""
    true = {i: cells.true_counts(g, name) for i, g in enumerate(cells.groups) if name in g.counts}
    counts = np.concatenate(list(true.values()))
    order = np.argsort(counts)
    shares = np.cumsum(np.concatenate([cells.groups[i].cells for i in true])[order])
    bulk = counts[order[np.searchsorted(shares, min(_BULK * shares[-1], shares[-1] - 1))]]
    tops = {i: x[x <= stretch * (bulk + 1)].max(initial=0) for i, x in true.items()}
    return np.array([max(tops.get(i, 0) for i in own) for own in cells.settings.values()])


def hidden_rungs(lattices: Lattices, counted: Sequence[str], point: dict[str, float]) -> Floats:
    """A first guess for the axes that the counts do not reach, from a typical point."""
    lowest = np.zeros(len(lattices.axes), dtype=int)
    seen = lattices.on_axes({name: np.full(1, 1e18) for name in counted}, 1)[0] > 0
    if (seen | (lattices.tops(lowest) >= lattices.ceiling)).all():
        return lowest
    return np.where(seen, 0, lattices.rungs(lattices.expected(point)))
