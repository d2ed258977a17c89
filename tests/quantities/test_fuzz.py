"""Seeded texts, glued from pieces that the parsers care about. None may raise, and answers must cohere."""

import math
import random
from datetime import datetime
from decimal import Decimal

from pytest import approx

from kcstats.quantities import dates, units
from kcstats.quantities.equations import parse_equation
from kcstats.quantities.numbers import decimal_marks, looks_numeric, plain_label, read_number

DIGITS = ["0", "1", "2", "10", "12", "99", "234", "999", "00", "1000", "٣", "５", "²", "⁻¹", "⁹⁹"]
MARKS = [*"  .,-+−()[]{}/*^·×'\"\\_:;<±\0\u00a0\u200b", "**", "e", "E", "x"]
SYMBOLS = "m kg g s K °C °F mol % ‰ ppm dB dBm re Hz Bq Gy Sv rpm rad ° ″ Ω V Pa N RH VPDB rel per µ k E y"
ODDITIES = r"inch psi pi inf nan degC delta_degC octave dBu \kilo \gram \per \tothe{-3} \tothe{} <sup> 10^99"
UNITS = SYMBOLS.split() + ODDITIES.split()
DAYS = "2021 19 07 31 13 58849 2451545 MJD Dec März T Z PM +02:00 12:30 25:61 / . - ??"
DATES = DAYS.split()
EQUATIONS = ["Q[", "]", "x", "L", " in ", "U = ", "<em>", "&amp;", "e999", "×10^", " + ", ", ", "nm", "%"]


def texts(seed, count, pieces, longest=7):
    choose = random.Random(seed)
    return ["".join(choose.choices(pieces, k=choose.randint(1, longest))) for _ in range(count)]


def test_units():
    candidates = texts(1, 3000, UNITS * 2 + MARKS + DIGITS + [" ", "/"] * 8, longest=5)
    known = [text for text in candidates if units.is_unit(text)]
    assert len(known) > 200
    choose, converted = random.Random(2), 0
    for one in candidates + known * 10:
        other = choose.choice(known)
        assert units.same(one, one)
        assert isinstance(units.is_unmistakable(one), bool)
        there, back = units.conversion(one, other), units.conversion(other, one)
        assert (there is None) == (back is None), (one, other)
        if there:
            converted += 1
            assert there.scale * back.scale == approx(1), (one, other)
            assert there.offset * back.scale == approx(-back.offset), (one, other)
        for pair in ((one, other), (other, one), (one, None)):
            scale = units.uncertainty_scale(*pair, choose.choice([None, True, False]))
            assert scale is None or 0 < scale.factor < math.inf, pair
    assert converted > 100


def test_numbers():
    read = 0
    for text in texts(3, 10000, DIGITS * 3 + MARKS + ["%", "mm", "×10", "+/-"]):
        assert decimal_marks([text]) <= {".", ","}
        for mark in ".,":
            reading = read_number(text, mark)
            label = plain_label(text, mark)
            assert plain_label(label, ".") == label
            if reading.digits:
                read += 1
                assert reading.error is None and float(Decimal(reading.digits)) == reading.value
                assert reading.unit or looks_numeric(text), text
    assert read > 2000


def test_a_plain_number_reads_as_python_reads_it():
    choose = random.Random(4)
    for _ in range(2000):
        number = choose.gauss(0, 1) * 10 ** choose.randint(-20, 20)
        text = f"{number:.{choose.randint(0, 20)}{choose.choice('efg')}}"
        assert Decimal(read_number(text, ".").digits) == Decimal(text)
        assert Decimal(read_number(text.replace(".", ","), ",").digits) == Decimal(text)


def test_dates():
    read = 0
    for text in texts(5, 10000, DATES * 2 + DIGITS + [" ", "/", ".", "-"] * 6, longest=6):
        assert dates.year_of(text) is None or dates.year_of(text) >= 1000
        found = dates.iso_date(text, dates.convention_of([text]))
        if found != text:
            read += 1
            assert (
                dates.iso_date(found, dates.Convention())
                == found
                == dates.iso_form(datetime.fromisoformat(found))
            )
    assert read > 50


def test_equations():
    equations = list(filter(None, map(parse_equation, texts(6, 10000, EQUATIONS * 2 + DIGITS * 2 + MARKS))))
    assert len(equations) > 200
    assert all(each.a >= 0 and each.b >= 0 and 0 < each.a + each.b < math.inf for each in equations)
