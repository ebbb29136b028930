"""The paper's Figure 3: what the ODE, the mean and three moments say about Schlögl's rates."""

from pathlib import Path

import matplotlib.pyplot as plt
import tellurium as te

import sbml_tpa as tpa

BOX = {"k1": (2.43e-4, 2.58e-4), "k2": (0.17, 0.19), "k3": (2134, 2266), "k4": (36.08, 38.63)}

r = te.loada(tpa.example("schlogl"))
solution = tpa.solve(r, vary=BOX)

figure, panels = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
for ax, pair in zip(panels, (["k1", "k3"], ["k2", "k4"]), strict=True):
    result = tpa.identifiability(solution, parameters=pair)
    print(result, end="\n\n")
    result.plot(ax=ax)
print(tpa.identifiability(solution))

Path("output").mkdir(exist_ok=True)
figure.savefig("output/figure_3.png", dpi=150)
