"""Rate laws as text, in Antimony's notation."""

from sbml_tpa.formulas.expression import (
    Call,
    Expression,
    Number,
    Symbol,
    divide,
    is_negated,
    multiply,
    negate,
)

_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_SIGNS = {"eq": "==", "neq": "!=", "gt": ">", "geq": ">=", "lt": "<", "leq": "<="}


def to_text(e: Expression) -> str:
    """`e` with as few brackets as it needs, and numbers to 12 digits."""
    return _write(e)[0]


def _bracketed(e: Expression, binding: int) -> str:
    text, own = _write(e)
    return text if own >= binding else f"({text})"


def _without_minus(e: Expression) -> Expression:
    if isinstance(e, Call) and e.op == "/":
        return divide(_without_minus(e.args[0]), e.args[1])
    if isinstance(e, Call) and e.op == "*":
        return multiply(_without_minus(e.args[0]), *e.args[1:])
    return negate(e)


def _write(e: Expression) -> tuple[str, int]:
    """The text, and how tightly its outermost operation binds."""
    if isinstance(e, Symbol):
        return e.name, _ATOM
    if is_negated(e):
        return "-" + _bracketed(_without_minus(e), _PRODUCT), _SUM
    if isinstance(e, Number):
        return f"{e.value:.12g}", _ATOM
    if e.op == "+":
        text = _bracketed(e.args[0], _SUM)
        for term in e.args[1:]:
            sign, shown = (" - ", _without_minus(term)) if is_negated(term) else (" + ", term)
            text += sign + _bracketed(shown, _PRODUCT)
        return text, _SUM
    if e.op == "*":
        return "*".join([_bracketed(arg, _PRODUCT) for arg in e.args]), _PRODUCT
    if e.op == "/":
        return f"{_bracketed(e.args[0], _PRODUCT)}/{_bracketed(e.args[1], _POWER)}", _PRODUCT
    if e.op == "^":
        return f"{_bracketed(e.args[0], _ATOM)}^{_bracketed(e.args[1], _ATOM)}", _POWER
    if e.op in _SIGNS:
        return f" {_SIGNS[e.op]} ".join([_bracketed(arg, _SUM) for arg in e.args]), _COMPARISON
    return f"{e.op}({', '.join([to_text(arg) for arg in e.args])})", _ATOM
