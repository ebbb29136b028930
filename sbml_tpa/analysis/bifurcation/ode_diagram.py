"""The ODE's bifurcation diagram, as the user gets it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.axes.ranges import Range
from sbml_tpa.display import html_table, show, show_values, text_table
from sbml_tpa.errors import TpaError
from sbml_tpa.network.reduction import Conserved, System
from sbml_tpa.network.sums import observables_on_axes
from sbml_tpa.plots.bifurcation import Diagram, draw_diagram

if TYPE_CHECKING:
    import pandas as pd

# More counts than this do not fit on a line of the table.
_SHOWN_SPECIES = 6


@dataclass(frozen=True, eq=False)
class Branch:
    """A curve of steady states: the parameter's `values` along it, and each species' `counts`."""

    values: Floats
    counts: Mapping[str, Floats]
    stable: Flags

    def __repr__(self) -> str:
        return f"Branch({_span(self.values, self.stable)})"


@dataclass(frozen=True, eq=False)
class Cycles:
    """A family of limit cycles: the parameter's `values`, and each species' range on the cycle."""

    values: Floats
    low: Mapping[str, Floats]
    high: Mapping[str, Floats]
    periods: Floats
    stable: Flags

    def __repr__(self) -> str:
        return f"Cycles({_span(self.values, self.stable)})"


@dataclass(frozen=True)
class OdePoint:
    """A "fold", "hopf" or "branch" point, at the parameter's `value` and the steady `counts`."""

    kind: str
    value: float
    counts: Mapping[str, float]

    @property
    def digits(self) -> int:
        """How many of `value` are right: where branches cross, rounding costs some."""
        return 6 if self.kind == "branch" else 8

    @property
    def description(self) -> str:
        """The steady state in words, cut short where the species are many."""
        shown = dict(list(self.counts.items())[:_SHOWN_SPECIES])
        return show_values(shown) + (", ..." if len(shown) < len(self.counts) else "")


@dataclass(frozen=True, eq=False)
class OdeBifurcation:
    """The steady states and limit cycles of the ODE over the `range` of one `parameter`."""

    parameter: str
    range: Range
    species: tuple[str, ...]
    branches: tuple[Branch, ...]
    points: tuple[OdePoint, ...]
    cycles: tuple[Cycles, ...]
    notes: tuple[str, ...]
    system: System

    def to_dataframe(self) -> pd.DataFrame:
        """The branches, one row a steady state: branch, the parameter, each species, stable."""
        import pandas as pd

        header = ["branch", self.parameter, *self.species, "stable"]
        rows = [
            (number, *row)
            for number, branch in enumerate(self.branches)
            for row in zip(branch.values, *branch.counts.values(), branch.stable, strict=True)
        ]
        return pd.DataFrame(rows, columns=header)

    def plot(self, ax: Any = None, *, species: str | None = None) -> Any:
        """Draw one species against the parameter: by default the one that varies most."""
        return draw_diagram(ax, self._diagram(species or self._liveliest()))

    def __repr__(self) -> str:
        table = [text_table(self._rows(), self._header())] if self.points else []
        return "\n".join([self._title(), *table, *map(show, self._remarks())])

    def _repr_html_(self) -> str:
        return html_table(self._title(), self._rows(), self._header(), self._remarks())

    def _diagram(self, species: str, scale: Any = np.ones_like) -> Diagram:
        """The plain arrays for one species, its counts divided by `scale`(parameter values)."""
        forms = observables_on_axes(self.system) | {s: Conserved(0, {s: 1}) for s in self.species}
        form = forms.get(self.system.network.names.id_of(species, forms))
        if form is None:
            raise TpaError(f"The ODE has no species {species!r}. It has {', '.join(forms)}.")

        def shown(counts: Mapping[str, Any], values: Any) -> Any:
            terms = sum(weight * counts[name] for name, weight in form.weights.items())
            return (form.total + terms) / scale(values)

        # The extremes of a sum along a cycle do not follow from those of its terms.
        cycles = self.cycles if len(form.weights) == 1 else ()
        return Diagram(
            self.parameter,
            (self.range.low, self.range.high),
            self.range.log,
            f"{species} (molecules)",
            [(b.values, shown(b.counts, b.values), b.stable) for b in self.branches],
            [
                (family.values, shown(edge, family.values), family.stable)
                for family in cycles
                for edge in (family.low, family.high)
            ],
            [(p.kind, p.value, shown(p.counts, p.value)) for p in self.points],
        )

    def _liveliest(self) -> str:
        def spread(name: str) -> float:
            counts = [branch.counts[name] for branch in self.branches]
            counts += [edge[name] for family in self.cycles for edge in (family.low, family.high)]
            everything = np.concatenate(counts or [np.zeros(1)])
            return float(np.ptp(everything) / (everything.max() + 1))

        return max(self.species, key=spread)

    def _title(self) -> str:
        low, high = self.range
        return f"ODE bifurcations in {show(self.parameter)} from {show(low)} to {show(high)}"

    def _header(self) -> tuple[str, ...]:
        return ("kind", self.parameter, "steady state") if self.points else ()

    def _rows(self) -> list[tuple[object, ...]]:
        return [(p.kind, f"{p.value:.{p.digits}g}", p.description) for p in self.points]

    def _remarks(self) -> list[str]:
        spans = Counter(f"Steady states {_span(b.values, b.stable)}" for b in self.branches)
        return [
            *([] if self.points else ["No fold, Hopf or branch point in this range."]),
            *(f"{span} ({n} branches)." if n > 1 else f"{span}." for span, n in spans.items()),
            *(f"Limit cycles {_span(c.values, c.stable)}." for c in self.cycles),
            *self.notes,
        ]


def _span(values: Floats, stable: Flags) -> str:
    # An end is often a bifurcation, whose own stability says nothing about the branch.
    inner = stable[1:-1] if len(stable) > 2 else stable
    words = "stable" if inner.all() else "stable in part" if inner.any() else "not stable"
    return f"from {show(values.min())} to {show(values.max())}, {words}"
