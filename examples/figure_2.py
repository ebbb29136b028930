"""The paper's Figure 2: the rates of Schlögl's model that match three moments, one rate known."""

from pathlib import Path

import matplotlib.pyplot as plt
import tellurium as te

import sbml_tpa as tpa

EPSILON = 0.0025

r = te.loada(tpa.example("schlogl"))
box = {"k1": (2.43e-4, 2.58e-4), "k2": (0.17, 0.19), "k3": (2134, 2266), "k4": (36.08, 38.63)}
solution = tpa.solve(r, vary=box)

# The model's own moments stand for the measurement. The third central one is near zero, so its
# relative error is large, and a small weight keeps it from drowning the other two.
truth = solution.at()
measured = tpa.Moments(
    [({"X": 1}, truth.mean("X"))] + [({"X": n}, truth.moment({"X": n}, True)) for n in (2, 3)]
)
options = {"central": True, "weights": [1, 100, 0.001]}
distance = tpa.moment_distance(solution, measured, **options)

figure, panels = plt.subplots(2, 2, figsize=(9, 7.5), layout="constrained")
for letter, name, ax in zip("abcd", box, panels.flat, strict=True):
    known = {name: r[name]}
    # Naming all four keeps each rate on the same spoke in every panel.
    tpa.admissible(distance, 0, EPSILON, at=known).plot(*box, ax=ax, kind="spokes")
    ax.set_title(f"({letter}) {name} known", fontsize="medium")
figure.suptitle(f"Parameter sets with J < {EPSILON:.2%}")
print(tpa.fit(solution, measured, objective="moments", at={"k4": r.k4}, **options))

Path("output").mkdir(exist_ok=True)
figure.savefig("output/figure_2.png", dpi=90)
