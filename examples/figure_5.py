"""The paper's Figure 5: two three-species marginals of the cell cycle, at four values of k1.

Each solve takes minutes, and is saved. --quick draws a rough version for a far smaller cell.
"""

import matplotlib.pyplot as plt
from cell_cycle_solutions import OUTPUT, distribution_at

MARGINALS = [("YP", "pM", "M"), ("Y", "CP", "pM")]

figure, axes = plt.subplots(
    2, 4, figsize=(18, 7.5), layout="constrained", subplot_kw={"projection": "3d"}
)
for column, k1 in zip(axes.T, (0.25, 0.3, 0.35, 0.4), strict=True):
    distribution = distribution_at(k1)
    for ax, species in zip(column, MARGINALS, strict=True):
        distribution.plot(*species, ax=ax).set_title(f"k1 = {k1}")
    print(f"Modes at k1 = {k1}:", distribution.modes("Y", "CP", "pM"), sep="\n")
figure.savefig(OUTPUT / "figure_5.png", dpi=100)
