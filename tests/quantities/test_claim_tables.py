"""Tables of uncertainties in the layouts that labs use. All of them are invented."""

import json
import math

import pytest
from pytest import approx

from kcstats.quantities.claim_tables import IN_DOUBT, table_of
from kcstats.quantities.intervals import Interval, amounts_in

MATRIX = """
    | 40 Hz | 1 kHz | 100 kHz
    1 V | 20 | 9 | 40
    5 V | 22 | 10 | -
    10 V | 25 | 6 | 60
    20 V to 100 V | 30 | 15 | 80
"""
RECORD = {"claim": 6, "claim_at_max": 80, "claim_unit": "µV/V", "range_unit": "V", "table_comment": None}


def rows_of(text):
    return [[cell.strip() for cell in line.split("|")] for line in text.strip().splitlines()]


def table(text, **record):
    return table_of(RECORD | {"claim_table": json.dumps(rows_of(text))} | record)


def claim(text, at, **record):
    return table(text, **record).claim_at(amounts_in(at))


@pytest.mark.parametrize(
    ("at", "expected"),
    [
        ("5 V, 1 kHz", (10, 10)),
        ("5000 mV, 0.001 MHz", (10, 10)),
        ("50 V, 40 Hz", (30, 30)),
        ("3 V, 1 kHz", (9, 10)),
        ("8 V, 400 Hz", (6, 25)),
        ("10 V", (6, 60)),
        ("5 V", (10, 22)),
        ("5 V, 100 kHz", None),
        ("3 V, 100 kHz", None),
        ("200 V, 1 kHz", None),
    ],
)
def test_a_result_is_looked_up_whichever_way_the_axes_run(at, expected):
    transposed = "\n".join("|".join(column) for column in zip(*rows_of(MATRIX), strict=True))
    assert claim(MATRIX, at) == expected
    assert claim(transposed, at) == expected


def test_where_the_record_reaches_beyond_its_table_only_its_limits_are_known():
    assert table(MATRIX).claim_at(amounts_in("0.5 V, 1 kHz"), [Interval(0.1, 100, "V")]) == (6, 80)


def test_a_row_of_dashes_is_not_bridged():
    assert claim("|1 kHz\n1 V|9\n5 V|-\n10 V|7", "4 V, 1 kHz") is None


def test_a_result_on_the_border_of_two_labels_is_in_both():
    text = "|1 kHz|5 kHz\n1 V to 2 V|9|-\n2 V to 5 V|12|20"
    assert claim(text, "2 V, 1 kHz") == (9, 12)
    assert claim(text, "2 V, 5 kHz") == (20, 20)


@pytest.mark.parametrize(
    "text",
    [
        "Voltage|<b>50&nbsp;Hz</b>|1 kHz\n1 V to &lt; 2 V|7|8\n2 V to 5 V|9|11",
        "|≤ 100 Hz|> 100 Hz\nup to 1 V|7|8\nabove 1 V|9|11",
        "|50 Hz, 60 Hz|400 Hz and 1 kHz\n500 mV / 1 V|7|8\n2, 3 V|9|11",
        "||Frequency (kHz)|f/kHz\n||[0.01, 1[|[1, 5]\nVoltage<br>(V)|[1, 2[|7|8\nVoltage (V)|[2, 5]|9|11",
        "|f / Hz|\nVoltage in V|50|1000\n1|7|8\n2|9|11",
        "Frequency / kHz|0,05|1\n1 V|7|8\n2 V|9|11,0",
        "|Relative uncertainty / (µV/V)||Service category\n|50 Hz|1 kHz|\n1 V|7|8|5.2\n2 V|9|11|5.2",
        "|50 Hz|1 kHz|Remarks\n1 V|7|8|none\nSecond range|||\n2 V|9|± 11|on request",
        "|50 Hz|1 kHz\n1 V|7 µV/V|0.008 mV/V\n2 V|9 ppm|0.0011 %",
        "Voltage|Frequency|Expanded uncertainty|k\n1 V|1 kHz|8|2\n2 V|50 Hz|9|2\n2 V|1 kHz|11|2",
        "Range|U\n1 V|8\n2 V to 5 V|11",
        "Voltage (V)|1|2\nUncertainty|8|11",
        "1 V|8\n2 V|11",
        "50 Hz|1 kHz\n8|11",
    ],
)
def test_layouts(text):
    assert claim(text, "2 V, 1 kHz") == approx((11, 11))


