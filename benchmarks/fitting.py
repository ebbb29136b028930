"""Fits with no box: single genes, ten thousand genes, a time course, and coverage."""

import pickle
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, optimize, sparse, special, stats

import sbml_tpa as tpa
from benchmarks.inference import SINGER, WIDE
from benchmarks.measure import measure, report, timed
from sbml_tpa.arrays import Floats

COUNTS = SINGER.parent
LARSSON, STL1 = COUNTS / "larsson2019_stem_cells.csv", COUNTS.parent / "time-courses" / "stl1.ant"
GENOME = {"kon": (0.01, 100), "koff": (0.01, 1000), "ksyn": (1, 10_000)}
# The peer is run on every so many-th gene.
PEER_STRIDE = 25
INDUCED = """
    Off => On; kon*signal*Off;  On => Off; koff*On;  On => On + mRNA; ksyn*On;  mRNA => ; g*mRNA
    Off = 1; On = 0; mRNA = 0;  signal = 0.05;  at time > 1: signal = 1
    kon = 1; koff = 0.8; ksyn = 25; g = 0.7
"""
TIMES = (0, 1.5, 2, 3, 5, 8)


def single_gene(gene: str) -> dict[str, Any]:
    counts = tpa.read_counts(SINGER)[gene]
    _warm_up()
    with timed():
        fit = tpa.fit(tpa.example("telegraph"), {"mRNA": counts}, vary=_decades(WIDE))
        fit.intervals  # noqa: B018
    scores = {"log-likelihood": f"{fit.log_likelihood:.3f}", "p": fit.goodness().p_value}
    return {**scores, "pickled kB": len(pickle.dumps(fit)) / 1e3}


def all_genes(copies: int) -> dict[str, Any]:
    """Against L-BFGS-B on a 50-node quadrature of the closed form, as txburst does."""
    table = pd.read_csv(LARSSON, index_col=0).T
    source = LARSSON if copies == 1 else pd.concat([table] * copies, axis=1)
    _warm_up()
    started = time.perf_counter()
    with timed():
        found = tpa.fit_genes(
            tpa.example("telegraph"), source, species="mRNA", vary=_decades(GENOME)
        )
    between = time.perf_counter()
    ours = found["log_likelihood"].iloc[: table.shape[1] : PEER_STRIDE]
    peer = [_by_quadrature(table[gene].dropna().to_numpy()) for gene in ours.dropna().index]
    seconds = (time.perf_counter() - between) * found["log_likelihood"].count() / len(peer)
    return {
        "genes": len(found),
        "fitted": found["log_likelihood"].count(),
        "peer, seconds": seconds,
        "times faster": seconds / (between - started),
        "most below the peer": np.nanmax(peer - ours.dropna().to_numpy()),
    }


def stl1() -> dict[str, Any]:
    table = pd.read_csv(COUNTS / "stl1_time_course.csv").query("Replica == 1")
    cells = table.rename(columns={"RNA_STL1_total_TS3Full": "mRNA"})[["time", "mRNA"]].dropna()
    rest = ["k12", "k23", "k34", "k32", "k43", "kr1", "kr2", "kr3", "kr4"]
    ends = dict.fromkeys(rest, (1e-4, 1e4)) | {"k21o": (1, 1e7), "k21i": (1, 1e5), "dr": (0.01, 10)}
    _warm_up()
    with timed():
        fit = tpa.fit(STL1, cells, vary={"t0": (0.5, 10), **_decades(ends)}, start="stationary")
    again = _stl1_by_radau({**tpa.load(STL1).parameters, **fit.parameters}, cells)
    return {
        "log-likelihood": f"{fit.log_likelihood:.2f}",
        "by Radau": f"{again:.2f}",
        "SSIT": -24_807,
    }


