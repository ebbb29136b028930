"""A RoadRunner instance as the user has left it, which neither of its own exports is.

The structure is that of `getSBML()`, the parameters are the instance's, and the amounts are
`init(S)`, unless an edit has moved a conserved total. The instance is only read.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sbml_tpa.adapters.model_files import ModelFile, from_text
from sbml_tpa.arrays import Floats
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import Call, Expression, Number, Symbol, divide
from sbml_tpa.network.conservation import conservation_laws, weight_table
from sbml_tpa.network.model import Model, Quantity, Reaction, Remarks
from sbml_tpa.network.names import listed
from sbml_tpa.network.options import Options, size_from_units
from sbml_tpa.network.rounding import nearest_counts
from sbml_tpa.network.scope import start_formulas, start_values, value_of, with_defaults
from sbml_tpa.network.stoichiometry import changing_species, net_changes

# SBML text holds 15 digits, and RoadRunner evaluates a formula in its own order.
SAME_VALUE = 1e-13
# An integrator keeps a conserved total to about its own tolerance.
SAME_TOTAL = 1e-6
# Has every denominator up to 16, so that fractional stoichiometries become whole.
_COMMON_DENOMINATOR = 720_720


def is_roadrunner(source: object) -> bool:
    return hasattr(type(source), "getCurrentSBML")


def structure_of(runner: Any) -> ModelFile:
    if not runner.isModelLoaded():
        raise ModelError("The RoadRunner instance holds no model. Load one into it first.")
    return from_text(runner.getSBML())


def with_edits(model: Model, runner: Any, options: Options, remarks: Remarks) -> Model:
    """`model`, which was read from `structure_of(runner)`, with the instance's values."""
    original = start_values(with_defaults(model, Remarks()))
    model = replace(model, reactions=tuple(_stoichiometry(r, runner) for r in model.reactions))
    species = changing_species(model)
    present = present_values(runner)
    current = {name: present[name] for name in species}
    initial = {name: float(runner[f"init({name})"]) for name in species}
    if runner.model.getTime() == 0:
        initial |= {name: current[name] for name in options.fixed if name in current}
    before = {name: _amount(model, name, original) for name in species}
    if not _moved_by_a_run(model, runner).isdisjoint(species):
        current = initial
    moved = _follow_totals(model, options, (before, initial, current), remarks)
    unused = [s for s in species if s not in moved and not _same(initial[s], current[s])]
    if unused and runner.model.getTime() == 0:
        remarks.note(
            f"The start is at init() of {listed(unused)}, not at the instance's present amount."
        )
    return _with_values(model, runner, initial | moved, remarks)


def present_values(runner: Any) -> dict[str, float]:
    """Parameters, sizes and amounts. `runner[id]` would take a parameter `time` for the clock."""
    state = runner.model
    groups = (
        (state.getGlobalParameterIds(), state.getGlobalParameterValues()),
        (state.getCompartmentIds(), state.getCompartmentVolumes()),
        (state.getFloatingSpeciesIds(), state.getFloatingSpeciesAmounts()),
        (state.getBoundarySpeciesIds(), state.getBoundarySpeciesAmounts()),
    )
    return {name: float(value) for group in groups for name, value in zip(*group, strict=True)}


def _moved_by_a_run(model: Model, runner: Any) -> set[str]:
    """The ids whose present values may be the work of a rate rule or an event, and no edit."""
    if runner.model.getTime() != 0:
        return set(model.driven)
    return {name for name, quantity in model.quantities.items() if quantity.rate is not None}


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=SAME_VALUE) or (math.isnan(a) and math.isnan(b))


def _amount(model: Model, name: str, values: Mapping[str, float]) -> float:
    quantity = model.quantities[name]
    return values[name] * (values[quantity.compartment or ""] if quantity.is_concentration else 1)


def present_changes(reaction: Reaction, runner: Any) -> dict[str, float]:
    """The stoichiometries that r["stoich(P, J0)"] = 3 can edit. A loss is negative."""
    references = reaction.reactants + reaction.products
    names = [name for name, _ in references]
    floating = runner.model.getFloatingSpeciesIds()
    try:
        return {
            name: runner[f"stoich({name},{reaction.id})"]
            for name, e in references
            if isinstance(e, Number) and names.count(name) == 1 and name in floating
        }
    except RuntimeError:  # an older RoadRunner, which cannot edit them either
        return {}


