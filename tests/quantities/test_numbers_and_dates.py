from datetime import date
from decimal import Decimal

import pytest

from kcstats.quantities import dates
from kcstats.quantities.equations import Equation, parse_equation
from kcstats.quantities.numbers import looks_numeric, plain_label, read_number
from kcstats.quantities.rounding import rounded


@pytest.mark.parametrize(
    ("text", "digits", "unit"),
    [
        ("10³", "1000", None),
        ("-10⁻⁶", "-0.000001", None),
        ("10^3 Hz", "1000", "Hz"),
        ("2.5×10³ m²", "2500", "m²"),
        ("1.5 E-3", "0.0015", None),
        ("429 228 004 229 873.03(1) Hz", "429228004229873.03", "Hz"),
        ("1,207 507 039 343 337 848 2", "1.2075070393433378482", None),
        ("-26.39 ‰ VPDB", "-26.39", "‰ VPDB"),
        ("12.1 mg kg⁻¹", "12.1", "mg kg⁻¹"),
    ],
)
def test_a_number_keeps_its_digits_and_unit(text, digits, unit):
    reading = read_number(text, None)
    assert Decimal(reading.digits) == Decimal(digits)
    assert reading.value == float(digits)
    assert reading.unit == unit
    assert looks_numeric(text)


@pytest.mark.parametrize("text", ["4¹", "110³", "4.0ᵃ", "5x100", "3 labs"])
def test_marks_and_products_are_no_numbers(text):
    assert "is not a number" in str(read_number(text, ".").error)


def test_a_complex_number_is_refused_as_one():
    assert "is a complex number" in str(read_number("1+2j", ".").error)


@pytest.mark.parametrize("text", ["<0.5", "< LOD", "≥ 100", "n.d.", "BDL", "less than 2"])
def test_a_limit_is_no_measurement(text):
    assert "but a limit" in str(read_number(text, ".").error)


def test_a_point_that_is_a_number_has_one_spelling():
    assert {plain_label(text, ",") for text in ("1000", "1000,0", "1e3", "10³", "1×10³", "1 000")} == {"1000"}
    assert [plain_label(text, ".") for text in ("50x100", "2x105", "-0.0")] == ["50x100", "2x105", "0"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("14/12/19", "2019-12-14"),
        ("12/14/98", "1998-12-14"),
        ("2.4.21", "2021-04-02"),
        ("14-Dec-19", "2019-12-14"),
        ("14-Dec-68", "1968-12-14"),
        ("3. März 2021", "2021-03-03"),
        ("July 6th, 2021", "2021-07-06"),
        ("2021年7月6日", "2021-07-06"),
        ("2021-07-06T01:30:00+02:00", "2021-07-05 23:30:00"),
        ("43831", "2020-01-01"),
        # The epoch J2000.0 is noon of 1 January 2000.
        ("51544.5", "2000-01-01 12:00:00"),
        ("MJD 51544,5", "2000-01-01 12:00:00"),
        ("2451545.0", "2000-01-01 12:00:00"),
        ("MJD 40587", "1970-01-01"),
        ("01/02/19", "01/02/19"),
        ("31/02/19", "31/02/19"),
        ("??/??/1984", "??/??/1984"),
    ],
)
def test_dates(text, expected):
    assert dates.iso_date(text, dates.convention_of([text])) == expected


def test_a_short_year_is_the_latest_that_is_not_in_the_future():
    year = date.today().year
    for typed, meant in ((year, year), (year + 2, year - 98)):
        assert dates.iso_date(f"01/01/{typed % 100:02}", dates.Convention(True)) == f"{meant}-01-01"
        assert dates.year_of(f"??/??/{typed % 100:02}") == meant


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Q[20 nm, 0.2×10⁻⁶ L]", Equation("quadrature", 20, 2e-7, "nm", None, True)),
        ("Q[0,5; 0,01 x] mg", Equation("quadrature", 0.5, 0.01, "mg", None)),
        ("(3e+1 x + 2) Ohm, x in kΩ", Equation("linear", 2, 30, "Ohm", "kΩ")),
        ("0.4 %RH", Equation("constant", 0.4, 0, "%RH", None)),
        ("1 + 2 x + 3 x", None),
    ],
)
def test_equations(text, expected):
    assert parse_equation(text) == expected


def test_rounding_is_of_the_digits_as_typed():
    assert [rounded(2.675, 0.11), rounded(-0.001, 0.11), rounded(2.674, 0.11)] == ["2.68", "0.00", "2.67"]
    assert rounded(429228004229873.0, 0.01, remainder=0.03) == "429228004229873.030"
