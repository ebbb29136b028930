"""The expression reader: all of SBML's MathML, and random input."""

import math
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import sbml_tpa as tpa
from sbml_tpa.adapters.mathml import Functions, read_math
from sbml_tpa.adapters.xml_tree import parse_xml
from sbml_tpa.formulas.expression import evaluate
from sbml_tpa.formulas.text import to_text

SBML = (Path(__file__).parent / "cases" / "local_parameters.xml").read_text()
X = 0.6


def read(mathml):
    return read_math(parse_xml(f"<math>{mathml}</math>"), Functions())


def apply(op, *args):
    written = [arg if isinstance(arg, str) else f"<cn>{arg}</cn>" for arg in args]
    return f"<apply><{op}/>{''.join(written)}</apply>"


x = "<ci> x </ci>"
big = apply("divide", 1, x)
DIRECT = "sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arctanh exp floor"
CASES = [
    *[(apply(op, x), getattr(math, op.replace("arc", "a"))(X)) for op in DIRECT.split()],
    (apply("arccosh", big), math.acosh(1 / X)),
    (apply("sec", x), 1 / math.cos(X)),
    (apply("csc", x), 1 / math.sin(X)),
    (apply("cot", x), 1 / math.tan(X)),
    (apply("sech", x), 1 / math.cosh(X)),
    (apply("csch", x), 1 / math.sinh(X)),
    (apply("coth", x), 1 / math.tanh(X)),
    (apply("sec", apply("arcsec", big)), 1 / X),
    (apply("arccsc", big), math.asin(X)),
    (apply("arccot", x), math.pi / 2 - math.atan(X)),
    (apply("sech", apply("arcsech", x)), X),
    (apply("csch", apply("arccsch", x)), X),
    (apply("arccoth", big), math.atanh(X)),
    (apply("ln", x), math.log(X)),
    (apply("log", x), math.log10(X)),
    (apply("log", "<logbase><cn>2</cn></logbase>", x), math.log2(X)),
    (apply("root", x), X**0.5),
    (apply("root", "<degree><cn>3</cn></degree>", x), X ** (1 / 3)),
    (apply("abs", apply("minus", x)), X),
    (apply("ceiling", x), 1),
    (apply("factorial", 4), 24),
    (apply("quotient", 2, x), 3),
    (apply("rem", 2, x), 0.2),
    (apply("max", 0, x, 0.5), X),
    (apply("min", 1, x, 0.5), 0.5),
    (apply("plus"), 0),
    (apply("times"), 1),
    (apply("plus", x), X),
    (apply("lt", 0, x, 1), 1),
    (apply("lt", 0, x, 0.5), 0),
    (apply("neq", x, 1), 1),
    (apply("xor", "<true/>", apply("gt", x, 0), "<true/>"), 1),
    (apply("implies", apply("geq", x, 0), "<false/>"), 0),
    (apply("or", apply("not", apply("leq", x, 1)), apply("eq", x, X)), 1),
    (apply("and"), 1),
    (f"<piecewise><piece>{x}<false/></piece><otherwise><pi/></otherwise></piecewise>", math.pi),
    (f"<piecewise><piece>{x}{apply('gt', x, 0)}</piece></piecewise>", X),
    ('<cn type="e-notation"> 2.5 <sep/> -3 </cn>', 2.5e-3),
    ('<cn type="rational"> 1 <sep/> 4 </cn>', 0.25),
    ("<semantics><exponentiale/><annotation>e</annotation></semantics>", math.e),
    ('<csymbol definitionURL="http://www.sbml.org/sbml/symbols/avogadro"/>', 6.02214179e23),
]


@pytest.mark.parametrize(("mathml", "expected"), CASES)
def test_every_operator(mathml, expected):
    assert evaluate(read(mathml), {"x": X}) == pytest.approx(expected, rel=1e-12)


def test_a_function_keeps_its_arguments_apart_from_the_callers():
    network = tpa.load(
        "function f(a, b) a/b end\nfunction g(b, a) f(b, a) + f(a, 2) end\n"
        "=> P; g(a, b); a = 6; b = 2"
    )
    assert network.propensities([0]).tolist() == [4]


