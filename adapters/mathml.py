"""SBML's subset of MathML, as expressions."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from xml.etree.ElementTree import Element

from sbml_tpa.adapters.limits import MAX_FUNCTION_TERMS
from sbml_tpa.adapters.xml_tree import local_name
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import (
    Call,
    Expression,
    Number,
    Symbol,
    call,
    divide,
    negate,
    power,
    substitute,
    subtract,
)
from sbml_tpa.formulas.operations import OPERATIONS, RELATIONS
from sbml_tpa.network.model import TIME, in_order, within

# The value that SBML Level 3 fixes for its symbol, which is not quite today's.
SBML_AVOGADRO = 6.02214179e23

_CONSTANTS = {
    "true": 1.0,
    "false": 0.0,
    "pi": math.pi,
    "exponentiale": math.e,
    "infinity": math.inf,
    "notanumber": math.nan,
}
_RENAMED = {"plus": "+", "times": "*", "divide": "/", "power": "^"}
_WITHOUT_ARGUMENTS = {"plus": 0, "times": 1, "and": 1, "or": 0, "xor": 0}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {f"{name}h": f"{other}h" for name, other in _RECIPROCALS.items()}


class Functions:
    """A model's function definitions, with calls among them expanded."""

    def __init__(self) -> None:
        self.arities: dict[str, int] = {}
        self._bodies: dict[str, Expression] = {}
        self._expanded = 0

    def define(self, name: str, arguments: Sequence[str], body: Expression) -> None:
        # An id of the model that is used here must not be taken for the caller's argument.
        marked = {argument: Symbol(f"<{i}>") for i, argument in enumerate(arguments)}
        self.arities[name], self._bodies[name] = len(arguments), substitute(body, marked)

    def call(self, name: str, args: Sequence[Expression]) -> Expression:
        if name not in self.arities:
            raise ModelError(f"the function {name} is not defined")
        if len(args) != self.arities[name]:
            raise ModelError(f"{name} takes {self.arities[name]} arguments, not {len(args)}")
        body = self._bodies[name]
        self._expanded += body.size if isinstance(body, Call) else 1
        if self._expanded > MAX_FUNCTION_TERMS:
            raise ModelError(f"functions expand to over the limit of {MAX_FUNCTION_TERMS:,} terms")
        return substitute(body, {f"<{i}>": arg for i, arg in enumerate(args)})


def read_functions(definitions: Mapping[str, Element]) -> Functions:
    """The functions, from the <math> of each."""
    uses = {
        name: [_text(node[0]) for node in math_.iterfind(".//{*}apply") if len(node)]
        for name, math_ in definitions.items()
    }
    functions = Functions()
    for name in in_order(uses):
        with within(f"function {name}"):
            node = definitions[name].find(".//{*}lambda")
            if node is None or not len(node):
                raise ModelError("there is no lambda")
            arguments = tuple(_text(ci) for ci in node.iterfind("{*}bvar/{*}ci"))
            functions.define(name, arguments, _read(node[-1], functions))
    return functions


def read_math(math_: Element, functions: Functions) -> Expression:
    """The formula in a <math> element. Errors are meant to be raised `within` its owner."""
    if len(math_) != 1:
        raise ModelError("there must be exactly one formula")
    return _read(math_[0], functions)


def _text(node: Element) -> str:
    return (node.text or "").strip()


def _meaning(csymbol: Element) -> str:
    return csymbol.get("definitionURL", "").strip().rpartition("/")[2]


