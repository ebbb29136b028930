"""The paper's Figure 1: Schlögl's two states, and the rates that give their measured weights."""

from pathlib import Path

import matplotlib.pyplot as plt
import tellurium as te

import sbml_tpa as tpa

THRESHOLD = 230

# The laws are exact propensities, so that Tellurium's simulator and the solve mean the same.
r = te.loada("""
    3 X => 2 X; k1*X*(X - 1)*(X - 2)
    2 X => 3 X; k2*X*(X - 1)
    => X; k3
    X => ; k4*X
    X = 250; k1 = 2.5e-4; k2 = 0.18; k3 = 2250; k4 = 37.5
""")
box = {"k1": (2.43e-4, 2.58e-4), "k2": (0.17, 0.19), "k3": (2134, 2266)}
solution = tpa.solve(r, vary=box)
splitting = solution.probability({"X": (None, THRESHOLD)})
cloud = tpa.admissible(splitting, 0.4761, 0.05)
print(splitting, cloud, sep="\n")

r.integrator = "gillespie"
r.integrator.seed = 1
r.integrator.variable_step_size = False
path = r.simulate(0, 80, 1601)

figure = plt.figure(figsize=(11, 4.2), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=(1.1, 1))
series, side = left.subplots(1, 2, sharey=True, width_ratios=(3, 1))
series.plot(path[:, 0], path[:, 1], linewidth=0.6, color="#0072B2")
series.set(xlabel="time", ylabel="X (molecules)", xlim=(0, 80), ylim=(0, 600))
series.set_title("(a) one simulated cell", fontsize="medium")
marginal = solution.at().marginal("X")
side.fill_betweenx(marginal["X"], marginal, color="#0072B2", alpha=0.5, linewidth=0)
side.set(xlabel="probability", xlim=(0, None))
side.set_title("stationary", fontsize="medium")
for ax in (series, side):
    ax.axhline(THRESHOLD, color="black", linestyle="--", linewidth=1)
ax = cloud.plot(ax=right.subplots())
ax.set_title(f"(b) {ax.get_title()}", fontsize="medium")
ax.view_init(elev=18, azim=-50)

Path("output").mkdir(exist_ok=True)
figure.savefig("output/figure_1.png", dpi=100)
