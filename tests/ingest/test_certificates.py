"""Digital calibration certificates, and how the results of several labs meet."""

import pytest
from pytest import approx

from kcstats.config.settings import load_configuration
from kcstats.pipeline import batching
from kcstats.pipeline.check import check

KELVIN = r"\kelvin"


def real(value, unit, expanded=None, tag=""):
    parts = f"<si:value{tag}>{value}</si:value{tag}><si:unit{tag}>{unit}</si:unit{tag}>"
    if expanded:
        parts += (
            f"<si:expandedUnc{tag}><si:uncertainty{tag}>{expanded}</si:uncertainty{tag}>"
            f"<si:coverageFactor{tag}>2</si:coverageFactor{tag}></si:expandedUnc{tag}>"
        )
    name = "realListXMLList" if tag else "real"
    return f"<si:{name}>{parts}</si:{name}>"


def quantity(kind, content):
    return f'<dcc:quantity refType="basic_{kind}">{content}</dcc:quantity>'


def listed(kind, values, unit=KELVIN, expanded=None):
    return quantity(kind, real(values, unit, expanded, "XMLList"))


def errors(values):
    return listed("measurementError", values, expanded=0.04)


def certificate(lab, data):
    ambient = quantity("temperature", real(293, KELVIN, 1))
    return f"""<dcc:digitalCalibrationCertificate xmlns:dcc="https://ptb.de/dcc" xmlns:si="https://ptb.de/si">
        <dcc:administrativeData><dcc:calibrationLaboratory><dcc:contact><dcc:name>
        <dcc:content lang="de">Labor</dcc:content><dcc:content lang="en">{lab}</dcc:content>
        </dcc:name></dcc:contact></dcc:calibrationLaboratory></dcc:administrativeData>
        <dcc:measurementResults><dcc:measurementResult><dcc:influenceConditions><dcc:influenceCondition>
        <dcc:data>{ambient}</dcc:data></dcc:influenceCondition></dcc:influenceConditions>
        <dcc:results><dcc:result><dcc:data>{data}</dcc:data></dcc:result></dcc:results>
        </dcc:measurementResult></dcc:measurementResults></dcc:digitalCalibrationCertificate>"""


def folder(**data_by_lab):
    return {f"c/{lab}.xml": certificate(lab, data) for lab, data in data_by_lab.items()}


def test_certificates_meet_at_their_nominal_values_in_the_comparison_of_their_folder(archive):
    as_lists = listed("nominalValue", "0.5 1", r"\kilogram")
    as_lists += listed("measuredValue", "0.501 1.001", r"\kilogram", 0.002)
    one_by_one = ""
    for grams in (1000, 500):
        hybrid = real(grams / 1000, r"\kilogram", 0.004) + real(1, "lb", 1)
        nominal = quantity("nominalValue", real(grams, r"\gram"))
        measured = quantity("measuredValue", f"<si:hybrid>{hybrid}</si:hybrid>")
        one_by_one += f"<dcc:list>{nominal}{measured}</dcc:list>"
    read = archive.read(folder(A=f"<dcc:list>{as_lists}</dcc:list>", B=one_by_one))
    assert read.rows("comparison", "point", "lab", "value", "u", "unit") == [
        ("c", "1 kg", "A", 1.001, 0.001, "kg"),
        ("c", "1 kg", "B", 1, 0.002, "kg"),
        ("c", "500 g", "A", 0.501, 0.001, "kg"),
        ("c", "500 g", "B", 0.5, 0.002, "kg"),
    ]


@pytest.mark.parametrize(
    "set_points",
    [
        listed("referenceValue", "399.98 300.00"),
        listed("referenceValue", "399.98 300.00", expanded=0.01),
        listed("calibrationValue", "400 300"),
        listed("nominalValue", "400 300"),
        listed("referenceValue", "126.84 26.86", r"\degreecelsius"),
    ],
)
def test_set_points_meet_in_any_order_although_labs_hit_them_roughly(archive, set_points):
    files = folder(A=listed("referenceValue", "300.01 400.02") + errors("1 2"), B=set_points + errors("4 3"))
    assert archive.read(files).rows("point", "lab", "value") == [
        ("300 K", "A", 1),
        ("300 K", "B", 3),
        ("400 K", "A", 2),
        ("400 K", "B", 4),
    ]


def test_set_points_meet_only_within_a_tenth_of_the_smallest_step_of_any_lab(archive):
    files = folder(
        A=listed("referenceValue", "300 400") + errors("1 2"),
        B=listed("referenceValue", "300.9 401.1 411.1") + errors("3 4 5"),
    )
    labs = archive.read(files).results.group_by("point").agg("value")
    assert sorted(labs["value"].to_list()) == [[1, 3], [2], [4], [5]]


