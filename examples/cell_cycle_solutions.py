"""Solves Tyson's cell cycle for Figures 4, 5 and S1, and saves each solve in output/.

A figure uses any saved solution that covers what it needs, so a run that was stopped goes on from
its last finished solve. Run this script itself to solve the whole range of k1 at once.
With --quick the cell holds 100 molecules of cdc2 in place of 5000, and the solve is rough.
"""

import sys
from pathlib import Path

import tellurium as te

import sbml_tpa as tpa

QUICK = "--quick" in sys.argv
OUTPUT = Path("output")
WHOLE_RANGE = (0.25, 0.4)
VOLUME, TOL = (100, 0.3) if QUICK else (5000, 0.02)


def cell_cycle(low: float, high: float) -> tpa.Solution:
    """A solution that covers k1 from `low` to `high`, which may be equal."""
    OUTPUT.mkdir(exist_ok=True)
    for path in sorted(OUTPUT.glob("cell_cycle*.tpa")):
        saved = tpa.read_solution(path)
        values = saved.network.parameters
        first, last = saved.parameters.get("k1", (values["k1"], values["k1"]))
        if values["V"] == VOLUME and first <= low and high <= last:
            return saved
    if QUICK:
        low, high = WHOLE_RANGE

    r = te.loada(tpa.example("cell_cycle"))
    for name in r.getFloatingSpeciesIds():
        r[f"init({name})"] = round(r[f"init({name})"] * VOLUME / r.V)
    r.V, r.k1 = VOLUME, (low + high) / 2
    print(f"Solving for k1 from {low} to {high}.")
    solution = tpa.solve(r, vary={"k1": (low, high)} if low < high else None, tol=TOL)
    solution.save(OUTPUT / f"cell_cycle_{VOLUME}_{low}_{high}.tpa")
    return solution


def distribution_at(k1: float) -> tpa.Distribution:
    solution = cell_cycle(k1, k1)
    return solution.at(k1=k1) if solution.parameters else solution.at()


if __name__ == "__main__":
    print(cell_cycle(*WHOLE_RANGE))
