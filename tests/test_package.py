"""The package as users install it: outside the checkout, from a wheel and from a git URL."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.test_manual import ROOT, blocks


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments)], check=True)


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_readme_example_runs_once_installed(route, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    source = f"git+{ROOT.as_uri()}"
    if route == "wheel":
        pip("wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        (source,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    pip("install", "--no-deps", "--target", site, source)
    example = blocks(ROOT / "README.md")[0]
    where = "import sbml_tpa.adapters as a, sbml_tpa.models as m; print(a.__file__, m.__file__)"
    printed = subprocess.run(
        [sys.executable, "-c", f"{example}\n{where}"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    assert all(Path(path).is_relative_to(site) for path in printed.splitlines()[-1].split())
    assert not (site / "adapters").exists()


def test_importing_loads_nothing_heavy():
    code = "import sys, sbml_tpa, sbml_tpa.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"tellurium", "matplotlib", "xarray", "pandas", "numba", "scipy"}.isdisjoint(loaded)
