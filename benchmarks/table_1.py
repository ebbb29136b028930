"""The paper's Table 1, beside what the other benchmarks last measured. It runs nothing itself."""

from typing import Any

from benchmarks.measure import kept_rows, report

COLUMNS = ("full array", "operator numbers", "assembly seconds", "stored numbers", "seconds")
# Species, varied parameters, the full array of the master equation, and then the columns.
PAPER = {
    "schlogl": (1, 4, 2.68e13, 2.74e11, 4.01e3, 1.2, 2.07e5, 30 * 60),
    "cell_cycle": (6, 1, 6.68e17, 7.04e13, 2.96e4, 1.1, 1.00e7, 6433 * 60),
    "fitzhugh_nagumo": (2, 4, 6.38e14, 1.75e13, 7.65e4, 0.7, 4.02e5, 37 * 60),
    "chain": (20, 0, 1.20e44, 1.53e54, 9.26e4, 15.6, 7.28e5, 283 * 60),
}


def main(long: bool = False) -> None:
    operators = _by_model(kept_rows("The Fokker-Planck operator"))
    solves = _by_model(kept_rows("One solve over the box") + kept_rows("Many species"))
    solves |= _by_model([{"model": "cell_cycle", **r} for r in kept_rows("Cell cycle for k1")])
    rows = []
    for name, (species, varied, lattice, *figures) in PAPER.items():
        head = {"model": name, "species": species, "parameters": varied, "axes": species + varied}
        theirs = {"full lattice": lattice, **dict(zip(COLUMNS, figures, strict=True))}
        operator, solve = operators.get(name, {}), solves.get(name, {})
        ours = {
            **{key: operator.get(key) for key in COLUMNS[:2]},
            "assembly seconds": operator.get("seconds"),
            "stored numbers": solve.get("stored numbers", solve.get("numbers")),
            "seconds": solve.get("seconds"),
        }
        rows.append({**head, "by": "the paper, other hardware", **theirs})
        rows.append({**head, "by": "sbml-tpa", **ours})
    report("The paper's Table 1", rows)


def _by_model(rows: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """The first row of each model."""
    return {row["model"]: row for row in reversed(rows)}
