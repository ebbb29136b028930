"""Likelihoods and posteriors for the telegraph model: real genes, coverage, and many cells."""

import importlib
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special, stats

import sbml_tpa as tpa
from benchmarks.measure import ROOT, measure, report, timed
from sbml_tpa.arrays import Floats, Integers

SINGER = ROOT.parent / "shared" / "counts" / "singer2014_smfish.csv"
WIDE = {"kon": (0.1, 10), "koff": (0.1, 100), "ksyn": (10, 3000)}
NARROW = {"kon": (0.2, 5), "koff": (0.3, 20), "ksyn": (10, 150)}
TRUTH = {"kon": 0.8, "koff": 1.5, "ksyn": 40}
SAMPLES = 20_000
METROPOLIS_STEPS = 20_000
DATA_SETS, CELLS = 200, 500


def solve(path: str, box: dict[str, Any]) -> dict[str, Any]:
    network = tpa.load(tpa.example("telegraph"))
    with timed():
        solution = tpa.solve(network, {n: tpa.LogRange(*ends) for n, ends in box.items()}, tol=1e-2)
    solution.save(path)
    return {"estimated error": solution.report.error}


def fit_gene(path: str, gene: str) -> dict[str, Any]:
    solution, counts = _ready(path), tpa.read_counts(SINGER)[gene].to_numpy()
    with timed():
        fit = tpa.fit(solution, {"mRNA": counts})
    ends = np.log(list(WIDE.values()))
    best = optimize.minimize(
        lambda logs: -_beta_poisson(np.exp(logs), counts),
        np.log([1, 5, 1.2 * counts.max()]),
        method="Nelder-Mead",
        bounds=ends,
        options={"xatol": 1e-3, "fatol": 1e-4},
    )
    likelihoods = {"log-likelihood": f"{fit.log_likelihood:.3f}", "by formula": f"{-best.fun:.3f}"}
    return {**fit.parameters, **likelihoods}


def posterior_of_gene(path: str, gene: str) -> dict[str, Any]:
    """Metropolis is given the posterior's covariance as its proposal, and needs no burn-in."""
    solution, counts = _ready(path), tpa.read_counts(SINGER)[gene].to_numpy()
    started = time.perf_counter()
    with timed():
        ours = np.log(tpa.posterior(solution, {"mRNA": counts}).sample(SAMPLES, seed=0).to_numpy())
    between = time.perf_counter()
    chain = _metropolis(counts, ours[0], np.cov(ours.T))
    effective = min(_effective_size(column) for column in chain.T)
    peer = (time.perf_counter() - between) * SAMPLES / effective
    return {
        "Metropolis, steps a sample": len(chain) / effective,
        "Metropolis, seconds": peer,
        "times faster": peer / (between - started),
        "means differ by, in SD": (np.abs(chain.mean(0) - ours.mean(0)) / ours.std(0)).max(),
    }


def coverage(path: str) -> dict[str, Any]:
    solution, inside = _ready(path), []
    for seed in range(DATA_SETS):
        intervals = tpa.fit(solution, {"mRNA": _simulated(CELLS, seed)}).intervals
        inside.append({name: low <= TRUTH[name] <= high for name, (low, high) in intervals.items()})
    return {f"covers {name}": share for name, share in pd.DataFrame(inside).mean().items()}


def fit_file(path: str, table: str) -> dict[str, Any]:
    solution = _ready(path)
    with timed():
        fit = tpa.fit(solution, table)
    return {"file MiB": Path(table).stat().st_size / 2**20, **fit.parameters}


