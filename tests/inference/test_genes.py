"""One fit for each gene, against closed forms and single fits."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import sbml_tpa as tpa
from sbml_tpa import cli
from sbml_tpa.adapters.gene_matrix import read_genes
from sbml_tpa.inference.genes.survey import Survey
from tests.inference.poisson import BIRTH_DEATH, poisson_interval
from tests.truth import poisson_beta

pytestmark = pytest.mark.filterwarnings("error::sbml_tpa.ModelWarning")

K = {"k": tpa.LogRange(0.01, 500)}
TELEGRAPH = {
    "kon": tpa.LogRange(0.01, 100),
    "koff": tpa.LogRange(0.01, 1000),
    "ksyn": tpa.LogRange(1, 1e4),
}
NAMES = ["Actb", "Sept2", "=HYPERLINK(1)", "Sox2", "Nanog", "Gata6"]
TABLE = pd.DataFrame(
    np.random.default_rng(0).poisson([40, 0.3, 2, 5, 11, 90], (60, 6)),
    [f"cell_{i}" for i in range(60)],
    NAMES,
)


def poisson_genes(table, **options):
    return tpa.fit_genes(BIRTH_DEATH, table, species="X", **{"vary": K, **options})


def test_poisson_genes_with_gaps_and_a_formula():
    table = TABLE.mask(np.random.default_rng(1).random(TABLE.shape) < 0.2)
    found = poisson_genes(table, derived={"wait": "1/k"})
    ends = ["k", "k_low", "k_high", "wait", "wait_low", "wait_high"]
    assert list(found) == [*ends, "log_likelihood", "cells", "p_value", "problem"]
    assert list(found.index) == NAMES and (found["problem"] == "").all()
    for gene, row in found.iterrows():
        counts = table[gene].dropna()
        low, high = poisson_interval(counts)
        truth = [counts.mean(), low, high, 1 / counts.mean(), 1 / high, 1 / low]
        assert row[ends].tolist() == pytest.approx(truth, rel=3e-3)
        best = stats.poisson.logpmf(counts, counts.mean()).sum()
        assert [row["log_likelihood"], row["cells"]] == pytest.approx([best, len(counts)], abs=2e-3)


def test_a_hopeless_gene_gets_words_and_does_not_stop_the_rest():
    odd = {
        "silent": (0, "silent"),
        "unseen": (np.nan, "No cell"),
        "huge": (10**12, "too large"),
        "beyond": (9000, "cannot produce"),
        "negative": (-TABLE["Sox2"], "is no count"),
        "worded": ([3] * 59 + ["many"], "cell 60 is no number"),
    }
    found = poisson_genes(TABLE.assign(**{name: x for name, (x, _) in odd.items()}, high=700))
    for name, (_, words) in odd.items():
        assert words in found.loc[name, "problem"] and math.isnan(found.loc[name, "k"])
    assert "Widen" in found.loc["high", "problem"] and found.loc["high", "k_high"] == math.inf
    assert found.loc[NAMES].drop(columns="problem").notna().all(axis=None)


def test_each_cell_has_its_own_capture():
    rng = np.random.default_rng(2)
    depth = rng.uniform(0.05, 0.9, 300)
    table = pd.DataFrame(rng.poisson(np.outer(depth, [1, 8, 70])), columns=list("abc"))
    found = poisson_genes(table.assign(depth=depth), capture="depth")
    k = table.sum() / depth.sum()
    assert found["k"].tolist() == pytest.approx(k.tolist(), rel=2e-3)
    truth = stats.poisson.logpmf(table, np.outer(depth, k)).sum(axis=0)
    assert found["log_likelihood"].tolist() == pytest.approx(truth, abs=0.05)
    assert (found["p_value"] > 0.01).all()


def test_telegraph_genes_agree_with_single_fits():
    rng, network = np.random.default_rng(3), tpa.load(tpa.example("telegraph"))
    truths = [(0.5, 1, 30), (2, 50, 200), (0.2, 5, 20), (30, 3, 4)]
    table = pd.DataFrame([rng.poisson(s * rng.beta(a, b, 200)) for a, b, s in truths]).T
    found = tpa.fit_genes(network, table, species="mRNA", vary=TELEGRAPH)
    for gene, row in found.iterrows():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tpa.ModelWarning)
            fit = tpa.fit(network, {"mRNA": table[gene]}, vary=TELEGRAPH)
        truth = np.log(poisson_beta(*row[list(TELEGRAPH)], table[gene].max())[table[gene]]).sum()
        assert row["log_likelihood"] == pytest.approx(truth, abs=0.01)
        assert row["log_likelihood"] == pytest.approx(fit.log_likelihood, abs=0.01)
        for name, ends in fit.intervals.items():
            assert tuple(row[[f"{name}_low", f"{name}_high"]]) == pytest.approx(ends, rel=0.03)


@pytest.mark.slow
def test_intervals_cover_and_p_values_are_uniform():
    rng = np.random.default_rng(4)
    truth = pd.DataFrame(
        np.exp(rng.uniform(np.log([0.3, 0.5, 20]), np.log([2, 3, 100]), (3000, 3))),
        columns=list(TELEGRAPH),
    )
    table = rng.poisson(
        truth["ksyn"].to_numpy() * rng.beta(truth["kon"], truth["koff"], (500, 3000))
    )
    found = tpa.fit_genes(tpa.example("telegraph"), table, species="mRNA", vary=TELEGRAPH)
    for name, values in truth.items():
        assert 0.93 < values.between(found[f"{name}_low"], found[f"{name}_high"]).mean() < 0.97
    assert stats.kstest(found["p_value"], "uniform").statistic < 0.04


def test_every_form_of_the_table_gives_the_same(tmp_path):
    expected = poisson_genes(TABLE).drop(columns="problem").to_numpy()
    TABLE.to_csv(tmp_path / "cells.csv")
    TABLE.T.to_csv(tmp_path / "genes.tsv.gz", sep="\t")
    with ThreadPoolExecutor(2) as pool:
        forms = [
            poisson_genes(tmp_path / "cells.csv"),
            poisson_genes(tmp_path / "genes.tsv.gz"),
            poisson_genes(TABLE.T, transpose=True),
            poisson_genes(TABLE.astype(pd.SparseDtype(int, 0)).assign(barcode="ACGT")),
            poisson_genes(sparse.csr_matrix(TABLE.to_numpy()), executor=pool),
        ]
    for found in forms:
        assert found.drop(columns="problem").to_numpy() == pytest.approx(expected, rel=1e-6)
    assert list(forms[1].index) == NAMES
    with pytest.warns(tpa.ModelWarning, match="time is no gene"):
        assert list(poisson_genes(TABLE.assign(time=np.arange(60) % 3)).index) == NAMES


@pytest.mark.parametrize(
    ("name", "shape"),
    [("larsson2019_stem_cells.csv", (94, 10_927)), ("dex_genes_time_course.csv", (3279, 151))],
)
def test_published_matrices_are_read_the_right_way_round(shared, name, shape):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The column time is no gene")
        assert read_genes(shared / "counts" / name).counts.shape == shape


def test_anndata(tmp_path):
    anndata = pytest.importorskip("anndata")
    data = anndata.AnnData(TABLE.astype("float32"))
    data.X, data.obs["depth"] = sparse.csr_matrix(data.X), 0.5
    data.write_h5ad(path := tmp_path / "cells.h5ad")
    for table in (data, path):
        found = poisson_genes(table, capture="depth")
        assert found["k"].to_dict() == pytest.approx((2 * TABLE.mean()).to_dict(), rel=3e-3)


def test_what_no_gene_can_determine_is_said():
    with pytest.warns(tpa.ModelWarning, match="only the ratio k/g"):
        found = poisson_genes(TABLE, vary={**K, "g": (0.5, 2)}, derived={"mean": "k/g"})
    assert (found["k_high"] == math.inf).all()
    assert found.loc["Sox2", "mean_high"] == pytest.approx(
        poisson_interval(TABLE["Sox2"])[1], rel=2e-3
    )


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE / 7, {}, "no whole numbers"),
        (TABLE.iloc[:, :0], {}, "no genes"),
        ([1, 2], {}, "must be a DataFrame"),
        ("absent.h5ad", {}, "no such file"),
        (TABLE, {"vary": None}, "needs the free parameters"),
        (TABLE, {"derived": {"cells": "2*k"}}, "would be called 'cells'"),
        (TABLE, {"derived": {"x": "q*k"}}, "'q' is not a parameter"),
        (TABLE, {"capture": [0.5]}, "each of the 60 rows"),
    ],
)
def test_bad_input_is_named(table, options, message):
    with pytest.raises(tpa.TpaError, match=message):
        poisson_genes(table, **options)


def test_the_command_resumes_and_keeps_names_as_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.ant").write_text(BIRTH_DEATH)
    TABLE.T.to_csv("genes.csv")
    options = "genes.csv --species X --vary k=0.01:500:log -o"
    line = ["fit-genes", "model.ant", *options.split()]
    whole = Survey.run

    def interrupted(*arguments):
        yield next(whole(*arguments))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Survey, "run", interrupted)
        assert cli.main([*line, "out.csv"]) == cli.INTERRUPTED
    assert not (tmp_path / "out.csv").exists()
    assert cli.main([*line, "out.csv"]) == 0 and "Resumed after" in capsys.readouterr().out
    found = pd.read_csv("out.csv", index_col="gene")
    assert list(found.index) == [f"'{name}" if name[0] == "=" else name for name in NAMES]
    assert found["k"].tolist() == pytest.approx(TABLE.mean().tolist(), rel=3e-3)
    assert not (tmp_path / "out.csv.part").exists()
    assert cli.main([*line, "out.xlsx"]) == 0
    assert pd.read_excel("out.xlsx")["gene"].tolist() == NAMES
    assert cli.main([*line, "genes.csv"]) == cli.BAD_INPUT
