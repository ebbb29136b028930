"""A saved solution, with the solver that it may ask for more."""

import os
from collections.abc import Mapping
from typing import Any

from sbml_tpa.errors import TpaError
from sbml_tpa.network.reduction import System
from sbml_tpa.results.archive import MALFORMED, damaged, read_archive
from sbml_tpa.results.box import Box
from sbml_tpa.results.layouts.marginals import Resolver
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.storage import read_parts


def read_solution(path: str | os.PathLike[str]) -> Solution:
    """The Solution that `Solution.save` wrote, with its model. Nothing in the file is executed."""
    header, arrays = read_archive(path)

    def resolver(system: System, box: Box, saved: Mapping[str, Any]) -> Resolver:
        # Most files hold a train, and need no solver.
        if "start" in saved:
            from sbml_tpa.solvers.course.simulation import CourseResolver, SimulatedResolver

            timed = {kind.key: kind for kind in (CourseResolver, SimulatedResolver)}
            return timed[saved["key"]].from_json(system, saved)
        from sbml_tpa.solvers.methods import METHODS
        from sbml_tpa.solvers.problem import Problem

        kinds = {kind.key: kind for method in METHODS if (kind := method.resolver)}
        tol, seed = float(saved["tol"]), int(saved["seed"])
        if not (0 < tol <= 1 and seed >= 0):
            raise ValueError("invalid tol or seed")
        options = {"equation": header["equation"], "surviving": header["surviving"], "seed": seed}
        return kinds[saved["key"]](Problem(system, box.ranges, tol, **options))

    try:
        return Solution(*read_parts(header, arrays, resolver))
    except (TpaError, *MALFORMED) as error:
        raise damaged(path, error) from error