# Each formula is (MathML, Antimony text, its value as a function of x and y).
def _binary(op, sign, function):
    return lambda a, b: (
        apply(op, a[0], b[0]),
        f"({a[1]}){sign}({b[1]})",
        lambda x, y: function(a[2](x, y), b[2](x, y)),
    )


_BINARY = [
    _binary("plus", "+", np.add),
    _binary("minus", "-", np.subtract),
    _binary("times", "*", np.multiply),
    lambda a, b: _binary("divide", "/", np.divide)(a, _squared_plus_one(b)),
    lambda a, b: (apply("minus", a[0]), f"-({a[1]})", lambda x, y: -a[2](x, y)),
    lambda a, b: _squared_plus_one(a),
]


def _squared_plus_one(a):
    mathml = apply("plus", apply("power", a[0], 2), 1)
    return mathml, f"({a[1]})^2 + 1", lambda x, y: a[2](x, y) ** 2 + 1


formulas = st.recursive(
    st.sampled_from([(x, "x", lambda x, y: x), ("<ci>y</ci>", "y", lambda x, y: y)])
    | st.sampled_from([0, 1, 2, 0.5, 3]).map(lambda n: (f"<cn>{n}</cn>", str(n), lambda x, y: n)),
    lambda inner: st.builds(lambda f, a, b: f(a, b), st.sampled_from(_BINARY), inner, inner),
    max_leaves=8,
)


@settings(max_examples=150)
@given(formulas)
def test_random_formulas_keep_their_value(formula):
    value = evaluate(read(formula[0]), {"x": 1.7, "y": 0.3})
    assert value == pytest.approx(formula[2](1.7, 0.3), rel=1e-9, abs=1e-9)


@settings(max_examples=80)
@given(formulas, st.sampled_from(["->", "=>"]), st.sampled_from([1, 4]))
def test_random_laws_keep_their_drift_and_print_as_they_are(formula, arrow, size):
    states = np.array([[2, 1], [3, 7], [40, 2]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tpa.ModelWarning)
        try:
            network = tpa.load(f"2 x {arrow} y; {formula[1]}", kinetics="literal", system_size=size)
        except tpa.ModelError as error:
            assert "forward - backward" in str(error)
            assume(False)
    rates = network.propensities(states)
    expected = size * formula[2](*states.T / size) + np.zeros(3)
    assert rates @ network.stoichiometry[:, 1] == pytest.approx(expected, rel=1e-9, abs=1e-9)
    printed = tpa.load(f"J: => x + y; {to_text(network.laws[0])}", split={"J": False})
    assert printed.propensities(states)[:, 0] == pytest.approx(rates[:, 0], rel=1e-9, abs=1e-9)


_TAGS = "apply plus minus power root log degree piecewise piece otherwise cn ci sep csymbol lambda"
soup = st.recursive(
    st.sampled_from(
        ["<ci>P</ci>", "<cn>0</cn>", "<cn>1e999</cn>", "<ci/>", "2", "<gt/>", "<rem/>"]
    ),
    lambda inner: st.builds(
        lambda tag, parts: f"<{tag}>{''.join(parts)}</{tag}>",
        st.sampled_from(["apply"] * 6 + _TAGS.split()),
        st.lists(inner, max_size=4),
    ),
    max_leaves=10,
)


@pytest.mark.filterwarnings("ignore::sbml_tpa.ModelWarning")
class TestAnyInputLoadsOrIsAModelError:
    @staticmethod
    def check(text):
        with suppress(tpa.ModelError):
            network = tpa.load(text)
            assert network.propensities(network.initial).shape == (len(network.reactions),)

    @settings(max_examples=200)
    @given(soup)
    def test_mathml(self, mathml):
        self.check(SBML.replace("<ci> P </ci>", mathml))

    @settings(max_examples=200)
    @given(st.integers(0, len(SBML)), st.integers(0, 40), st.text('<>/"= -1e.Pk&é', max_size=4))
    def test_damaged_sbml(self, start, length, insert):
        self.check(SBML[:start] + insert + SBML[start + length :])

    @settings(max_examples=100)
    @given(
        st.lists(st.sampled_from([*'P+-*/^(),;=:0 \n"\\é', "k", "=>", "->", "ln("]), max_size=12)
    )
    def test_antimony(self, tokens):
        self.check("k = 2; P -> ; k" + "".join(tokens))
