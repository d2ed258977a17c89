"""Which words are the variable of a claim's equation."""

import pytest

from kcstats.quantities.equations import parse_equation


@pytest.mark.parametrize(
    "variable", ["L", "Rz", "Ra", "Sq", "Ln", "RSm", "<i>R</i><sub>z</sub>", "L<sub>n</sub>", "len, len in m"]
)
def test_a_variable_may_have_several_letters(variable):
    head, comma, explanation = variable.partition(",")
    equation = parse_equation(f"Q[10 nm, 30E-03 {head}]{comma}{explanation}")
    assert equation.form == "quadrature"
    assert equation.a == 10
    assert equation.b == 0.03


@pytest.mark.parametrize("text", ["2 + 3 digits", "1 + 2 ppm", "Q[1 Pa, 2 Pa]", "0.1 + 0.2 FS", "2 + 3 mm"])
def test_a_unit_or_a_count_is_not_a_variable(text):
    assert parse_equation(text) is None