def _stoichiometry(reaction: Reaction, runner: Any) -> Reaction:
    changes = present_changes(reaction, runner)

    def edited(name: str, e: Expression, sign: int) -> Expression:
        return Number(sign * changes[name]) if name in changes else e

    return replace(
        reaction,
        reactants=tuple((name, edited(name, e, -1)) for name, e in reaction.reactants),
        products=tuple((name, edited(name, e, 1)) for name, e in reaction.products),
    )


def _with_values(
    model: Model, runner: Any, amounts: Mapping[str, float], remarks: Remarks
) -> Model:
    """Each value or initial assignment gives way to the instance's, where that differs."""
    quantities = dict(model.quantities)
    present = {**present_values(runner), **amounts}
    values: dict[str, float] = {}
    edits = []
    run_on = _moved_by_a_run(model, runner) - amounts.keys()
    for name, formula in start_formulas(with_defaults(model, Remarks())).items():
        values[name] = value_of(formula, values)
        old = quantities.get(name)
        if old is None or old.origin == "assignment rule" or name in run_on:
            continue
        if name not in present and old.kind != "stoichiometry":
            continue
        actual = present[name] if name in present else float(runner[name])
        new: Expression = Number(actual)
        if old.is_concentration and (size := _initial_size(model, old, runner, present)):
            actual /= size
            # What was given as a concentration stays one when the compartment is varied.
            was_amount = isinstance(formula, Call) and old.origin == "value"
            new = divide(new, Symbol(old.compartment or "")) if was_amount else Number(actual)
        if _same(actual, values[name]):
            continue
        values[name] = actual
        quantities[name] = replace(old, formula=new, origin="value")
        if old.origin == "value":
            edits.append(f"{name} = {actual:g}")
        else:
            remarks.note(
                f"{name} = {actual:g} in the RoadRunner instance, which differs from its initial "
                "assignment. The instance's value is used."
            )
    if edits:
        remarks.note(f"Edited in the RoadRunner instance: {listed(edits)}.")
    return replace(model, quantities=quantities)


def _initial_size(
    model: Model, species: Quantity, runner: Any, present: Mapping[str, float]
) -> float:
    """The size of the species' compartment, which a simulation moves if it follows a rule."""
    name = species.compartment or ""
    moves = model.quantities[name].origin == "assignment rule" or name in model.driven
    return float(runner[f"init({name})"]) if moves else present[name]


def _follow_totals(
    model: Model, options: Options, amounts: Sequence[Mapping[str, float]], remarks: Remarks
) -> dict[str, float]:
    """New initial amounts where an edit has moved a conserved total.

    `amounts` are those of the file, of init() and of the present state. A present total that is
    still the file's was not edited: init() has moved instead, as r.N = 9 does to S = N.
    """
    species = list(amounts[0])
    before, initial, current = (np.array([state[s] for s in species]) for state in amounts)
    if np.array_equal(initial, current) or not np.isfinite(current).all():
        return {}
    table = np.array([[row.get(s, 0) for s in species] for row in net_changes(model)])
    laws = conservation_laws(
        np.rint(np.nan_to_num(table) * _COMMON_DENOMINATOR).astype(int), initial
    )
    weights = weight_table(laws, len(species))
    if not laws:
        return {}
    slack = SAME_TOTAL * (abs(weights) @ np.maximum(abs(initial), abs(current)))
    totals = weights @ current
    moved = (abs(totals - weights @ initial) > slack) & (abs(totals - weights @ before) > slack)
    if not moved.any():
        return {}
    for index in np.flatnonzero(moved):
        remarks.note(
            f"The conserved total {laws[index].text(species)} is {totals[index]:g} in the "
            f"RoadRunner instance, not {weights[index] @ initial:g} as at the start. "
            "The present total is used."
        )
    size = options.system_size or size_from_units(model, species)
    totals = np.where(moved, totals, weights @ initial)
    counts = _whole_state(weights, size * totals, size * current)
    return {s: counts[i] / size for i, s in enumerate(species) if weights[:, i].any()}


def _whole_state(weights: Floats, totals: Floats, near: Floats) -> Floats:
    """Whole counts with these totals, close to `near`: a simulation turns one gene into thirds."""
    whole, near = np.rint(totals), np.maximum(near, 0)
    if not np.allclose(totals, whole, rtol=SAME_TOTAL, atol=0):
        return near
    counts = nearest_counts(near, weights, whole - weights @ np.floor(near + 0.5))
    return near if counts is None else counts
