"""Simulated cells at one node of the box, as smoothed histograms with a bound on their noise."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.axes.time import SPAN, TimeMesh, node_weights
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.dynamics.course.paths import Paths
from sbml_tpa.dynamics.course.schedule import Schedule
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.results.layouts.moments import RELATIVE_TOLS, TwoMoments
from sbml_tpa.results.species import quantity
from sbml_tpa.solvers.course.frames import Frames, Histograms, aligned
from sbml_tpa.solvers.course.point import CourseSolver

# A span is recorded at its nodes, and at these places between them, which test its polynomial.
PROBES = np.array([-0.97, -0.83, -0.55, -0.2, 0.55])
PLACES = np.append(SPAN.unit_nodes, PROBES)
# The numbers recorded at a time, and in the histograms of one span.
RECORD_NUMBERS, MOST_NUMBERS = 2e6, 3e7
# The most reactions in one cell, which take about ten seconds.
MOST_EVENTS = 2e8
# The accuracy of a stationary start.
START_ACCURACY = 1e-3
# Errors are drawn at some nodes of a span, and may be this much larger at other times.
MARGIN = 1.25
# A span is too long if a probe is off by this many times the bound on the noise. Noise alone mostly
# gives less than the second.
PROBE_NOISES, USUAL_NOISES = 1.35, 0.9
# Draws of the noise, and the standard errors at which a moment's is taken, over all times.
DRAWS, STANDARD_ERRORS = 20, 3.5


class Tally(NamedTuple):
    """Sums over so many `cells`, for each span: of histograms, and of products of (1, counts)."""

    cells: int
    events: int
    marginals: Sequence[Mapping[str, Histograms]]
    centres: Floats
    products: Floats

    def plus(self, other: Tally) -> Tally:
        marginals = [
            {name: _sum(own[name], more[name]) for name in own}
            for own, more in zip(self.marginals, other.marginals, strict=True)
        ]
        # The other's products, about these centres.
        move = np.tile(np.eye(self.products.shape[-1]), (len(self.products), 1, 1))
        move[:, 1:, 0] = other.centres - self.centres
        products = self.products + move @ other.products @ move.swapaxes(1, 2)
        return Tally(
            self.cells + other.cells, self.events + other.events, marginals, self.centres, products
        )


class Smoothed(NamedTuple):
    """The frames of each span, a 95% bound on their `noise`, and the error `between` nodes.

    Those that are `rough` should be cut.
    """

    spans: list[Frames]
    noise: float
    between: float
    rough: Flags


@dataclass(frozen=True, eq=False)
class SimulatedCourses:
    solver: CourseSolver
    schedule: Schedule
    counts: Mapping[str, range]
    most: float = MOST_EVENTS

    def tally(self, mesh: TimeMesh, task: tuple[Mapping[str, float], int, Sequence[int]]) -> Tally:
        """Of a task: a point, a number of cells and a seed."""
        point, cells, seed = task
        edges = self.schedule.edges_at(point)
        wanted = [
            self.schedule.times(edges, piece, mesh.shares(span, PLACES))
            for span, piece in enumerate(mesh.pieces.tolist())
        ]
        times, back = np.unique(wanted, return_inverse=True)
        total = None
        for record, events in records(
            self.solver, self.schedule.solved_at(point), times, cells, seed, self.most
        ):
            part = self._counted(record[back.ravel()], events)
            total = part if total is None else total.plus(part)
        assert total is not None
        return total

    def smoothed(self, tally: Tally) -> Smoothed:
        products, random = tally.products / tally.cells, np.random.default_rng(tally.cells)
        shifts = products[:, 0, 1:]
        covariance = products[:, 1:, 1:] - shifts[:, :, None] * shifts[:, None]
        moments = TwoMoments.of_axes(self.solver.system, tally.centres + shifts, covariance)
        spans, noises, gaps = [], [], []
        for span, marginals in enumerate(tally.marginals):
            rows = slice(span * len(PLACES), (span + 1) * len(PLACES))
            found = {name: _filtered(each, tally.cells, random) for name, each in marginals.items()}
            whole = Frames(
                {name: h for name, (h, _) in found.items()}, TwoMoments(*(x[rows] for x in moments))
            )
            nodes, probes = (whole.mixed(w) for w in np.split(np.eye(len(PLACES)), [SPAN.size]))
            noise = np.max([each for _, each in found.values()], axis=0)
            for name, each in marginals.items():
                noise = np.maximum(noise, _moment_noise(each, self.counts[name], tally.cells))
            spans.append(nodes)
            noises.append(noise)
            gaps.append(nodes.mixed(node_weights(PROBES)).distances(probes).max())
        bound = float(np.quantile(np.max(noises, axis=0), 0.95))
        rough = gaps > PROBE_NOISES * np.max(noises, axis=1)
        return Smoothed(spans, bound, max(max(gaps) - USUAL_NOISES * bound, 0.0), rough)

    def _counted(self, record: Floats, events: int) -> Tally:
        system, marginals = self.solver.system, []
        for part in np.split(record, len(record) // len(PLACES)):
            axes, found = dict(zip(system.species, np.moveaxis(part, -1, 0), strict=True)), {}
            for name, own in self.counts.items():
                n = (quantity(system, name).counts(axes).astype(np.int64) - own.start) // own.step
                first, width = int(n.min()), int(np.ptp(n)) + 1
                _refuse_wide(width)
                places = n - first + width * np.arange(len(part))[:, None]
                table = np.bincount(places.ravel(), minlength=width * len(part))
                found[name] = Histograms(first, table.reshape(-1, width).astype(float))
            marginals.append(found)
        centres = np.round(record.mean(axis=1))
        shifted = np.concatenate(
            [np.ones((*record.shape[:2], 1)), record - centres[:, None]], axis=2
        )
        return Tally(record.shape[1], events, marginals, centres, shifted.swapaxes(1, 2) @ shifted)


def records(
    solver: CourseSolver,
    point: Mapping[str, float],
    times: Floats,
    cells: int,
    seed: Sequence[int],
    most: float = MOST_EVENTS,
) -> Iterator[tuple[Floats, int]]:
    """Batches of counts (times, cells, axes), each with the number of reactions that it took."""
    cell, random = Cell(solver.system, point), np.random.default_rng(seed)
    pieces = solver.clock.pieces(point, solver.first, float(times[-1]))
    start, paths = solver.started(cell, pieces[0], START_ACCURACY), Paths(cell, pieces, times, most)
    batch = max(16, int(RECORD_NUMBERS / (len(times) * len(cell.names))))
    for done in range(0, cells, batch):
        rows, before = (
            random.choice(len(start.p), min(batch, cells - done), p=start.p),
            paths.events,
        )
        yield paths.run(start.states[rows], random), paths.events - before


def _filtered(
    counted: Histograms, cells: int, random: np.random.Generator
) -> tuple[Histograms, Floats]:
    """Without the frequencies that show nothing but noise; and draws of its L1 error.

    The kernel has a flat top (Politis, 2003), which keeps its bias small.
    """
    margin = min(counted.first, counted.p.shape[1] // 8)
    first, end = counted.first - margin, counted.end + counted.p.shape[1] // 8
    p = counted.on(first, end) / cells
    spectrum = fft.dct(p, norm="ortho")
    # A coefficient's variance is at most 2 / (cells · width).
    seen = np.abs(spectrum) > np.sqrt(2 * (3 + np.log(p.size)) * 2 / (cells * p.shape[1]))
    cutoffs = 2 + (seen * np.arange(p.shape[1])).max(axis=1, keepdims=True)
    kernel, wider = ((2.5 - np.arange(p.shape[1]) / c).clip(0, 1) for c in (cutoffs, 2.5 * cutoffs))
    smooth = fft.idct(spectrum * kernel, norm="ortho")
    # What has not been seen is taken to be as likely as half a cell.
    some = slice(0, SPAN.size, 2)
    known = smooth[some].clip(0) + 0.5 / (cells * p.shape[1])
    noise = np.sqrt(known / cells) * random.standard_normal((DRAWS, *known.shape))
    noise = fft.dct(noise - known * noise.sum(axis=-1, keepdims=True), norm="ortho")

    def norms(coefficients: Floats) -> Floats:
        return np.abs(fft.idct(coefficients, norm="ortho")).sum(axis=-1)

    # The bias is what a wider kernel adds, beyond its noise.
    band = (wider - kernel)[some]
    excess = norms(spectrum[some] * band) ** 2 - np.mean(norms(noise * band) ** 2, axis=0)
    errors = np.hypot(norms(noise * kernel[some]), np.sqrt(excess.clip(0)))
    return Histograms(first, smooth), MARGIN * errors.max(axis=1)


def _moment_noise(counted: Histograms, counts: range, cells: int) -> float:
    """The `tol` that the mean and the deviation should meet."""
    p, x = counted.p / cells, counts[counted.first] + counts.step * np.arange(counted.p.shape[1])
    mean = p @ x
    second, fourth = ((p * (x - mean[:, None]) ** n).sum(axis=1) for n in (2, 4))
    of_mean = np.sqrt(second) / (RELATIVE_TOLS * mean + 1)
    # A count that differs in one cell of so many may not have been seen at all.
    spread = np.sqrt((fourth - second**2).clip(0) / (4 * second.clip(1e-300))).clip(0.25)
    of_deviation = spread / (RELATIVE_TOLS * np.sqrt(second) + 1)
    return float(STANDARD_ERRORS * np.maximum(of_mean, of_deviation).max() / np.sqrt(cells))


def _sum(a: Histograms, b: Histograms) -> Histograms:
    _refuse_wide(max(a.end, b.end) - min(a.first, b.first))
    first, (one, other) = aligned([a, b])
    return Histograms(first, one + other)


def _refuse_wide(width: int) -> None:
    if width * len(PLACES) > MOST_NUMBERS:
        raise ConvergenceError(
            f'A species passes through {width:,} counts, too many for a table. Use equation="lna".'
        )
