"""The likelihood about its maximum: what a fit computes only when it is asked."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.expression import Expression, Number, Symbol, substitute, symbols
from sbml_tpa.formulas.parser import parse
from sbml_tpa.inference.columns import TIME
from sbml_tpa.inference.design import undetermined
from sbml_tpa.inference.experiment import Experiment
from sbml_tpa.inference.fit.by_points import PointObjective
from sbml_tpa.inference.fit.by_train import TrainObjective
from sbml_tpa.inference.fit.descent import Local, Model
from sbml_tpa.inference.fit.profile import Walks, intervals_from
from sbml_tpa.inference.fit.quantities import Quantities
from sbml_tpa.inference.free_parameters import FreeParameters
from sbml_tpa.inference.likelihood import Likelihood
from sbml_tpa.inference.prediction.tabulated import FromSolution
from sbml_tpa.inference.routes import point_predictor
from sbml_tpa.network.names import listed, suggestion, unused
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.results.layouts.train import TrainLayout

Interval = tuple[float, float]
# A profile that rises above the fit by this much shows that the search missed the best point.
_MISSED = 0.1


def likelihood_objective(experiment: Experiment) -> PointObjective | TrainObjective:
    """On a solution's train if that can score the cells, and else by solves at points.

    A model that is too large for those is solved over the box after all.
    """
    cells, solution = experiment.cells, experiment.subject.solution
    assert cells is not None
    is_train = (
        solution and isinstance(solution.layout, TrainLayout) and TIME not in solution.parameters
    )
    if is_train and cells.is_plain:
        return TrainObjective(experiment)
    predictor = point_predictor(experiment)
    if predictor is None:
        if solution is None:
            return likelihood_objective(experiment.solved())
        predictor = FromSolution(solution, experiment.species)
    varied = tuple(experiment.subject.ranges)
    return PointObjective(
        experiment, Likelihood(cells, experiment.space, predictor, varied, experiment.readings)
    )


@dataclass(eq=False)
class Maximum:
    """`optima` (k, d) are local ones, the best first. `flat` (n, d) are directions in log k.

    A pickled copy keeps what it has computed, and solves again for anything more.
    """

    experiment: Experiment
    optima: Floats
    flat: Floats

    def __getstate__(self) -> dict[str, Any]:
        return {key: x for key, x in vars(self).items() if key not in ("objective", "_around")}

    @cached_property
    def objective(self) -> PointObjective | TrainObjective:
        objective = likelihood_objective(self.experiment)
        objective.insist(self.optima[0])
        return objective

    @cached_property
    def intervals(self) -> tuple[dict[str, Interval], list[str]]:
        """That of each free parameter, and notes on the open ends."""
        names = self.experiment.space.names
        found, notes = self.limits([Symbol(name) for name in names], names)
        return dict(zip(names, found, strict=True)), notes

    def limits(
        self, formulas: Sequence[Expression], titles: Sequence[str]
    ) -> tuple[list[Interval], list[str]]:
        """The 95% interval of each formula, infinite at an open end, and notes on those."""
        space, limits, notes = self.experiment.space, [(-math.inf, math.inf)] * len(formulas), []
        chosen = np.flatnonzero(~along_flat(space, formulas, self.optima[0], self.flat)).tolist()
        if not len(chosen):
            return limits, []
        model, local = self._around
        quantities = Quantities(space, [formulas[i] for i in chosen])
        walks, ends = intervals_from(model, quantities, self.optima[None], local)
        for index, pair in zip(
            chosen, ends.limits(walks.side).reshape(-1, 2).tolist(), strict=True
        ):
            limits[index] = tuple(pair)
        for row, (which, side) in enumerate(zip(walks.which, walks.side, strict=True)):
            word, title = "lower" if side < 0 else "upper", titles[chosen[which]]
            if ends.unlimited[row]:
                notes.append(f"The data set no {word} limit to {title} within its range.")
            elif ends.blockers[row] >= 0:
                notes.append(
                    f"The {word} limit of {title} is open: its profile ends at "
                    f"{ends.values[row]:.4g} only because the range of "
                    f"{space.names[ends.blockers[row]]} ends."
                )
        if (gain := local.cost[0] - ends.least.min()) > _MISSED:
            notes.append(
                f"A profile met a log-likelihood higher by {gain:.2g}, so the fit is not quite the "
                "best, and the intervals are a little wide."
            )
        return limits, notes

    def walks(self, formula: Expression) -> tuple[Walks, Floats, Local]:
        """Down and up the profile of a formula, with their common start."""
        model, local = self._around
        both = np.zeros(2, dtype=int)
        quantities = Quantities(self.experiment.space, [formula])
        return Walks(model, quantities, both, np.array([-1, 1])), self.optima[both], local[both]

    @cached_property
    def _around(self) -> tuple[Model, Local]:
        model = self.objective.profile_model(self.optima[0])
        return model, model(self.optima, np.zeros(len(self.optima), dtype=int))


def along_flat(
    space: FreeParameters, formulas: Sequence[Expression], unit: Floats, flat: Floats
) -> Flags:
    """Which formulas change, at this point, along the `flat` directions in log k."""
    if not len(flat):
        return np.zeros(len(formulas), dtype=bool)
    units, which = np.tile(unit, (len(formulas), 1)), np.arange(len(formulas))
    slopes = Quantities(space, formulas)(units, which)[1] / space.log_slopes(unit)
    return undetermined(flat @ slopes.T / (np.linalg.norm(slopes, axis=1) + 1e-300))


def read_formula(text: Any, space: FreeParameters, network: ReactionNetwork) -> Expression:
    """A formula in the free parameters. It may name held ones and the model's others too."""
    if not isinstance(text, str):
        raise TpaError(f"Give a parameter or a formula as text, such as 'k/g', not {text!r:.60}.")
    shared = tuple(dict.fromkeys(map(space.parameter, space.names)))
    known = [*shared, *space.held, *network.parameters]
    if (whole := network.names.id_of(text, known)) in known:
        text = whole
    # The name of a group's parameter is no word of a formula.
    words = {name: unused(f"_{i}", known) for i, name in enumerate(space.separate)}
    if words:
        text = re.sub(rf"(?<!\w)({'|'.join(map(re.escape, words))})", lambda m: words[m[0]], text)
    axes = {word: name for name, word in words.items()}

    def resolve(word: str) -> Expression:
        name = axes.get(word) or network.names.id_of(word, known)
        if name in space.ranges:
            return Symbol(name)
        if name in space.held:
            return Number(space.held[name])
        if name not in known:
            raise TpaError(
                f"{word!r} is not a parameter.{suggestion(word, known)} The free ones are "
                f"{listed(space.names)}."
            )
        return (
            Symbol(name)
            if name in shared
            else substitute(network.expand(Symbol(name), (*shared, *space.held)), space.held)
        )

    formula = parse(text, resolve)
    for name in symbols(formula) - set(space.names):
        own = [each for each in space.separate if space.parameter(each) == name]
        raise TpaError(f"{name} differs between the groups. Name one of {listed(own)}.")
    if not symbols(formula):
        raise TpaError(f"{text!r} has no free parameter. The free ones are {listed(space.names)}.")
    return formula
