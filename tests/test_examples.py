"""Every script in examples/ runs, prints the right results, and leaves its picture."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
SCRIPTS = [EXAMPLES / "demo.py", *sorted(EXAMPLES.glob("figure_*.py"))]

NUMBER = r"(-?[\d.]+(?:e[+-]?\d+)?)"


def schlogl():
    """The mean, the second and third central moments and P(X ≤ 230), by the product formula."""
    x = np.arange(1000.0)
    births, deaths = 0.18 * x * (x - 1) + 2250, 2.5e-4 * x * (x - 1) * (x - 2) + 37.5 * x
    p = np.cumprod(np.append(1, births[:-1] / deaths[1:]))
    p /= p.sum()
    return p @ x, p @ (x - p @ x) ** 2, p @ (x - p @ x) ** 3, p[:231].sum()


MEAN, VARIANCE, THIRD, LOW = schlogl()
# For each script: a pattern in which # stands for a number, those numbers, and their tolerance.
PRINTED = {
    "demo": [(r"\nX +# +#\n", [MEAN, VARIANCE**0.5], 1e-3)],
    "figure_1": [(r"230\): #", [LOW], 1e-3), (r"\nk2 +# +#", [0.1778, 0.1846], 2e-3)],
    "figure_2": [
        (r"\nk1 +#\nk2 +#\nk3 +#", [2.5e-4, 0.18, 2250], 1e-3),
        (r"E\[X\] +#.*\n.*\^2\] +#", [MEAN, VARIANCE], 1e-3),
        (r"\^3\] +#", [THIRD], 0.02),
    ],
    "figure_3": [
        (r"# of 2.*\n.*? # of 2.*\n.*? # of 2", [1, 1, 2], 0),
        (r"order 3 +# of 4", [3], 0),
    ],
    "figure_4": [(r"hopf +#", [0.28398], 1e-4)],
    "figure_5": [(r"k1 = 0.25:\n.*\n0 +\S+ +\S+ +\S+ +#\nModes", [1], 1e-6)],
    "figure_6": [
        (r"constant\n.*\n0 +# +# +#\n1 +# +# +#", [515, 189, 0.51, 1071, 426, 0.49], 0.05)
    ],
    "figure_7": [
        (r"\n16 nodes: estimated error #\n32 nodes: estimated error #", [0.13, 0.04], 0.3)
    ],
    "figure_s1": [
        (r"0.275 the mean of M is #", [1.5 / 0.275], 0.15),
        (r"is at k1 = #", [0.28398], 1e-4),
    ],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One folder for all, so that scripts share the solutions that they save."""
    return tmp_path_factory.mktemp("examples")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_a_script_prints_its_results_and_draws_its_figure(script, folder, monkeypatch, capsys):
    quick = ["--quick"] if "quick" in script.read_text("utf-8") else []
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", [str(script), *quick])
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    printed = capsys.readouterr().out
    for pattern, numbers, tolerance in PRINTED[script.stem]:
        found = re.search(pattern.replace("#", NUMBER), printed)
        assert found, printed
        assert list(map(float, found.groups())) == pytest.approx(numbers, rel=tolerance)
    (picture,) = (folder / "output").glob(f"{script.stem}*.png")
    assert plt.imread(picture).std() > 0.05