def main(long: bool = False) -> None:
    with tempfile.TemporaryDirectory() as folder:
        wide, narrow, table = (str(Path(folder, name)) for name in ("a.tpa", "b.tpa", "cells.csv"))
        if SINGER.exists():
            genes = list(tpa.read_counts(SINGER))
            rows = [{"case": "one solve", **measure(solve, wide, WIDE)}]
            rows += [{"case": f"fit {gene}", **measure(fit_gene, wide, gene)} for gene in genes]
            report("Maximum likelihood for Singer's genes", rows)
            chosen = genes if long else genes[:1]
            rows = [{"gene": gene, **measure(posterior_of_gene, wide, gene)} for gene in chosen]
            report(f"Posterior, {SAMPLES} independent samples, against Metropolis", rows)
        else:
            print(f"Singer's genes are left out, as {SINGER} is absent.")
        measure(solve, narrow, NARROW)
        rows = []
        for cells in (10**4, 10**5, 10**6, *[10**7] * long):
            pd.DataFrame({"mRNA": _simulated(cells, 0)}).to_csv(table, index_label="cell")
            rows.append({"cells": cells, **measure(fit_file, narrow, table)})
        report("Reading and fitting many cells", rows)
        if long:
            row = {
                "data sets": DATA_SETS,
                "cells": CELLS,
                **measure(coverage, narrow, timeout=3000),
            }
            report("Coverage of 95% profile intervals", [row])


def _ready(path: str) -> Any:
    """A session pays for its imports once, so they are not timed."""
    warnings.simplefilter("ignore", tpa.ModelWarning)
    for module in ("fit.estimate", "posterior.sample"):
        importlib.import_module(f"sbml_tpa.inference.{module}")
    return tpa.read_solution(path)


def _simulated(cells: int, seed: int) -> Integers:
    rng = np.random.default_rng(seed)
    return rng.poisson(TRUTH["ksyn"] * rng.beta(TRUTH["kon"], TRUTH["koff"], cells))


def _beta_poisson(rates: Floats, counts: Integers) -> float:
    """The log-likelihood from the closed form, by Gauss-Jacobi quadrature."""
    nodes, weights = special.roots_jacobi(300, rates[1] - 1, rates[0] - 1)
    table = stats.poisson.pmf(counts[:, None], rates[2] * (nodes + 1) / 2)
    return float(np.log(table @ weights / weights.sum() + 1e-300).sum())


def _exact(rates: Floats, counts: Integers) -> float:
    """The log-likelihood from one banded solve, on a lattice no longer than these rates need."""
    kon, koff, ksyn = rates
    top = min(ksyn + 6 * ksyn**0.5, (kon + 20) * ksyn / (kon + koff) + 20)
    m = np.arange(max(int(top), counts.max() + 20))
    # State 2m is off and 2m + 1 is on. Row 2 + i − j of the band holds the rate from j to i.
    band = np.zeros((5, 2 * len(m)))
    band[0], band[1, 1::2], band[3, ::2], band[4, 1:-2:2] = np.repeat(m, 2), koff, kon, ksyn
    band[2] = -band.sum(axis=0) * (1 + 1e-12)
    p = linalg.solve_banded((2, 2), band, np.ones(2 * len(m)), check_finite=False)
    return float(np.log((p[::2] + p[1::2])[counts] / p.sum()).sum())


def _metropolis(counts: Integers, start: Floats, covariance: Floats) -> Floats:
    rng, (low, high) = np.random.default_rng(0), np.log(list(WIDE.values())).T
    steps = rng.multivariate_normal(np.zeros(3), 2.38**2 / 3 * covariance, METROPOLIS_STEPS)
    here, height, chain = start, _exact(np.exp(start), counts), []
    for step, slack in zip(steps, rng.exponential(size=len(steps)), strict=True):
        trial = here + step
        inside = ((low < trial) & (trial < high)).all()
        if inside and (there := _exact(np.exp(trial), counts)) > height - slack:
            here, height = trial, there
        chain.append(here)
    return np.array(chain)


def _effective_size(series: Floats) -> float:
    """From the autocorrelation, summed up to its first zero."""
    spectrum = np.abs(np.fft.rfft(series - series.mean(), 2 * len(series))) ** 2
    correlation = np.fft.irfft(spectrum)[: len(series)]
    return len(series) / (2 * correlation[: np.argmax(correlation < 0)].sum() / correlation[0] - 1)
