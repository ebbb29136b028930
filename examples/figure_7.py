"""The paper's Figure 7: the 20-species chain by its multilevel method, from 8 to 512 nodes.

The solution that ends on each level is saved in output/, so a run that was stopped goes on from
there. --quick takes a chain of three species to 32 nodes.
"""

import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import tellurium as te
from scipy import stats

import sbml_tpa as tpa

QUICK = "--quick" in sys.argv
LENGTH, SHOWN = (3, (1, 2)) if QUICK else (20, (10, 15))
LEVELS = [8, 16, 32] if QUICK else [8, 16, 32, 64, 128, 256, 512]
OUTPUT = Path("output")

links = [f"X{i} => X{i + 1}; kf*X{i}; X{i + 1} => X{i}; kb*X{i + 1}" for i in range(1, LENGTH)]
r = te.loada(f"""
    => X1; k0
    {"; ".join(links)}
    X{LENGTH} => ; kf*X{LENGTH}
    {"; ".join(f"X{i} = 0" for i in range(1, LENGTH + 1))}
    k0 = 12; kf = 0.2; kb = 0.1
""")
exact_means = {f"X{i}": 120 * (1 - 2.0 ** (i - LENGTH - 1)) for i in range(1, LENGTH + 1)}


def solve_through(nodes: list[int]) -> tpa.Solution:
    path = OUTPUT / f"chain_{LENGTH}_{nodes[-1]}.tpa"
    if not path.exists():
        try:
            solution = tpa.solve(r, equation="cfpe", method="inverse-iteration", nodes=nodes)
        except tpa.ConvergenceError as error:
            solution = error.solution  # a coarse grid cannot reach tol, but is worth a look
        solution.save(path)
    return tpa.read_solution(path)


def distance_from_poisson(distribution: tpa.Distribution, name: str) -> float:
    marginal = distribution.marginal(name)
    exact = stats.poisson.pmf(marginal[name], exact_means[name])
    return float(np.abs(marginal - exact).sum()) + 1 - exact.sum()


OUTPUT.mkdir(exist_ok=True)
solutions = []
for level in range(1, len(LEVELS) + 1):
    solutions.append(solve_through(LEVELS[:level]))
    print(f"{LEVELS[level - 1]} nodes: estimated error {solutions[-1].report.error:.2g}")
print(solutions[-1].report)

distributions = [solution.at() for solution in solutions]
seconds = re.findall(r"nodes, (\S+) s,", " ".join(solutions[-1].report.notes))
times = np.cumsum([float(each) for each in seconds[: len(LEVELS)]])
curves = {
    "L1 of the worst pair, estimated": [solution.report.error for solution in solutions],
    "L1 of the worst species, from Poisson": [
        max(distance_from_poisson(each, name) for name in exact_means) for each in distributions
    ],
    "worst mean, relative": [
        max(abs(each.mean(name) / mean - 1) for name, mean in exact_means.items())
        for each in distributions
    ],
}

figure, (coarse, fine, right) = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
for ax, label, level in ((coarse, "a", 0), (fine, "b", -1)):
    distributions[level].plot(*(f"X{i}" for i in SHOWN), ax=ax)
    ax.set_title(f"({label}) {LEVELS[level]} nodes", fontsize="medium")
    ax.set(xlim=(70, 170), ylim=(70, 170))
for (label, errors), colour in zip(curves.items(), ("#0072B2", "#D55E00", "#009E73"), strict=True):
    right.semilogy(times, errors, "o-", color=colour, label=label)
for time in times:
    right.axvline(time, color="grey", linestyle="--", linewidth=0.6)
right.secondary_xaxis("top").set_xticks(times, map(str, LEVELS), fontsize="x-small", rotation=90)
right.set(xlabel="seconds", ylabel="error", xlim=(0, None))
right.set_title("(c) the error after each level, by its nodes", fontsize="medium")
figure.legend(*right.get_legend_handles_labels(), loc="outside lower right", ncols=3, frameon=False)
figure.savefig(OUTPUT / "figure_7.png", dpi=100)
