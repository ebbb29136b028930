"""Whether a law is one reaction, or a forward and a backward one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import TypeAlias

from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import (
    ONE,
    ZERO,
    Call,
    Expression,
    Number,
    add,
    call,
    divide,
    is_negated,
    multiply,
    negate,
    operands,
    symbols,
)
from sbml_tpa.formulas.factors import as_linear, cancel, factors
from sbml_tpa.formulas.probe import Probe, is_whole
from sbml_tpa.formulas.text import to_text
from sbml_tpa.network.model import Reaction, Remarks

# A product of many differences is no law of the form forward - backward.
MAX_TERMS = 256

# The terms that drive a reaction forward, and those that drive it backward.
_Sides: TypeAlias = tuple[list[Expression], list[Expression]]


@dataclass(frozen=True)
class Reading:
    forward: Expression
    backward: Expression | None = None
    # Factors that count free places, each with the number of places.
    places: Mapping[Expression, Expression] = field(default_factory=dict)


class _Unsplittable(Exception):
    """The law changes sign, but not as a difference of two rates."""


@dataclass(frozen=True)
class Directions:
    """Reads the laws of one model. `units` are the counts in one unit of each species."""

    probe: Probe
    units: Mapping[str, Sequence[Expression]]
    remarks: Remarks

    def read(self, reaction: Reaction, law: Expression, split: bool | None) -> Reading:
        """`law`, in counts, by the first rule that applies. `split` overrules the rules."""
        name, places = reaction.id, self._free_places(law)
        whole = Reading(law, places=places)
        if split is not None:
            reading = self._split(law, self.probe.without_zeros(law)) if split else whole
            if reading is None:
                raise ModelError(
                    f"Reaction {name} cannot be split: its law {to_text(reaction.law)} is not of "
                    "the form forward - backward. Write it as two reactions."
                )
            self.remarks.note(f"Reaction {name} is {'' if split else 'not '}split, as asked.")
            return reading
        if places and not reaction.reversible:
            self._note_places(name, places)
            return whole
        if self.probe.sign(law) > 0:
            return self._with_idle_backward(reaction, law) or whole

        reading = self._split(law, self.probe.without_zeros(law), self.probe)
        vanishes = reading is not None and self._needs_products(reaction, reading)
        if reading is not None and (reaction.reversible or vanishes or reading.forward == ZERO):
            self._report_split(reaction, reading, vanishes, places)
            return reading
        if reaction.reversible:
            raise ModelError(
                f"Reaction {name} is reversible and its law {to_text(reaction.law)} can be "
                "negative, but is not of the form forward - backward. Write it as two reactions, "
                f"or pass split={{{name!r}: False}} if it never runs backward."
            )
        self.remarks.note(
            f"The law of {name} is negative at some counts. It is kept as one reaction, which a "
            "solve refuses if those counts have probability."
        )
        return whole

    def _with_idle_backward(self, reaction: Reaction, law: Expression) -> Reading | None:
        """kf·A - kr·B with kr = 0 is split all the same, so that kr can be varied."""
        generic = self.probe.without_zeros(law)
        if generic is self.probe or generic.sign(law) > 0:
            return None
        reading = self._split(law, generic)
        if reading is None or not self.probe.vanishes(reading.backward or ZERO, {}):
            return None
        if not reaction.reversible and not self._needs_products(reaction, reading):
            return None
        self.remarks.note(f"Reaction {reaction.id} is split in two. Its backward rate is zero.")
        return reading

    def _needs_products(self, reaction: Reaction, reading: Reading) -> bool:
        backward = reading.backward or ZERO
        absent = {species: 0.0 for species, _ in reaction.products}
        return self.probe.without_zeros(backward).vanishes(backward, absent)

    def _note_places(self, name: str, places: Collection[Expression]) -> None:
        counted = " and ".join(map(to_text, places))
        self.remarks.note(f"In {name}, {counted} counts free places.")

    def _report_split(
        self, reaction: Reaction, reading: Reading, vanishes: bool, places: Collection[Expression]
    ) -> None:
        name = reaction.id
        reasons = []
        if not reaction.reversible:
            negative = "its law is negative but " * (reading.forward == ZERO)
            reasons.append(f"{negative}it is not marked as reversible")
        if not vanishes:
            reasons.append("its backward rate does not vanish without the products")
        if places:
            reasons.append(f"{to_text(next(iter(places)))} could also count free places")
        text = (
            f"Reaction {name} is split into a forward rate {to_text(reading.forward)} "
            f"and a backward rate {to_text(reading.backward or ZERO)}"
        )
        if reasons:
            self.remarks.doubt(
                f"{text}, although {' and '.join(reasons)}. Pass split={{{name!r}: True}} to "
                "confirm that, or False to keep one reaction."
            )
        else:
            self.remarks.note(f"{text}.")
        if reading.places:
            self._note_places(name, reading.places)

    def _free_places(self, law: Expression) -> dict[Expression, Expression]:
        """The factors n - X, n - 2X, n - X - Y, ... with n whole, each with its n."""
        found = {}
        for factor in factors(law):
            steady = isinstance(factor, Call) and symbols(factor).isdisjoint(self.probe.moving)
            line = as_linear(factor, self.probe.species) if steady else None
            if line is None or line.constant == ZERO:
                continue
            for unit in (ONE, *self.units[next(iter(line.slopes))]):
                taken = [cancel(multiply(-1, slope, unit)) for slope in line.slopes.values()]
                places = cancel(multiply(line.constant, unit))
                # A bare 12 - 3·X is birth and death rather than room for four trimers.
                most = 2 if factor == law else float("inf")
                if not all(_is_count(c) and self.probe.number(c) < most + 0.5 for c in taken):
                    continue
                if is_whole(n := self.probe.number(places)) and n >= 0:
                    found[factor] = places
                    break
        return found

    def _split(self, law: Expression, *probes: Probe) -> Reading | None:
        for probe in probes:
            splitter = _Splitter(self, probe)
            try:
                forward, backward = splitter.open(law, ONE)
            except _Unsplittable:
                continue
            # A negative rate constant alone makes no backward reaction.
            if backward and (forward or is_negated(law)):
                ahead, back = (add(*map(cancel, terms)) for terms in (forward, backward))
                return Reading(ahead, back, splitter.places)
        return None


def _is_count(e: Expression) -> bool:
    return isinstance(e, Number) and e.value > 0 and is_whole(e.value)


class _Splitter:
    """Sorts the terms of a law by sign. `room` is 1 where no number of free places is negative."""

    def __init__(self, directions: Directions, probe: Probe) -> None:
        self.directions, self.probe = directions, probe
        self.places: dict[Expression, Expression] = {}

    def open(self, e: Expression, room: Expression) -> _Sides:
        """The sides of `e`, which is taken apart even if it keeps one sign."""
        match e:
            case Call("+", terms):
                sides = [self._term(term, room) for term in terms]
                return [t for side, _ in sides for t in side], [t for _, s in sides for t in s]
            case Call("*", args):
                signs = [self._sign(arg, room) for arg in args]
                chosen = [i for i, sign in enumerate(signs) if sign == 0]
                if not chosen:
                    # No factor changes sign, so the difference is one such as (birth - death).
                    holders = [i for i, arg in enumerate(args) if _holds_difference(arg)]
                    chosen = sorted(holders, key=signs.__getitem__)[:1]
                result: _Sides = [ONE], []
                for i, arg in enumerate(args):
                    part = self.open(arg, room) if i in chosen else _one_side(arg, signs[i])
                    result = _product(result, part)
                return result
            case Call("/", (above, below)) if sign := self._sign(below, room):
                return _product(self.open(above, room), _one_side(divide(1, below), sign))
            case Call("piecewise", args):
                sides = [self.open(value, room) for value in args[::2]]
                return _rejoin(args, [s[0] for s in sides]), _rejoin(args, [s[1] for s in sides])
        if sign := self._sign(e, room):
            return _one_side(e, sign)
        raise _Unsplittable

    def _term(self, term: Expression, room: Expression) -> _Sides:
        """kon·(1 - G) stays in one piece as a term of kon·(1 - G) - koff·G."""
        if not (sign := self._sign(term, room)):
            places = self.directions._free_places(term)
            self.places |= places
            room = multiply(room, *[call("geq", factor, 0) for factor in places])
            sign = self._sign(term, room)
            if sign > 0 and self.probe.vanishes(multiply(term, room), {}) and is_negated(term):
                sign = -1
        return _one_side(term, sign) if sign else self.open(term, room)

    def _sign(self, e: Expression, room: Expression) -> int:
        return self.probe.sign(call("piecewise", e, room, 0))


def _holds_difference(e: Expression) -> bool:
    return any(any(map(is_negated, operands(f, "+")[1:])) for f in factors(e) if symbols(f))


def _one_side(e: Expression, sign: int) -> _Sides:
    if e == ZERO:
        return [], []
    return ([e], []) if sign > 0 else ([], [negate(e)])


def _product(a: _Sides, b: _Sides) -> _Sides:
    if sum(map(len, a)) * sum(map(len, b)) > MAX_TERMS:
        raise _Unsplittable
    result: _Sides = [], []
    for i, j in product((0, 1), repeat=2):
        result[i ^ j].extend(multiply(x, y) for x, y in product(a[i], b[j]))
    return result


def _rejoin(args: Sequence[Expression], terms: Sequence[list[Expression]]) -> list[Expression]:
    """One side of a piecewise law, from that side of each of its values."""
    pieces = list(args)
    pieces[::2] = [add(*map(cancel, side)) for side in terms]
    return [call("piecewise", *pieces)] if any(terms) else []
