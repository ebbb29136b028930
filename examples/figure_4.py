"""The paper's Figure 4: the cell cycle's distribution becomes a ring later than its ODE oscillates.

The solve takes minutes, and is saved. --quick draws a rough version for a far smaller cell.
"""

import matplotlib.pyplot as plt
from cell_cycle_solutions import OUTPUT, cell_cycle

import sbml_tpa as tpa

solution = cell_cycle(0.27, 0.35)
result = tpa.bifurcation(solution, "k1", species=["pM", "M"])
print(result)

hopf = next(point.value for point in result.deterministic.points if point.kind == "hopf")
rings = [point.value for point in result.stochastic.points if point.kind == "ring"]
panels = {"at the ODE's Hopf point": hopf}
if rings:
    panels["where the ring opens"] = rings[0]
panels["past it"] = 0.35

layout = [["diagram"] * len(panels), list(panels)]
figure, axes = plt.subplot_mosaic(layout, figsize=(11.5, 7), layout="constrained")
result.plot(axes["diagram"])
for name, k1 in panels.items():
    solution.at(k1=k1).plot("pM", "M", ax=axes[name]).set_title(f"k1 = {k1:.4g}, {name}", size=10)
figure.savefig(OUTPUT / "figure_4.png", dpi=150)
