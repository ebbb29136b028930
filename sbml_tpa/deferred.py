"""Libraries that are slow to import and seldom needed. Each loads on its first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any


class Deferred:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self._name), attribute)


if TYPE_CHECKING:
    import matplotlib.pyplot as plt
    import pandas as pd
    import xarray as xr
    from matplotlib import colors, ticker
    from scipy.stats import qmc
else:
    plt, colors, ticker = (Deferred(f"matplotlib.{m}") for m in ("pyplot", "colors", "ticker"))
    pd, xr, qmc = Deferred("pandas"), Deferred("xarray"), Deferred("scipy.stats.qmc")

__all__ = ["colors", "pd", "plt", "qmc", "ticker", "xr"]
