"""Formulas in Antimony's notation, read into trees by recursive descent. No text is executed.

From the loosest to the tightest: `||`, `&&`, `!`, comparisons, `+ -`, `* /`, a sign, `^`.
"""

import math
import re
from collections.abc import Callable
from difflib import get_close_matches
from typing import NamedTuple

from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.expression import (
    Expression,
    Number,
    Symbol,
    add,
    call,
    divide,
    multiply,
    negate,
    power,
)
from sbml_tpa.formulas.operations import OPERATIONS, Operation

_MAX_LENGTH = 10_000
# A level of brackets takes about fifteen of Python's 1000 frames.
_MAX_NESTING = 32
# An error shows so many characters on each side of its place.
_CONTEXT = 36

_TOKEN = re.compile(
    r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*|\[\s*[^\W\d]\w*\s*\])"
    r"|(?P<sign>&&|\|\||\*\*|[<>=!]=|\S)"
)
_SPELLINGS = {"&&": "and", "||": "or", "!": "not", "**": "^", "≤": "<=", "≥": ">=", "≠": "!="}
_COMPARISONS = {"==": "eq", "!=": "neq", ">": "gt", ">=": "geq", "<": "lt", "<=": "leq"}
_MEANT = {"=": "==", "&": "&&", "|": "||", "~": "!", "%": "rem(a, b)", "[": "[S], with one id"}


def _operation(op: str) -> Operation:
    return Operation(lambda *args: call(op, *args), OPERATIONS[op].arity)


# Each builds a tree from the trees of its arguments.
_FUNCTIONS = {
    **{op: _operation(op) for op in OPERATIONS if op.isidentifier()},
    **{f"a{op[3:]}": _operation(op) for op in OPERATIONS if op.startswith("arc")},
    "ceil": _operation("ceiling"),
    "pow": _operation("^"),
    "sqrt": Operation(lambda x: power(x, 0.5), 1),
    "log10": Operation(lambda x: divide(call("ln", x), math.log(10)), 1),
}


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


def parse(text: str, resolve: Callable[[str], Expression] = Symbol) -> Expression:
    """The tree of a formula, or a TpaError that points at the fault.

    `resolve` gives the meaning of a name, "S" or "[S]", or raises a TpaError.
    """
    if len(text) > _MAX_LENGTH:
        raise TpaError(f"The formula has {len(text):,} characters. The limit is {_MAX_LENGTH:,}.")
    return _FormulaParser(text, resolve).formula()


class _FormulaParser:
    def __init__(self, text: str, resolve: Callable[[str], Expression]) -> None:
        self.text, self.resolve = text, resolve
        self.tokens = [
            _Token(str(m.lastgroup), _SPELLINGS.get(m[0], "".join(m[0].split())), m.start())
            for m in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.index = self.nesting = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def take(self, *texts: str) -> str | None:
        """Pass the next token if it is one of these."""
        if (text := self.next.text) not in texts:
            return None
        self.index += 1
        return text

    def formula(self) -> Expression:
        e = self.disjunction()
        if self.next.kind != "end":
            raise self.expected("an operator, such as * or &&,")
        return e

    def disjunction(self) -> Expression:
        return self.joined("or", self.conjunction)

    def conjunction(self) -> Expression:
        return self.joined("and", self.negation)

    def joined(self, op: str, operand: Callable[[], Expression]) -> Expression:
        parts = [operand()]
        while self.take(op):
            parts.append(operand())
        return call(op, *parts) if len(parts) > 1 else parts[0]

    def negation(self) -> Expression:
        return call("not", self.nested(self.negation)) if self.take("not") else self.comparison()

    def comparison(self) -> Expression:
        """a < b <= c is a < b and b <= c."""
        left, links = self.sum(), []
        while sign := self.take(*_COMPARISONS):
            right = self.sum()
            links.append(call(_COMPARISONS[sign], left, right))
            left = right
        return call("and", *links) if len(links) > 1 else links[0] if links else left

    def sum(self) -> Expression:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else negate(self.product()))
        return add(*terms)

    def product(self) -> Expression:
        e = self.power()
        while sign := self.take("*", "/"):
            e = (multiply if sign == "*" else divide)(e, self.power())
        return e

    def power(self, is_exponent: bool = False) -> Expression:
        if sign := self.take("+", "-"):
            e = self.nested(lambda: self.power(is_exponent))
            return e if sign == "+" else negate(e)
        base = self.atom()
        if is_exponent and self.next.text == "^":
            raise self.error("Programs differ on a^b^c. Write (a^b)^c or a^(b^c).", self.next)
        return power(base, self.power(is_exponent=True)) if self.take("^") else base

    def atom(self) -> Expression:
        token = self.next
        if self.take("("):
            e = self.nested(self.disjunction)
            self.close()
            return e
        if token.kind not in ("number", "name"):
            raise self.expected("a number, a name or (")
        self.index += 1
        if token.kind == "number":
            if not math.isfinite(value := float(token.text)):
                raise self.error("This number is too large.", token)
            return Number(value)
        if self.take("("):
            return self.function(token)
        try:
            return self.resolve(token.text)
        except TpaError as error:
            raise self.error(str(error), token) from None

    def function(self, token: _Token) -> Expression:
        name = token.text
        if name == "log":
            raise self.error("Programs differ on the base of log. Write ln or log10.", token)
        if name not in _FUNCTIONS:
            near = get_close_matches(name.lower(), _FUNCTIONS, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else "For a product, write * before (."
            raise self.error(f"There is no function {name!r:.40}. {hint}", token)
        args = [self.nested(self.disjunction)]
        while self.take(","):
            args.append(self.nested(self.disjunction))
        self.close()
        build, arity = _FUNCTIONS[name]
        if arity not in (None, len(args)):
            wanted = "one argument" if arity == 1 else f"{arity} arguments"
            raise self.error(f"{name} takes {wanted}, not {len(args)}.", token)
        if name == "piecewise" and len(args) % 2 == 0:
            raise self.error("Write piecewise(value, condition, ..., otherwise).", token)
        return build(*args)

    def close(self) -> None:
        if not self.take(")"):
            raise self.expected("an operator or )")

    def nested(self, rule: Callable[[], Expression]) -> Expression:
        self.nesting += 1
        if self.nesting > _MAX_NESTING:
            raise self.error(f"It is nested deeper than the limit of {_MAX_NESTING}.", self.next)
        e = rule()
        self.nesting -= 1
        return e

    def expected(self, what: str) -> TpaError:
        token = self.next
        where = "at the end" if token.kind == "end" else "here"
        hint = f" Did you mean {_MEANT[token.text]}?" if token.text in _MEANT else ""
        return self.error(f"It needs {what} {where}.{hint}", token)

    def error(self, message: str, token: _Token) -> TpaError:
        first = max(token.place - _CONTEXT, 0)
        shown = "".join(
            c if c.isprintable() else " " for c in self.text[first : token.place + _CONTEXT]
        )
        return TpaError(
            f"The formula cannot be read at character {token.place + 1}. {message}\n"
            f"  {shown}\n  {' ' * (token.place - first)}^"
        )