def _read(node: Element, functions: Functions) -> Expression:
    tag = local_name(node)
    if tag == "ci":
        if not _text(node) or _text(node).startswith("<"):
            raise ModelError(f"{_text(node)!r} is not an id")
        return Symbol(_text(node))
    if tag == "cn":
        return Number(_number(node))
    if tag in _CONSTANTS:
        return Number(_CONSTANTS[tag])
    if tag == "csymbol" and _meaning(node) in ("time", "avogadro"):
        return Symbol(TIME) if _meaning(node) == "time" else Number(SBML_AVOGADRO)
    if tag in ("semantics", "degree", "logbase") and len(node) == 1:
        return _read(node[0], functions)
    if tag == "piecewise":
        shape = [(local_name(piece), len(piece)) for piece in node]
        otherwise = shape[-1:] == [("otherwise", 1)]
        if any(piece != ("piece", 2) for piece in shape[: len(shape) - otherwise]):
            raise ModelError("a piecewise formula is malformed")
        args = [_read(part, functions) for piece in node for part in piece]
        return call("piecewise", *args, *([] if otherwise else [math.nan]))
    if tag == "apply" and len(node):
        return _apply(node, [_read(arg, functions) for arg in node[1:]], functions)
    raise ModelError(f"the MathML element <{tag}> is not supported there")


def _number(node: Element) -> float:
    kind = node.get("type", "real").strip()
    parts = [_text(node), *[(separator.tail or "").strip() for separator in node]]
    try:
        if node.get("base", "10") == "10" and not any("_" in part for part in parts):
            match kind, parts:
                case "e-notation", [mantissa, exponent]:
                    digits, _, own = mantissa.lower().partition("e")
                    return float(f"{digits}e{int(own or 0) + int(exponent)}")
                case "rational", [above, below]:
                    return float(above) / float(below)
                case "real" | "integer" | "double", [text]:
                    return float(text)
    except (ValueError, ZeroDivisionError):
        pass
    raise ModelError(f"{' '.join(parts)[:40]!r} is not a number of type {kind[:40]}")


def _apply(node: Element, args: list[Expression], functions: Functions) -> Expression:
    head, op = node[0], local_name(node[0])
    if op == "ci":
        return functions.call(_text(head), args)
    if op == "csymbol":
        raise ModelError(
            f"{_meaning(head)[:40] or 'a csymbol'}() is not supported, as a rate may depend only "
            "on the present counts. Write the process as reactions"
        )
    qualifiers = [local_name(arg) for arg in node[1:] if local_name(arg) in ("degree", "logbase")]
    if op in ("root", "log") and len(args) == 1 and not qualifiers:
        args = [Number(2 if op == "root" else 10), *args]
    elif op in ("root", "log") and local_name(node[-1]) in qualifiers:
        args = args[::-1]
    if not args and op in _WITHOUT_ARGUMENTS:
        return Number(_WITHOUT_ARGUMENTS[op])
    if op in RELATIONS and len(args) > 2 and op != "neq":
        return call("and", *[call(op, a, b) for a, b in pairwise(args)])
    if derived := _derived(op, len(args)):
        return derived(*args)
    operation = OPERATIONS.get(_RENAMED.get(op, op))
    if op == "piecewise" or (operation is None and op not in ("minus", "root", "log", "implies")):
        raise ModelError(f"the MathML operator <{op}> is not supported")
    if operation is None or not args or operation.arity not in (None, len(args)):
        raise ModelError(f"<{op}> cannot take {len(args)} arguments")
    return call(_RENAMED.get(op, op), *args)


def _derived(op: str, count: int) -> Callable[..., Expression] | None:
    """The operators that are written in terms of others."""
    if count == 1 and op in _RECIPROCALS:
        return lambda x: divide(1, call(_RECIPROCALS[op], x))
    if count == 1 and op.startswith("arc") and op[3:] in _RECIPROCALS:
        return lambda x: call(f"arc{_RECIPROCALS[op[3:]]}", divide(1, x))
    table: dict[tuple[str, int], Callable[..., Expression]] = {
        ("minus", 1): negate,
        ("minus", 2): subtract,
        ("root", 2): lambda degree, x: power(x, divide(1, degree)),
        ("log", 2): lambda base, x: divide(call("ln", x), call("ln", base)),
        ("implies", 2): lambda a, b: call("or", call("not", a), b),
    }
    return table.get((op, count))
