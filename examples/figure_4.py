"""The paper's Figure 4: the cell cycle's distribution becomes a ring later than its ODE oscillates.

The solve takes minutes, and is saved. --quick draws a rough version for a far smaller cell.
"""

import matplotlib.pyplot as plt
from cell_cycle_solutions import OUTPUT, cell_cycle
from matplotlib.colors import LogNorm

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
figure, axes = plt.subplot_mosaic(layout, figsize=(12, 7.5), layout="constrained")
result.plot(axes["diagram"])
for name, k1 in panels.items():
    p = solution.at(k1=k1).marginal("M", "pM", bins=200)
    # The ring's fast side holds little probability, so it shows only in the logarithm.
    shades = LogNorm(float(p.max()) / 300, float(p.max()))
    p.clip(min=shades.vmin).plot(ax=axes[name], norm=shades, cmap="Blues", rasterized=True)
    axes[name].set(title=f"k1 = {k1:.4g}, {name}", xlabel="pM (molecules)", ylabel="M (molecules)")
figure.savefig(OUTPUT / "figure_4.png", dpi=150)
