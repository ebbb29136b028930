"""The paper's Figure 5: two three-species marginals of the cell cycle, at four values of k1.

Each solve takes minutes, and is saved. --quick draws a rough version for a far smaller cell.
"""

import matplotlib.pyplot as plt
import numpy as np
from cell_cycle_solutions import OUTPUT, distribution_at

MARGINALS = [("YP", "pM", "M"), ("Y", "CP", "pM")]
DEPTH = 9  # cells are shown down to 2^-9 of the peak
SCALE = plt.cm.ScalarMappable(plt.Normalize(-DEPTH, 0), "viridis")

figure, axes = plt.subplots(
    4, 2, figsize=(10, 17), layout="constrained", subplot_kw={"projection": "3d"}
)
for row, k1 in zip(axes, (0.25, 0.3, 0.35, 0.4), strict=True):
    distribution = distribution_at(k1)
    for ax, species in zip(row, MARGINALS, strict=True):
        p = distribution.marginal(*species, bins=40).to_series()
        shown = np.log2(p[p > p.max() * 2.0**-DEPTH] / p.max()).sort_values()
        places = [shown.index.get_level_values(name) for name in species]
        # Unlikely cells are small and faint, so that the likely ones show through them.
        weight = 1 + shown.to_numpy() / DEPTH
        colours = SCALE.to_rgba(shown.to_numpy(), alpha=0.15 + 0.85 * weight**2)
        ax.scatter(*places, c=colours, s=2 + 40 * weight**3, linewidths=0, depthshade=False)
        ax.set(title=f"k1 = {k1}", xlabel=species[0], ylabel=species[1], zlabel=species[2])
        ax.set_box_aspect(None, zoom=0.95)
        ax.set_facecolor("none")
        ax.view_init(elev=18, azim=-25)
        ax.locator_params(nbins=4)
    print(f"Modes at k1 = {k1}:", distribution.modes("Y", "CP", "pM"), sep="\n")
LABEL = "log2 of the probability over that of the peak; each panel has axes of its own"
figure.colorbar(SCALE, ax=axes, location="bottom", shrink=0.7, aspect=40, pad=0.02, label=LABEL)
figure.savefig(OUTPUT / "figure_5.png", dpi=90)