@pytest.mark.parametrize("text", ["Voltage|1 V|2 V\nU|8 µV|11 µV", "1 V|2 V\n8 µV|11 µV"])
def test_a_list_that_runs_across_is_not_read_downwards(text):
    assert claim(text, "2 V", claim_unit="µV") == (11, 11)


def test_columns_that_are_named_in_words_may_each_apply():
    assert claim("Range|Source|Meter\n1 V|8|12", "1 V") == (8, 12)


def test_both_axes_may_be_parameters():
    text = "|5 V to 50 V|100 V\n50 Hz|1E-08|1E-09"
    record = {"claim": 1e-9, "claim_at_max": 1e-8, "claim_unit": "(dimensionless)", "range_unit": "1"}
    assert claim(text, "100 V, 50 Hz", table_comment="The uncertainties are dimensionless", **record) == (
        1e-9,
        1e-9,
    )


def test_a_cell_may_hold_a_range():
    record = {"claim": 1e-6, "claim_at_max": 1e-3, "claim_unit": "V"}
    assert claim("|50 Hz\n1 V|0.004 mV to 0.06 mV", "1 V", **record) == approx((4e-6, 6e-5))


@pytest.mark.parametrize(
    ("cell", "in_doubt"),
    [("4", False), ("3.9", True), ("120", False), ("121", True), ("1 + 2 x", True), ("9 Hz", True)],
)
def test_a_cell_far_outside_the_limits_or_unreadable_is_in_doubt(cell, in_doubt):
    text = f"|1 kHz\n1 V|{cell}\n2 V|10\n3 V|10"
    assert (claim(text, "1 V") is IN_DOUBT) == in_doubt
    assert math.isnan(claim(text, "1.5 V").smallest) == in_doubt
    assert claim(text, "2.5 V") == (10, 10)


@pytest.mark.parametrize(
    ("comment", "cell"),
    [
        ("The uncertainties in this table are expressed in &micro;V/V.", "10"),
        ("Values in parts in 10<sup>6</sup>", "10"),
        ("Frequency in kHz; expanded uncertainty in mV/V (k = 2)", "0.01"),
        ("Relative uncertainty / %", "0.001"),
        ("Measured at 23 °C", "10"),
        ("The frequency is expressed in kHz", "10"),
    ],
)
def test_the_comment_may_give_the_unit(comment, cell):
    assert claim(f"|1 kHz\n1 V|{cell}", "1 V", table_comment=comment) == approx((10, 10))


def test_the_cells_of_the_kcdb_are_placed_by_their_numbers():
    contents = {"row_2": {"col_3": "9", "col_1": "1 V"}, "row_1": {"col_3": "1 kHz", "col_2": "50 Hz"}}
    found = table_of(RECORD | {"claim_table": json.dumps(contents)})
    assert found.claim_at(amounts_in("1 V, 1 kHz")) == (9, 9)
    assert found.claim_at(amounts_in("1 V, 50 Hz")) is None


@pytest.mark.parametrize(
    ("text", "comment", "words"),
    [
        (MATRIX, "Relative uncertainty / (µA/A)", "in 'µA/A', but the record says 'µV/V'"),
        (MATRIX, "Expressed in mV/V", "in 'mV/V', but the record says 'µV/V'"),
        (MATRIX, "The uncertainties are given in µV", "in 'µV', but the record says 'µV/V'"),
        ("|50|1000\n1|7|8\n2|9|11", "", "no unit for its label '1'"),
        ("|50 Hz|sine wave\n1 V|7|8", "", "label 'sine wave'"),
        ("|50 Hz\n1 V|7\n|1 kHz\n1 V|8", "", "without a label"),
        ("|50 Hz\n1 V|7\n2 A|8", "", "do not convert"),
        ("|1 V|2 V\n1 V|7|8\n2 V|9|9", "", "Two axes"),
        ("|50 Hz\n1 V|700", "", "far outside"),
        ("|50 Hz\n1 V|-", "", "No cell"),
        ("see|the annex", "", "no row or column of labels"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(text, comment, words):
    with pytest.raises(ValueError, match=words):
        table(text, table_comment=comment)


@pytest.mark.parametrize("contents", ["{", "3", '{"row_1": 3}', '{"first": {}}', "[]"])
def test_contents_that_are_not_a_table_are_refused(contents):
    with pytest.raises(ValueError, match="The claim's table"):
        table_of(RECORD | {"claim_table": contents})
