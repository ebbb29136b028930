"""Refusal of varied parameters that change the distribution in steps."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from sbml_tpa.arrays import Integers
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import (
    Call,
    Expression,
    add,
    evaluate,
    multiply,
    substitute,
    symbols,
)
from sbml_tpa.formulas.factors import jumps
from sbml_tpa.formulas.operations import CONNECTIVES
from sbml_tpa.formulas.probe import Probe
from sbml_tpa.formulas.text import to_text
from sbml_tpa.network.conservation import Law
from sbml_tpa.network.network import ReactionNetwork

# A quantity depends on a parameter if it moves when the parameter is scaled by these.
TRIAL_FACTORS = (1e-3, 0.37, 1.0, 2.9, 1e3)
# Points of a box at which a condition on the parameters alone is compared.
BOX_POINTS = 512


def refuse_steps(
    network: ReactionNetwork, varied: tuple[str, ...], changes: Integers, conserved: Sequence[Law]
) -> None:
    """Raise for a parameter that moves a conserved total, free places or a threshold on counts."""
    _refuse_moved(network, varied, _whole_quantities(network, changes, conserved))


def refuse_moved_counts(
    network: ReactionNetwork, varied: tuple[str, ...], counts: Iterable[tuple[str, Expression]]
) -> None:
    """`refuse_steps` over time, where these described `counts` matter too."""
    own = _whole_quantities(network, np.ones((1, len(network.species)), dtype=int), ())
    _refuse_moved(network, varied, [*counts, *own])


def _refuse_moved(
    network: ReactionNetwork, varied: tuple[str, ...], whole: Iterable[tuple[str, Expression]]
) -> None:
    if not varied:
        return
    bindings = network.bindings(varied)
    generic = {name: network.parameters[name] or 1.0 for name in varied}
    probe = Probe({*network.species, *network.inputs.at_start()}, generic)
    for what, formula in whole:
        e = substitute(formula, bindings)
        for name in (name for name in varied if name in symbols(e)):
            trials = [probe.values(e, {name: generic[name] * f}) for f in TRIAL_FACTORS]
            if not np.allclose(trials, trials[0], rtol=1e-9, atol=0, equal_nan=True):
                raise _acts_in_steps(name, f"moves {what}")


def refuse_switches(laws: Mapping[str, Expression], box: Mapping[str, Sequence[float]]) -> None:
    """Raise if a law jumps inside the box, at a condition such as k > 2."""
    random = np.random.default_rng(0)
    points = {}
    for name, (low, high) in box.items():
        spaced = np.geomspace if low > 0 else np.linspace
        ends = random.choice([low, high], BOX_POINTS)
        points[name] = np.concatenate([ends, random.permutation(spaced(low, high, BOX_POINTS))])
    for reaction, law in laws.items():
        for jump in jumps(law):
            if symbols(jump) <= box.keys() and np.ptp(evaluate(jump, points)) > 0:
                raise _acts_in_steps(
                    " or ".join(sorted(symbols(jump))),
                    f"switches {to_text(jump)} in reaction {reaction} within the range",
                )


def _whole_quantities(
    network: ReactionNetwork, changes: Integers, conserved: Sequence[Law]
) -> Iterator[tuple[str, Expression]]:
    yield from network.whole.items()
    for law in conserved:
        total = add(*[multiply(w, network.amounts[i]) for i, w in law.weights.items()])
        yield f"the conserved total {law.text(network.species)}", total
    steps = np.gcd.reduce(changes, axis=0)
    for name, step, amount in zip(network.species, steps, network.amounts, strict=True):
        if step > 1:
            yield f"the initial count of {name}, which only changes by {step} at a time", amount
    for reaction, formula in zip(network.reactions, network.laws, strict=True):
        for jump in jumps(formula):
            joins = isinstance(jump, Call) and jump.op in CONNECTIVES
            if not joins and not symbols(jump).isdisjoint(network.species):
                yield f"the threshold {to_text(jump)} in reaction {reaction}", jump


def _acts_in_steps(name: str, how: str) -> ModelError:
    return ModelError(
        f"{name} cannot be varied: it {how}, so the distribution changes in steps. "
        f"List its values, as in vary={{{name.split()[0]!r}: Values([1, 2, 3])}}."
    )
