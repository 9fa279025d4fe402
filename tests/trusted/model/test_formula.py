from contextlib import suppress
from fractions import Fraction

import pytest
from flint import fmpq
from hypothesis import example, given, settings
from hypothesis import strategies as st

from roa_cli.trusted.model.scope import Scope
from roa_cli.trusted.model.tokens import FormulaError


def parse(text):
    scope = Scope(2)
    for name, variable in zip("xy", scope.variables, strict=False):
        scope.name(name, variable)
    return scope.parse(text)


def value(text, x=2, y=3):
    p = parse(text)
    return p(fmpq(x), fmpq(y), *[fmpq(0)] * (p.context().nvars() - 2))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1", fmpq(1, 10)),
        ("501e-6", fmpq(501, 10**6)),
        ("3/4*x", fmpq(3, 2)),
        ("-x^2", -4),
        ("x^3^2", 512),
        ("2**-1", fmpq(1, 2)),
        ("x - y - 1", -2),
        ("x/2/4", fmpq(1, 4)),
        ("x*-y", -6),
        ("010", 10),
        ("−x² · y + 1×10⁻¹", fmpq(-119, 10)),
        ("sqrt(9/4) + sin(pi/6) + cos(pi) + log(1)", 1),
        ("sin(x) + sin(-x)", 0),
    ],
)
def test_values(text, expected):
    assert value(text) == expected


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("2x", "2*x"),
        ("2(x + 1)", "2*("),
        ("x y", "x*y"),
        ("1½", "operator is missing"),
        ("1 000", "two numbers"),
        ("0,5*x", "decimals with a point"),
        ("(x", "')' is missing"),
        ("x +", "incomplete"),
        ("sat(x, 1)", "three arguments"),
        ("sat(x, 1, -1)", "is empty"),
        ("[x, y]*[1, 2]", "write @"),
        ("[[1, 2], [3, 4]] @ [x, y, 1]", "a 2 by 2 matrix and a vector of 3"),
        ("erf(x)", "'erf'"),
        ("cot(x)", "cos(s)/sin(s)"),
        ("sin x", "brackets"),
        ("X", "Did you mean 'x'"),
        ("x/(1 - 1)", "divides by zero"),
        ("log(-1)", "undefined"),
        ("__import__('os')", "not supported"),
        ("x.real", "unexpected"),
        ("9^9^9", "limit"),
        ("x^1000", "limit"),
        ("1e999999999", "limit"),
        ("exp(exp(exp(9)))", "limit"),
        ("(" * 500 + "x" + ")" * 500, "limit"),
    ],
)
def test_refusals_name_the_fix(text, hint):
    with pytest.raises(FormulaError) as caught:
        parse(text)
    assert hint in str(caught.value)


def combine(parts):
    def binary(left, sign, right):
        results = {"+": left[1] + right[1], "-": left[1] - right[1], "*": left[1] * right[1]}
        return f"({left[0]} {sign} {right[0]})", results[sign]

    powers = st.builds(lambda base, k: (f"({base[0]})^{k}", base[1] ** k), parts, st.integers(0, 2))
    return st.builds(binary, parts, st.sampled_from("+-*"), parts) | powers


leaves = st.sampled_from([("x", Fraction(2)), ("y", Fraction(3))]) | st.decimals(
    -99, 99, places=2
).map(lambda number: (f"({number})", Fraction(number)))


@given(st.recursive(leaves, combine, max_leaves=8))
def test_random_formulas_have_their_exact_value(case):
    text, expected = case
    assert value(text) == fmpq(*expected.as_integer_ratio())
    assert parse(text.replace("-", "−").replace("*", "×").replace("^2", "²")) == parse(text)


@settings(max_examples=400)
@example("1e")
@given(st.text("xy012.e+-*/^() ,²−πsin", max_size=14) | st.text(max_size=8))
def test_any_text_parses_or_is_refused_in_words(text):
    with suppress(FormulaError):
        assert parse(text).context().nvars() > 2
