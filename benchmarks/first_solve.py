"""What a user waits for in a new process: imports, reading the model, compilation and the solve."""

import os
import sys
import tempfile
import warnings
from typing import Any
from unittest import mock

from benchmarks.measure import measure, report, timed

CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "Schlögl over k3": ("schlogl", {"vary": {"k3": (2134, 2266)}}),
    "telegraph over ksyn": ("telegraph", {"vary": {"ksyn": (30, 100)}}),
    "gene expression": ("gene_expression", {}),
    "cascade of 20 species": ("cascade", {}),
    "telegraph over time": ("telegraph", {"time": (0, 5)}),
}


def first_solve(case: str) -> dict[str, Any]:
    name, options = CASES[case]
    warnings.simplefilter("ignore")
    with timed():
        import sbml_tpa as tpa

        tpa.solve(tpa.example(name), **options)
    return {"uses Numba": "numba" in sys.modules}


def main(long: bool = False) -> None:
    rows = []
    for case in CASES:
        with (
            tempfile.TemporaryDirectory() as cache,
            mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache),
        ):
            cold, warm = measure(first_solve, case), measure(first_solve, case)
        rows.append({"case": case, **cold, "seconds in the next process": warm["seconds"]})
    report("The first solve in a new process, with an empty Numba cache", rows)
