"""The paper's Figure S1: how strongly three observables of the cell cycle respond to k1.

The range is solved in three parts of some minutes each, which are saved. --quick draws a rough
version for a far smaller cell.
"""

import matplotlib.pyplot as plt
import numpy as np
from cell_cycle_solutions import OUTPUT, VOLUME, WHOLE_RANGE, cell_cycle

import sbml_tpa as tpa

PEAK = 400 * VOLUME // 5000
LINES = {"whole distribution": "#0072B2", f"P(M > {PEAK})": "#D55E00", "mean of M": "#E69F00"}

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for part in (0.25, 0.3), (0.3, 0.35), (0.35, 0.4):
    solution = cell_cycle(*part)
    observables = solution, solution.probability({"M": (PEAK + 1, None)}), solution.mean("M")
    k1 = np.linspace(*part)
    for observable, colour in zip(observables, LINES.values(), strict=True):
        slope = abs(tpa.sensitivity(observable, "k1")(k1=k1))
        if observable is not solution:
            # A probability that is near the solve's error has no reliable relative slope.
            slope[observable(k1=k1) < 3 * solution.report.error] = np.nan
        ax.plot(k1, slope, color=colour)
    middle = float(k1.mean())
    print(f"At k1 = {middle:.3g} the mean of M is {observables[-1](k1=middle):.4g}")

(hopf,) = tpa.ode_bifurcation(solution.network, "k1", WHOLE_RANGE).points
print(f"The Hopf point is at k1 = {hopf.value:.5g}")
marker = ax.axvline(hopf.value, color="grey", linestyle="-.")
lines, names = [*ax.lines[: len(LINES)], marker], [*LINES, "Hopf point of the ODE"]
figure.legend(lines, names, loc="outside upper center", ncols=2, frameon=False)
ax.set(xlabel="k1", ylabel="|relative sensitivity to k1|", xlim=WHOLE_RANGE, ylim=(0, None))
figure.savefig(OUTPUT / "figure_s1.png", dpi=150)
