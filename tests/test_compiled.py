"""Numba's kernels, where nothing can be cached."""

import numba
import pytest

from sbml_tpa.compiled import compiled
from tests.test_structure import SOURCES


def double(x):
    return 2 * x


def test_a_kernel_runs_with_no_writable_folder(monkeypatch):
    def read_only(self):
        raise PermissionError

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", read_only)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(double)
    kernel = compiled(nogil=True)(double)
    assert kernel(21) == 42 and kernel.targetoptions["nogil"]


def test_every_kernel_takes_the_shared_decorator():
    caching = {path.name for path in SOURCES if "cache=True" in path.read_text(encoding="utf-8")}
    assert caching == {"compiled.py"}
