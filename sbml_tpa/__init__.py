"""Stationary distributions of reaction networks for every parameter value, as tensor trains."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sbml_tpa.version import __version__ as __version__

# Names load on first use, so that importing the package costs next to nothing.
_HOMES = {
    "read_counts": "adapters.counts",
    "load": "adapters.load",
    "admissible": "analysis.admissible.sets",
    "bifurcation": "analysis.bifurcation.stochastic",
    "best_species": "inference.design",
    "cells_needed": "inference.design",
    "fisher_information": "inference.design",
    "fit": "inference.fit.estimate",
    "fit_genes": "inference.genes.survey",
    "compare": "inference.fit.comparison",
    "LogNormal": "inference.readings",
    "Normal": "inference.readings",
    "identifiability": "analysis.identifiability.compare",
    "Moments": "inference.moments",
    "moment_distance": "inference.moments",
    "ode_bifurcation": "analysis.bifurcation.deterministic",
    "posterior": "inference.posterior.sample",
    "sensitivity": "analysis.sensitivity.indicator",
    "sobol": "analysis.sobol",
    "switching_time": "analysis.switching.times",
    "ConvergenceError": "errors",
    "DataError": "errors",
    "ModelError": "errors",
    "ModelWarning": "errors",
    "TpaError": "errors",
    "example": "models",
    "Network": "adapters.network",
    "LogRange": "axes.ranges",
    "Values": "axes.ranges",
    "Distribution": "results.distribution",
    "from_ttpy": "results.exchange",
    "Solution": "results.solution",
    "read_solution": "solvers.reopen",
    "Surface": "results.surfaces.surface",
    "solve": "solvers.solve",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from sbml_tpa.adapters.counts import read_counts as read_counts
    from sbml_tpa.adapters.load import load as load
    from sbml_tpa.adapters.network import Network as Network
    from sbml_tpa.analysis.admissible.sets import admissible as admissible
    from sbml_tpa.analysis.bifurcation.deterministic import ode_bifurcation as ode_bifurcation
    from sbml_tpa.analysis.bifurcation.stochastic import bifurcation as bifurcation
    from sbml_tpa.analysis.identifiability.compare import identifiability as identifiability
    from sbml_tpa.analysis.sensitivity.indicator import sensitivity as sensitivity
    from sbml_tpa.analysis.sobol import sobol as sobol
    from sbml_tpa.analysis.switching.times import switching_time as switching_time
    from sbml_tpa.axes.ranges import LogRange as LogRange
    from sbml_tpa.axes.ranges import Values as Values
    from sbml_tpa.errors import ConvergenceError as ConvergenceError
    from sbml_tpa.errors import DataError as DataError
    from sbml_tpa.errors import ModelError as ModelError
    from sbml_tpa.errors import ModelWarning as ModelWarning
    from sbml_tpa.errors import TpaError as TpaError
    from sbml_tpa.inference.design import best_species as best_species
    from sbml_tpa.inference.design import cells_needed as cells_needed
    from sbml_tpa.inference.design import fisher_information as fisher_information
    from sbml_tpa.inference.fit.comparison import compare as compare
    from sbml_tpa.inference.fit.estimate import fit as fit
    from sbml_tpa.inference.genes.survey import fit_genes as fit_genes
    from sbml_tpa.inference.moments import Moments as Moments
    from sbml_tpa.inference.moments import moment_distance as moment_distance
    from sbml_tpa.inference.posterior.sample import posterior as posterior
    from sbml_tpa.inference.readings import LogNormal as LogNormal
    from sbml_tpa.inference.readings import Normal as Normal
    from sbml_tpa.models import example as example
    from sbml_tpa.results.distribution import Distribution as Distribution
    from sbml_tpa.results.exchange import from_ttpy as from_ttpy
    from sbml_tpa.results.solution import Solution as Solution
    from sbml_tpa.results.surfaces.surface import Surface as Surface
    from sbml_tpa.solvers.reopen import read_solution as read_solution
    from sbml_tpa.solvers.solve import solve as solve


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sbml_tpa' has no attribute {name!r}")
    return getattr(import_module(f"sbml_tpa.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
