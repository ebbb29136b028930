"""What a solve did, and how well."""

from collections.abc import Iterable
from dataclasses import dataclass

from sbml_tpa.display import html_table, text_table
from sbml_tpa.results.estimate import ErrorEstimate, Kind, Scope
from sbml_tpa.results.layouts.layout import Layout

EQUATIONS = {
    "cme": "master equation",
    "cfpe": "Fokker-Planck equation",
    "lna": "linear noise approximation",
}


@dataclass(frozen=True)
class Report:
    """`error` is the estimated L1 error at the worst parameter value, in the sense of `tol`.

    `method` is the one that ran, `ranks` are the tensor train's, `storage` is how many numbers
    it holds, and `notes` gives the solver's decisions in words.

    `scope` says what the error covers: the "joint" distribution, the marginals of all "pairs" of
    species, or of "singles". Its `kind` is "checked" against independent solves, or "statistical":
    a 95% bound. `missed` is the `tol` that a result inside a ConvergenceError did not reach.
    """

    error: float
    method: str
    ranks: tuple[int, ...]
    storage: int
    seconds: float
    notes: tuple[str, ...] = ()
    scope: Scope = "joint"
    kind: Kind = "checked"
    missed: float | None = None

    @property
    def caveat(self) -> str:
        if self.missed is None:
            return ""
        return f"missed tol={self.missed:g} with an error of {self.error:.2g}"

    @property
    def caveats(self) -> list[str]:
        """As a note of an analysis."""
        return [f"The solution {self.caveat}."] if self.caveat else []

    def rows(self) -> list[tuple[str, object]]:
        """Labels and values, for a table."""
        return [
            ("method", self.method),
            ("estimated L1 error", f"{self.error:.2g} ({self.scope}, {self.kind})"),
            *([("missed tol", self.missed)] if self.missed else []),
            ("ranks", " ".join(map(str, self.ranks))),
            ("stored numbers", f"{self.storage:,}"),
            ("seconds", f"{self.seconds:.3g}"),
        ]

    def __str__(self) -> str:
        return text_table([*self.rows(), *(("note", note) for note in self.notes)])

    def _repr_html_(self) -> str:
        return html_table("Report", self.rows(), notes=self.notes)


def report_of(
    layout: Layout, error: ErrorEstimate, method: str, seconds: float, notes: Iterable[str] = ()
) -> Report:
    """With the ranks of the layout's main train."""
    trains = layout.trains
    ranks, storage = trains[0].ranks if trains else (1,), sum(each.storage for each in trains)
    details = float(seconds), tuple(notes), error.scope, error.kind
    return Report(error.value, method, ranks, storage, *details)
