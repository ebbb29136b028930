"""What a solve did, and how well."""

from dataclasses import dataclass

from sbml_tpa.display import html_table, text_table


@dataclass(frozen=True)
class Report:
    """`error` is the estimated L1 error at the worst parameter value, in the sense of `tol`.

    `method` is the one that ran, `ranks` are the tensor train's, `storage` is how many numbers
    it holds, and `notes` gives the solver's decisions in words.
    """

    error: float
    method: str
    ranks: tuple[int, ...]
    storage: int
    seconds: float
    notes: tuple[str, ...] = ()

    def rows(self) -> list[tuple[str, object]]:
        """Labels and values, for a table."""
        return [
            ("method", self.method),
            ("estimated L1 error", f"{self.error:.2g}"),
            ("ranks", " ".join(map(str, self.ranks))),
            ("stored numbers", f"{self.storage:,}"),
            ("seconds", f"{self.seconds:.3g}"),
        ]

    def __str__(self) -> str:
        return text_table([*self.rows(), *(("note", note) for note in self.notes)])

    def _repr_html_(self) -> str:
        return html_table("Report", self.rows(), notes=self.notes)
