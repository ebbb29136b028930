"""Formulas from text: their values, and the errors."""

import math

import pytest

import sbml_tpa as tpa
from sbml_tpa.formulas.expression import evaluate
from sbml_tpa.formulas.parser import parse
from sbml_tpa.formulas.text import to_text

VALUES = {"x": 3.0, "y": 0.5, "[x]": 1.5}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*x - y/2", 6.75),
        ("x - y - 1", 1.5),
        ("12/x/y*2", 16),
        ("-x^2 + 2^-1 + x**2*y", -4),
        ("(x^2)^y - -x", 6),
        ("1.5e1 + .5 + 2. + [ x ]", 19),
        ("sqrt(x)*ln(x) + log10(1000) + asin(y)", 3**0.5 * math.log(3) + 3 + math.pi / 6),
        ("max(x, y, 2) + pow(x, 2) + ceil(y) + rem(7, x)", 14),
        ("piecewise(1, x < 0, 2, y < 1, 3)", 2),
        ("1 < x <= 3", 1),
        ("4 > x > 3", 0),
        ("x > 5 && y > 5 || x == 3", 1),
        ("x == 3 or x > 5 and y > 5", 1),
        ("not x > 5 and !(y ≥ 1) && x != 2", 1),
        ("xor(x > 1, y < 1)", 0),
    ],
)
def test_values_and_precedence(text, value):
    assert evaluate(parse(text), VALUES) == pytest.approx(value)
    assert evaluate(parse(to_text(parse(text))), VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "at the end"),
        ("x >", "character 4.*at the end"),
        ("2 x", "character 3.*operator"),
        ("(x > 1", r"\) at the end"),
        ("x = 1", "Did you mean =="),
        ("(x > 1) & (y > 1)", "Did you mean &&"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("exp(x, y)", "one argument, not 2"),
        ("piecewise(x, y > 1)", "otherwise"),
        ("log(x)", "ln or log10"),
        ("x^2^3", r"\(a\^b\)\^c"),
        ("1e999", "too large"),
        ("__import__('os')", "no function"),
        ("x.real", "character 2"),
        ("(" * 40 + "x" + ")" * 40, "nested deeper"),
        ("abs(" * 1000 + "x", "nested deeper"),
        ("-" * 5000 + "x", "nested deeper"),
        ("!" * 5000 + "x", "nested deeper"),
        ("x/" * 500 + "x", "nested deeper"),
        ("x+" * 6000 + "x", "limit is 10,000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_named(text, words):
    with pytest.raises(tpa.TpaError, match=words):
        parse(text)


def test_an_error_points_at_its_place():
    with pytest.raises(tpa.TpaError) as caught:
        parse("x + " * 30 + "y $ 2")
    *_, line, pointer = str(caught.value).splitlines()
    assert line[pointer.index("^")] == "$"