def gene_coverage(genes: int, cells: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    logs = rng.uniform(np.log([0.3, 0.5, 20]), np.log([2, 3, 100]), (genes, 3))
    truth = pd.DataFrame(np.exp(logs), columns=list(GENOME))
    table = rng.poisson(
        truth["ksyn"].to_numpy() * rng.beta(truth["kon"], truth["koff"], (cells, genes))
    )
    options = {"species": "mRNA", "vary": _decades(GENOME), "derived": {"burst": "ksyn/koff"}}
    found = tpa.fit_genes(tpa.example("telegraph"), table, **options)
    truth["burst"] = truth["ksyn"] / truth["koff"]
    inside = {n: x.between(found[f"{n}_low"], found[f"{n}_high"]) for n, x in truth.items()}
    return _coverage(pd.DataFrame(inside), found["p_value"])


def course_coverage(repeats: int, cells: int) -> dict[str, Any]:
    warnings.simplefilter("ignore", tpa.ModelWarning)
    network = tpa.load(INDUCED)
    course = tpa.solve(network, time=(0, TIMES[-1]), start="stationary", tol=1e-4)
    vary = _decades({"kon": (0.1, 10), "koff": (0.1, 10), "ksyn": (5, 200), "g": (0.1, 5)})
    inside, p_values, rng = [], [], np.random.default_rng(0)
    for _ in range(repeats):
        table = pd.concat(course.at(time=t).sample(cells, rng).assign(time=t) for t in TIMES)
        fit = tpa.fit(network, table[["time", "mRNA"]], vary=vary, start="stationary")
        inside.append({n: a <= network.parameters[n] <= b for n, (a, b) in fit.intervals.items()})
        p_values.append(fit.goodness().p_value)
    return _coverage(pd.DataFrame(inside), p_values)


def main(long: bool = False) -> None:
    if COUNTS.exists():
        rows = [{"gene": gene, **measure(single_gene, gene)} for gene in tpa.read_counts(SINGER)]
        report("Singer's genes from the model, with intervals", rows)
        rows = [measure(all_genes, copies, timeout=1500) for copies in (1, *[10] * long)]
        report("Larsson's genes, with intervals", rows)
        report("The STL1 time course, 13 parameters", [measure(stl1)])
    else:
        print(f"Published counts are left out, as {COUNTS} is absent.")
    report("Coverage for 3,000 simulated genes of 500 cells", [measure(gene_coverage, 3000, 500)])
    if long:
        row = measure(course_coverage, 400, 200, timeout=3000)
        report("Coverage for 400 simulated time courses of 1,200 cells", [row])


def _decades(ends: dict[str, Any]) -> dict[str, Any]:
    return {name: tpa.LogRange(*pair) for name, pair in ends.items()}


def _warm_up() -> None:
    """Imports and compiling are paid for once, so they are not timed."""
    warnings.simplefilter("ignore", tpa.ModelWarning)
    for more in ({}, {"time": [1, 2]}):
        tpa.fit("=> X; k; X => ; X; k = 1", {"X": [1, 2], **more}, vary={"k": (1, 3)})


def _coverage(inside: pd.DataFrame, p_values: Any) -> dict[str, Any]:
    shares = {f"covers {name}": share for name, share in inside.mean().items()}
    distance = stats.kstest(p_values, "uniform").statistic
    return {**shares, "p < 0.05": np.mean(np.less(p_values, 0.05)), "p from uniform": distance}


def _by_quadrature(counts: Floats) -> float:
    values, cells = np.unique(counts, return_counts=True)
    factorials = special.gammaln(values + 1)[:, None]

    def cost(logs: Floats) -> float:
        kon, koff, ksyn = np.exp(logs)
        nodes, weights = special.roots_jacobi(50, koff - 1, kon - 1)
        means = ksyn * (nodes + 1) / 2
        table = np.exp(special.xlogy(values[:, None], means) - means - factorials)
        return -cells @ np.log(table @ weights / weights.sum() + 1e-300)

    start, ends = np.log([1, 5, 1.2 * counts.max() + 1]), np.log(list(GENOME.values()))
    with np.errstate(all="ignore"):
        return -optimize.minimize(cost, start, method="L-BFGS-B", bounds=ends).fun


def _stl1_by_radau(k: dict[str, float], cells: pd.DataFrame, size: int = 500) -> float:
    """The log-likelihood, with no code of the package. State 4m + i has the promoter in i."""

    def generator(rates: Any) -> sparse.csc_array:
        jumps = sparse.csc_array(rates)
        return jumps - sparse.diags_array(jumps.sum(axis=0))

    def k21(t: float) -> float:
        s = max(0.0, t - k["t0"])
        u = (1 - np.exp(-k["r1"] * s)) * np.exp(-k["r2"] * s)
        return max(0.0, k["k21o"] * (1 - k["k21i"] * k["A"] * (u / (1 + u / k["Mh"])) ** k["n"]))

    promoter = np.diag([k["k12"], k["k23"], k["k34"]], -1) + np.diag([0, k["k32"], k["k43"]], 1)
    births = sparse.kron(sparse.eye_array(size, k=-1), np.diag([k[f"kr{i}"] for i in "1234"]))
    deaths = sparse.kron(sparse.diags_array(k["dr"] * np.arange(1, size), offsets=1), np.eye(4))
    fixed = generator(sparse.kron(sparse.eye_array(size), promoter) + births + deaths)
    closing = generator(sparse.kron(sparse.eye_array(size), np.diag([1.0, 0, 0], 1)))

    def matrix(t: float, _: Any = None) -> sparse.csc_array:
        return sparse.csc_array(fixed + k21(t) * closing)

    rest = sparse.linalg.spsolve(matrix(0)[1:, 1:], -matrix(0)[1:, [0]].toarray())
    times = np.unique(cells["time"]).astype(float)
    path = integrate.solve_ivp(
        lambda t, p: fixed @ p + k21(t) * (closing @ p),
        (0, times[-1]),
        np.append(1, rest) / (1 + rest.sum()),
        "Radau",
        times,
        jac=matrix,
        rtol=1e-7,
        atol=1e-14,
        max_step=0.25,
    )
    p = path.y.reshape(size, 4, -1).sum(axis=1)
    return float(np.log(p[cells["mRNA"].astype(int), np.searchsorted(times, cells["time"])]).sum())
