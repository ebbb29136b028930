"""The paper's Figure 6: FitzHugh-Nagumo's most likely path under four kinds of extrinsic noise."""

import argparse
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import tellurium as te
from scipy import stats

import sbml_tpa as tpa

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a coarse solve, with noise in k2 only")
quick = parser.parse_args().quick


def normal(value: float, shift: float, spread: float) -> Any:
    """Around value·(1 + shift), cut off at 15% either side of the value."""
    low, high = (-0.15 - shift) / spread, (0.15 - shift) / spread
    return stats.truncnorm(low, high, value * (1 + shift), value * spread)


def noises(value: float) -> dict[str, Any]:
    """Four distributions with that mean. A list is a mixture in equal parts."""
    return {
        "constant": value,
        "normal": normal(value, 0, 0.05),
        "uniform": stats.uniform(0.85 * value, 0.3 * value),
        "bimodal": [normal(value, -0.1, 0.02), normal(value, 0.1, 0.02)],
    }


r = te.loada(tpa.example("fitzhugh_nagumo"))
rates = {name: r[name] for name in (["k2"] if quick else ["k1", "k2", "k3", "k4"])}
box = {name: (0.85 * value, 1.15 * value) for name, value in rates.items()}
solution = tpa.solve(r, vary=box, tol=3e-2 if quick else 1e-3)
print(solution)

figure = plt.figure(figsize=(10, 8.6), layout="constrained")
top, bottom = figure.subfigures(2, 1, height_ratios=(1, 4))
factors = np.linspace(0.84, 1.16, 400)
panels = zip("cdef", noises(1).items(), top.subplots(1, 4), bottom.subplots(2, 2).flat, strict=True)
for letter, (kind, noise), small, ax in panels:
    if kind == "constant":
        small.vlines(1, 0, 1, color="#0072B2")
    else:
        density = np.mean([part.pdf(factors) for part in np.atleast_1d(noise)], axis=0)
        small.fill_between(factors, density, color="#0072B2", alpha=0.5)
    small.set(xlim=(0.84, 1.16), ylim=(0, None), yticks=[], xlabel="rate / model's value")
    small.set_title(f"(b) {kind}", fontsize="medium")

    distribution = solution.average({name: noises(value)[kind] for name, value in rates.items()})
    print(kind, distribution.modes("X1", "X2"), sep="\n")
    distribution.plot("X1", "X2", ax=ax, ridge=True)
    ax.set(xlim=(100, 1600), ylim=(50, 650))
    ax.set_title(f"({letter}) {kind} rates", fontsize="medium")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/figure_6.png", dpi=90)
