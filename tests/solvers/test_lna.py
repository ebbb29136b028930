"""The linear noise approximation, against formulas and against the master equation."""

import pickle

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.cli import main

TWO_STAGE = """
=> M; km; M => ; M; M => M + P; kp*M; P => ; 0.1*P
M = 0; P = 0; km = 50; kp = 10
"""
TOGGLE = """
=> U; 1 + a/(1 + (V/12)^2); U => ; U; => V; 1 + b/(1 + (U/12)^2); V => ; V
U = 0; V = 0; a = 40; b = 40
"""
RING = "A => B; k*A; B => C; B; C => A; 2*C; A = 3000; B = 0; C = 0; k = 1"


@pytest.fixture(scope="module")
def gene():
    ranges = {"km": tpa.LogRange(0.5, 1e9), "kp": tpa.LogRange(1, 100)}
    return tpa.solve(TWO_STAGE, ranges, equation="lna")


def test_a_linear_network_has_its_exact_moments_at_any_count(gene):
    km, kp = np.geomspace(0.5, 1e9, 7)[:, None], np.geomspace(1, 100, 6)
    assert gene.report.error < 1e-6
    assert gene.mean("P")(km=km, kp=kp) == pytest.approx(10 * km * kp, rel=1e-9)
    assert gene.fano("P")(km=km, kp=kp) == pytest.approx(1 + kp / 1.1 + 0 * km, rel=1e-9)
    assert gene.covariance("M", "P")(km=km, kp=kp) == pytest.approx(km * kp / 1.1, rel=1e-9)
    assert tpa.sensitivity(gene.cv("P"), "km")(km=km) == pytest.approx(-0.5, rel=1e-3)
    assert tpa.sobol(np.log(gene.mean("M")))["first"].to_numpy() == pytest.approx([1, 0], abs=1e-6)
    assert gene.at().moment({"M": 4}, central=True) == pytest.approx(3 * 50**2)
    assert gene.at().moment({"M": 3}) == pytest.approx(50**3 + 3 * 50**2)
    assert "linear noise" in repr(gene) and "M is 0.5 ± 0.71" in gene.report.notes[-1]


@pytest.mark.parametrize("km", [50, 1e9])
def test_probabilities_tables_and_samples_are_those_of_the_normal_law(gene, km):
    means, cov = (
        np.array([km, 100 * km]),
        km * np.array([[1, 10 / 1.1], [10 / 1.1, 1e2 + 1e3 / 1.1]]),
    )
    sd, here = np.sqrt(np.diag(cov)), gene.at(km=km)
    m, p = np.floor(means + [1, -0.5] * sd)
    below = stats.norm.cdf(p + 0.5, means[1], sd[1])
    assert gene.probability({"P": (None, p)})(km=km) == pytest.approx(below, abs=1e-3)
    assert here.probability(f"P <= {p:.0f}") == pytest.approx(below, abs=1e-6)
    spread = np.sqrt([-100, 1] @ cov @ [-100, 1])
    assert here.probability("P > 100*M") == pytest.approx(stats.norm.sf(0.5, 0, spread), abs=1e-6)
    both = stats.multivariate_normal([0, 0], cov / np.outer(sd, sd)).cdf(
        ([m, p] - means + 0.5) / sd
    )
    assert here.probability(f"M <= {m:.0f} && P <= {p:.0f}") == pytest.approx(both, abs=1e-3)
    table = here.marginal("M")
    truth = np.diff(stats.norm.cdf([table.M - 0.5, table.M + 0.5], km, sd[0]), axis=0)[0]
    assert np.abs(table.to_numpy() - truth).sum() < 1e-6
    cells = here.sample(20_000, seed=0)
    assert cells.cov().to_numpy() == pytest.approx(cov, rel=0.08)
    assert np.abs((here.modes("M", "P")[["M", "P"]].to_numpy() - means) / sd).max() < 0.1


def test_what_lies_below_zero_counts_as_zero_but_is_no_mode(gene):
    here = gene.at(km=0.5, kp=30)
    assert here.marginal("P")[0] == pytest.approx(stats.norm.cdf(0.5, 150, here.std("P")))
    assert here.modes("P")["P"].tolist() == [150]


def test_conserved_species_follow_the_multinomial():
    solution = tpa.solve(RING, {"k": (0.5, 2)}, equation="lna", tol=None)
    shares, here = np.array([2, 2, 1]) / 5, solution.at()
    for name, share in zip("ABC", shares, strict=True):
        assert here.variance(name) == pytest.approx(3000 * share * (1 - share))
        table = here.marginal(name)
        assert np.abs(table - stats.binom.pmf(table[name], 3000, share)).sum() < 0.02
    assert here.covariance("A", "C") == pytest.approx(-3000 * shares[0] * shares[2])
    assert (here.sample(10, seed=0).sum(axis=1) == 3000).all()


