"""The ODE's curves of folds and of Hopf points in the plane of two parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbml_tpa.analysis.bifurcation.deterministic import CEILING, along, steady_curves
from sbml_tpa.arrays import Floats
from sbml_tpa.axes.ranges import Range
from sbml_tpa.deferred import pd
from sbml_tpa.display import Display, Tabulated, show, show_values
from sbml_tpa.dynamics.continuation.branches import Kind
from sbml_tpa.dynamics.continuation.coordinates import Coordinates
from sbml_tpa.dynamics.continuation.two_parameters import CriticalPoint, CriticalSet
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.errors import warn
from sbml_tpa.network.names import unused
from sbml_tpa.plots.parameter_plane import PlaneCurves, draw_plane

# Curves are sought where they cross these lines, in each direction. The outer ones lie just inside
# the box, and the others off round values, at which models tend to be degenerate.
_LINES = (1e-3, 0.2571, 0.5071, 0.7571, 1 - 1e-3)
# Where on each line all steady states are sought.
_SEEDS = np.concatenate([[1e-3], (np.arange(10) + 0.4142) / 10, [1 - 1e-3]])


@dataclass(frozen=True, eq=False)
class CriticalCurve:
    """Folds or Hopf points in order: both parameters' `values` (points, 2), the steady `counts`
    (points, species), and `labels` that name the special points."""

    kind: str
    values: Floats
    counts: Floats
    labels: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class OdeCurves(Tabulated):
    """Where the ODE has a fold or a Hopf point, within the `ranges` of two parameters."""

    ranges: Mapping[str, Range]
    species: tuple[str, ...]
    traced: tuple[CriticalCurve, ...]
    notes: tuple[str, ...]

    @property
    def curves(self) -> pd.DataFrame:
        """A row for each point of each curve: curve, kind, the parameters, the counts, point.

        `point` is "cusp" or "bogdanov-takens" at those, and empty elsewhere.
        """
        names = [*self.ranges, *self.species]
        number, kind, point = (unused(name, names) for name in ("curve", "kind", "point"))
        rows = [
            (index, curve.kind, *values, *counts, label)
            for index, curve in enumerate(self.traced)
            for values, counts, label in zip(curve.values, curve.counts, curve.labels, strict=True)
        ]
        return pd.DataFrame(rows, columns=[number, kind, *names, point])

    @property
    def points(self) -> pd.DataFrame:
        """The rows of `curves` that are special points."""
        curves = self.curves
        return curves[curves.iloc[:, -1] != ""].reset_index(drop=True)

    def to_dataframe(self) -> pd.DataFrame:
        return self.curves

    def plot(self, ax: Any = None) -> Any:
        """The curves, with their special points."""
        return draw_plane(ax, self._picture())

    def _display(self) -> Display:
        title = f"ODE bifurcations {plane_in_words(self.ranges)}"
        return title, self._rows(), ("kind", "where"), self._remarks()

    def _rows(self) -> list[tuple[object, ...]]:
        def place(values: Floats) -> str:
            return show_values(dict(zip(self.ranges, values, strict=True)))

        def course(values: Floats) -> str:
            if (values[0] == values[-1]).all():
                return f"closed, through {place(values[0])}"
            return f"from {place(values[0])} to {place(values[-1])}"

        return [
            *((f"{curve.kind} curve", course(curve.values)) for curve in self.traced),
            *((label, place(values)) for label, values in self._special()),
        ]

    def _remarks(self) -> list[str]:
        return [*([] if self.traced else ["No fold or Hopf point in this box."]), *self.notes]

    def _special(self) -> list[tuple[str, Floats]]:
        pairs = (zip(curve.labels, curve.values, strict=True) for curve in self.traced)
        return [(label, values) for pair in pairs for label, values in pair if label]

    def _picture(self) -> PlaneCurves:
        return PlaneCurves(
            [(name, span.low, span.high, span.log) for name, span in self.ranges.items()],
            [(curve.kind, curve.values) for curve in self.traced],
            self._special(),
        )


def plane_in_words(ranges: Mapping[str, Range]) -> str:
    spans = (f"{name} from {show(low)} to {show(high)}" for name, (low, high) in ranges.items())
    return show(f"in {' and '.join(spans)}")


def continue_in_plane(
    ode: Ode, ranges: Mapping[str, Range], held: Mapping[str, float]
) -> OdeCurves:
    """Every curve that crosses one of some lines through the box, with other parameters `held`."""
    frames = [along(ode, name, span, held) for name, span in ranges.items()]
    with np.errstate(all="ignore"):
        seeds, doubts = _crossings(frames)
        states = np.array([counts for _, counts, _ in seeds])
        first, second = (frame.fitted_to(states) for frame in frames)
        ceiling = max(CEILING, 1e3 * states.max(initial=0))
        found: list[tuple[CriticalSet, list[CriticalPoint]]] = []
        for kind, counts, position in seeds:
            y = np.append(first.coordinates(counts), position)
            equations = CriticalSet(kind, first, second)
            if kind == "branch" or any(s.kind == kind and s.passes_through(c, y) for s, c in found):
                continue
            points = equations.trace(y, ceiling)
            lost = [point.y for point in points if point.label == "lost"] if points else [y]
            doubts += [
                f"Continuation lost a {kind} curve at {show_values(equations.values(end))}, so a "
                "part may be missing. Look for a kink or a singularity in the rate laws there."
                for end in lost
            ]
            points = [point for point in points if point.label != "lost"]
            found += [(equations, points)] if len(points) > 1 else []
    notes = list(dict.fromkeys(doubts))
    for doubt in notes:
        warn(doubt)
    if any(kind == "branch" for kind, _, _ in seeds):
        notes.append(
            "Branches of steady states also cross in this box, which is not drawn. The diagram of "
            "one parameter shows those branch points."
        )
    return OdeCurves(ranges, ode.species, tuple(_curve(*each) for each in found), tuple(notes))


def _crossings(frames: list[Coordinates]) -> tuple[list[tuple[Kind, Floats, Floats]], list[str]]:
    """The bifurcations (kind, counts, place in the unit square) on the lines, and any doubts."""
    seeds, doubts = [], []
    for order in (1, -1):
        moving, other = frames[::order]
        for line in _LINES:
            scan = steady_curves(replace(moving, held=other.values(line)), _SEEDS)
            seeds += [
                (kind, scan.frame.counts(node.y[:-1]), np.array([node.y[-1], line])[::order])
                for kind, node in scan.events
            ]
            if scan.doubts or any(end == "lost" for c in scan.curves for end, _ in c.endings):
                doubts.append(
                    "Some steady states could not be followed across the box, so curves may be "
                    "missing. The diagram of one parameter says where."
                )
    return seeds, doubts


def _curve(equations: CriticalSet, points: list[CriticalPoint]) -> CriticalCurve:
    first, second = equations.first, equations.second
    y = np.array([point.y for point in points])
    # An end is bisected to just inside the box.
    ends = np.round(y[:, -2:])
    y[:, -2:] = np.where(np.abs(y[:, -2:] - ends) < 1e-8, ends, y[:, -2:])
    values = equations.values(y)
    return CriticalCurve(
        equations.kind,
        np.column_stack([np.clip(values[f.parameter], f.low, f.high) for f in (first, second)]),
        np.maximum(first.ode.all_counts(first.counts(y[:, :-2]), values), 0),
        tuple(point.label for point in points),
    )
