import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from prli_controller.core.sensing.expression import Expression

VALUES = {"a": 6.0, "b": 2.0, "yield": 0.5, "zero": 0.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a / b - 0.1 * a", 2.4),
        ("a - b - 1", 3),
        ("a / b / 3", 1),
        ("-b ** 2", -4),
        ("b ^ 3 ^ 2", 512),
        ("b ** -1 * a", 3),
        ("(a - b) * -.5e1", -20),
        ("max(a, b) + min(a, abs(-b)) + sqrt(4) + log(exp(1)) + log10(100)", 13),
        ("yield * 2", 1),
    ],
)
def test_arithmetic(text, value):
    assert Expression(text).evaluate(VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["a / zero", "sqrt(-a)", "log(zero)", "9 ** 9 ** 9", "(-a) ** .5", "1 / (1e308 * a)"]
)
def test_what_has_no_value_is_nan(text):
    assert math.isnan(Expression(text).evaluate(VALUES))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a +", "character 4"),
        ("a b", "an operator"),
        ("a.real", "character 2"),
        ("__import__('os')", "not a function"),
        ("min(a)", "`,`"),
        ("(" * 100 + "a" + ")" * 100, "nested"),
        ("a+" * 600 + "a", "limit of 1000"),
        ("", "the end"),
    ],
)
def test_anything_else_is_refused_with_its_place(text, message):
    with pytest.raises(ValueError, match=message):
        Expression(text)


def test_a_declared_name_may_hold_any_character():
    assert Expression("ch-1 (W)", ["ch-1 (W)"]).evaluate({"ch-1 (W)": 3.0}) == 3


PIECES = st.sampled_from([*"ab+-*/^(),. 019e", "**", "min(", "sqrt(", "1e308", "²", "٣"])


@given(st.lists(PIECES, max_size=400).map("".join) | st.text(), st.floats(-1e29, 1e29))
def test_any_text_gives_a_number_or_a_refusal(text, value):
    try:
        expression = Expression(text)
    except ValueError as error:
        message = str(error)
        assert any(word in message for word in ("expected", "limit", "function", "too large"))
    else:
        assert not math.isinf(expression.evaluate(dict.fromkeys(expression.names, value)))


def test_the_longest_chain_allowed_can_be_evaluated():
    assert Expression("+".join("b" * 150)).evaluate(VALUES) == 300
