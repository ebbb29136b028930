"""The picture in the README: a gene at rest, over time, and fitted to cells."""

from pathlib import Path

import matplotlib.pyplot as plt

import sbml_tpa as tpa

gene = "=> M; km;  M => ; M;  M => M + P; kp*M;  P => ; 0.1*P;  km = 2; kp = 3; M = 0; P = 0"
ranges = {"km": tpa.LogRange(0.5, 50), "kp": tpa.LogRange(1, 100)}
figure, (rest, course, fitted) = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")

noise = tpa.solve(gene, vary=ranges, tol=None)
noise.cv("P").plot(ax=rest)
tpa.solve(gene, time=(0, 50), tol=0.01).plot("P", ax=course)
fit = tpa.fit(gene, noise.at(km=2, kp=3).sample(500, seed=1)[["P"]], vary=ranges)
fit.plot(ax=fitted)
print(noise.report, fit, sep="\n\n")

path = Path("output", "overview.png")
path.parent.mkdir(exist_ok=True)
figure.savefig(path, dpi=100)