def test_many_points_of_a_time_course():
    model = "=> X; k; X => ; d*X; X = 0; k = 50; d = 1"
    course = tpa.solve(model, {"k": (10, 90), "d": (0.5, 2)}, time=(0, 3), equation="lna")
    k, d, time = np.random.default_rng(0).uniform([10, 0.5, 0], [90, 2, 3], (500, 3)).T
    truth = k / d * (1 - np.exp(-d * time))
    assert course.variance("X")(k=k, d=d, time=time) == pytest.approx(truth, rel=1e-5)


def test_many_species():
    steps = "; ".join(f"X{i} => X{i + 1}; {i + 1}*X{i}; X{i + 1} = 0" for i in range(60))
    model = f"=> X0; k; X0 = 0; k = 6000; {steps}; X60 => ; X60"
    solution = tpa.solve(model, {"k": (1e3, 1e4)}, equation="lna")
    assert solution.variance("X29")(k=[3e3, 9e3]) == pytest.approx([100, 300])
    many = np.linspace(1e3, 1e4, 3000)
    assert solution.std("X29")(k=many) == pytest.approx(np.sqrt(many / 30), rel=1e-6)
    region = {f"X{i}": (None, 6000 // (i + 1)) for i in range(6)}
    truth = np.prod([stats.norm.cdf(0.5, 0, (6000 / (i + 1)) ** 0.5) for i in range(6)])
    assert solution.at().probability(region) == pytest.approx(truth, abs=2e-3)


@pytest.mark.parametrize(
    ("model", "vary", "message"),
    [
        (TOGGLE, {"a": (10, 80)}, r"At a=\d.* 2 stable steady states"),
        (TOGGLE.replace("b = 40", "b = 29"), {"a": tpa.LogRange(1e-3, 1e6)}, "2 stable"),
        (
            "=> X; 100; 2 X + Y => 3 X; 1e-4*X^2*Y; X => Y; b*X; X => ; X; X = 1; Y = 1; b = 1",
            {"b": (1, 3)},
            r"At b=[23].* no stable steady state",
        ),
        ("=> X; 5; X => ; X; J: X => ; k*ln(X/50); X = 9; k = 1", {"k": (1, 2)}, "J is negative"),
        ("=> X; 2 + k*X; X => ; X; X = 0; k = 0.5", {"k": (0, 2)}, "without bound"),
    ],
)
def test_it_needs_exactly_one_stable_state_with_no_negative_rate(model, vary, message):
    with pytest.raises(tpa.ModelError, match=message):
        tpa.solve(model, vary, equation="lna")


@pytest.mark.parametrize(
    "option", [{"method": "amen"}, {"surviving": True}, {"bounds": {"M": (0, 9)}}]
)
def test_options_of_the_lattice_are_refused(option):
    with pytest.raises(tpa.TpaError, match=f"leave out {next(iter(option))}"):
        tpa.solve(TWO_STAGE, equation="lna", **option)


def test_it_saves_opens_and_pickles(gene, tmp_path):
    gene.save(tmp_path / "gene.tpa")
    for copy in (tpa.read_solution(tmp_path / "gene.tpa"), pickle.loads(pickle.dumps(gene))):
        assert (copy.equation, copy.parameters) == ("lna", gene.parameters)
        assert copy.fano("P")(km=7, kp=3.3) == pytest.approx(4)
    tpa.solve(TWO_STAGE, equation="lna").save(tmp_path / "point.tpa")
    assert tpa.read_solution(tmp_path / "point.tpa").at().mean("P") == pytest.approx(5000)


def test_one_plot_shows_the_ode_the_linear_noise_and_the_master_equation(tmp_path):
    model = "=> X; k; X => ; X; X = 0; k = 9"
    ax = tpa.solve(model).plot(compare=True)
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["master equation", "linear noise", "ODE"]
    assert ax.lines[1].get_ydata().max() == pytest.approx(stats.norm.pdf(0, 0, 3), rel=1e-3)
    assert ax.lines[2].get_xdata()[0] == pytest.approx(9)
    (tmp_path / "m.ant").write_text(TWO_STAGE)
    command = ["plot", str(tmp_path / "m.ant"), "--equation", "lna", "--compare"]
    assert main([*command, "-o", str(tmp_path / "p.png")]) == 0
