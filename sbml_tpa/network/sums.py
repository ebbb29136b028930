"""A species or an observable of a reduced network, as a whole-number combination of its axes."""

from collections import Counter
from contextlib import suppress

from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.expression import evaluate, symbols
from sbml_tpa.formulas.factors import as_linear
from sbml_tpa.formulas.probe import is_whole
from sbml_tpa.network.names import listed
from sbml_tpa.network.reduction import Conserved, System


def on_axes(system: System, name: str) -> Conserved:
    """The count of the species or observable with this id, or a TpaError if it has none."""
    if name in system.species:
        return Conserved(0, {name: 1})
    if name in system.dependents:
        return system.dependents[name]
    if name in system.ignored:
        others = listed([s for s in system.network.species if s not in system.ignored])
        raise TpaError(
            f"{name} only accumulates, so it has no stationary distribution. Give it a reaction "
            f"that removes it, or ask for one of {others}."
        )
    if name not in system.network.observables:
        raise TpaError(f"{name} is not among the species that this result holds.")
    constant, terms = _whole_terms(system, name)
    total, weights = constant, Counter[str]()
    for species, weight in terms.items():
        part = on_axes(system, species)
        total += weight * part.total
        weights.update({axis: weight * w for axis, w in part.weights.items()})
    form = Conserved(total, {axis: weights[axis] for axis in system.species if weights[axis]})
    if min([constant, *terms.values()]) < 0 and not _stays_above_zero(system, form):
        raise TpaError(f"{name} may be negative, so it is no count. Ask for {listed(terms)}.")
    return form


def observables_on_axes(system: System) -> dict[str, Conserved]:
    """`on_axes` of each observable that is a count in this system."""
    found = {}
    for name in system.network.observables:
        with suppress(TpaError):
            found[name] = on_axes(system, name)
    return found


def _whole_terms(system: System, name: str) -> tuple[int, dict[str, int]]:
    network = system.network
    count = network.expand(network.observables[name][0], system.varied)
    line = as_linear(count, network.species)
    constant, slopes = (line.constant, line.slopes) if line else (count, {})
    for e in (constant, *slopes.values()):
        if symbols(e) or not is_whole(float(evaluate(e, {}))):
            cause = f"changes with {listed(sorted(symbols(e)))}" if symbols(e) else "is not whole"
            raise TpaError(f"A weight in {name} {cause}, so it is no count. Ask for its species.")
    numbers = {species: round(float(evaluate(e, {}))) for species, e in slopes.items()}
    return round(float(evaluate(constant, {}))), {s: w for s, w in numbers.items() if w}


def _stays_above_zero(system: System, form: Conserved) -> bool:
    limits = dict(zip(system.species, system.limits, strict=True))
    losses = [(w, limits[axis]) for axis, w in form.weights.items() if w < 0]
    if form in system.dependents.values():
        return True
    if any(limit is None for _, limit in losses):
        return False
    return form.total + sum(w * (limit or 0) for w, limit in losses) >= 0