def test_single_set_points_meet_within_one_percent(archive):
    set_points = {"A": 300.01, "B": 299.9, "C": 350}
    files = folder(
        **{lab: listed("referenceValue", value) + errors("1") for lab, value in set_points.items()}
    )
    assert archive.read(files).rows("point", "lab") == [("300 K", "A"), ("300 K", "B"), ("350 K", "C")]


def test_the_value_that_was_aimed_at_names_the_point(archive):
    aims = '<dcc:measurementMetaData><dcc:metaData refType="basic_calibrationValue"><dcc:data><dcc:quantity>'
    aims += real("306 373", KELVIN, tag="XMLList")
    aims += "</dcc:quantity></dcc:data></dcc:metaData></dcc:measurementMetaData>"
    reached = quantity("referenceValue", real("306.248 373.121", KELVIN, tag="XMLList") + aims)
    assert archive.read(folder(A=reached + errors("1 2"))).rows("point") == [("306 K",), ("373 K",)]


UP_AND_DOWN = listed("nominalValue", "300 400 300")


@pytest.mark.parametrize(("of_a", "of_b"), [("", ""), (UP_AND_DOWN, listed("nominalValue", "300 300 400"))])
def test_results_that_only_their_position_tells_apart_are_refused(archive, of_a, of_b):
    read = archive.read(folder(A=of_a + errors("1 2 3"), B=of_b + errors("3 2 1")))
    assert read.says("error", "Only its position")
    assert read.results.is_empty()


def test_the_results_of_a_single_certificate_are_numbered(archive):
    assert archive.read(folder(A=errors("7 8"))).rows("point", "value") == [("1", 7), ("2", 8)]


def test_a_point_that_all_labs_visit_twice_in_one_order_is_paired_with_a_warning(archive):
    read = archive.read(folder(A=UP_AND_DOWN + errors("1 2 3"), B=UP_AND_DOWN + errors("4 5 6")))
    assert read.rows("point_index", "value") == [(0, 1), (0, 4), (1, 2), (1, 5), (2, 3), (2, 6)]
    assert read.says("warning", "paired in that order")


def test_an_error_meets_only_errors(archive):
    measured = listed("measuredValue", "300.1", expanded=0.04)
    nominal = listed("nominalValue", "300")
    files = folder(A=nominal + errors("0.1"), B=nominal + measured, C=nominal + measured + errors("0.1"))
    assert sorted(archive.read(files).rows("condition", "lab")) == [
        ("basic_measuredValue", "B"),
        ("basic_measuredValue", "C"),
        ("basic_measurementError", "A"),
        ("basic_measurementError", "C"),
    ]


def test_a_reference_value_that_stands_alone_is_the_result(archive):
    files = folder(A=listed("referenceValue", "300.1", expanded=0.04))
    assert archive.read(files).rows("point", "value", "u") == [("", 300.1, 0.02)]


def test_the_uncertainty_of_a_constant_is_a_standard_one(archive):
    constant = (
        r"<si:constant><si:value>1.5</si:value><si:unit>\metre</si:unit>"
        "<si:uncertainty>0.2</si:uncertainty></si:constant>"
    )
    assert archive.read(folder(A=quantity("measuredValue", constant))).rows("value", "u") == [(1.5, 0.2)]


@pytest.mark.parametrize(
    ("unit", "other_unit", "factor"),
    [
        (r"\deci\bel", r"\bel", 10),
        (r"\nano\volt\hertz\tothe{-0.5}", r"\micro\volt\per\hertz\tothe{0.5}", 1000),
    ],
)
def test_levels_and_roots_convert(archive, unit, other_unit, factor):
    usual, other = (quantity("measuredValue", real(2, each, 1)) for each in (unit, other_unit))
    read = archive.read(folder(A=usual, B=usual, C=other))
    assert read.rows("value") == [(2,), (2,), (approx(2 * factor),)]


def test_a_certificate_that_cannot_be_read_refuses_the_comparison_of_its_folder(archive):
    good = certificate("A", quantity("measuredValue", real(1, r"\metre", 1)))
    files = {
        "bare/a.xml": good,
        "bare/b.xml": certificate("B", quantity("measuredValue", real(1, r"\metre"))),
        "cut/c.xml": good,
        "cut/d.xml": good[:-40],
        "whole/e.xml": good,
    }
    read = archive.read(files)
    assert [path for path, *_ in read.problems("error")] == ["bare/b.xml", "cut/d.xml"]
    assert read.results["comparison"].to_list() == ["whole"]


def test_certificates_that_fill_several_batches_still_meet(archive, monkeypatch):
    monkeypatch.setattr(batching, "BATCH_BYTES", 1)
    set_points = {"A": "300.01 400.02", "B": "299.7 399.6", "C": "300.4 400.3"}
    files = folder(
        **{lab: listed("referenceValue", each) + errors("1 2") for lab, each in set_points.items()}
    )
    found = check([str(archive.write(files))], load_configuration(None))
    assert found["comparisons"].select("n_points", "n_labs").rows() == [(2, 3)]
