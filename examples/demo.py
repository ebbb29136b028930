"""The Schlögl model over the paper's four-parameter box, in one solve."""

from pathlib import Path

import matplotlib.pyplot as plt
import tellurium as te

import sbml_tpa as tpa

r = te.loada(tpa.example("schlogl"))
box = {"k1": (2.43e-4, 2.58e-4), "k2": (0.17, 0.19), "k3": (2134, 2266), "k4": (36.08, 38.63)}
solution = tpa.solve(r, vary=box)
print(solution, solution.at(), sep="\n\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
for k2 in (0.176, 0.18, 0.184):
    p = solution.at(k2=k2).marginal("X")
    left.plot(p.X, p, label=f"k2 = {k2}")
left.set(xlabel="X (molecules)", ylabel="probability", xlim=(0, 600), ylim=(0, None))
left.legend(frameon=False)
solution.probability({"X": (0, 230)}).plot("k2", "k4", ax=right)

path = Path("output", "demo.png")
path.parent.mkdir(exist_ok=True)
figure.savefig(path, dpi=110)
print(f"\nThe picture is in {path}.")
