import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import kcstats
from tests.support import DATA, current_tables

COLUMNS = {"lab": ["A", "B", "C"], "value": [1.0, 3.0, None], "u": [1.0, 1.0, None]}


@pytest.mark.parametrize(
    "frame",
    [
        pl.DataFrame(COLUMNS),
        pl.LazyFrame(COLUMNS),
        pa.table(COLUMNS),
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS | {"value": [1, 3, "--"]}).set_index("lab"),
    ],
)
def test_it_takes_the_frames_of_any_library(frame):
    found = pickle.loads(pickle.dumps(kcstats.evaluate(frame)))
    assert found.reference_values["x_ref"].to_list() == [2.0] * 3
    assert found.problems["message"].str.contains("C has no value").all()


def test_it_gives_the_tables_of_a_run(shipped):
    found = kcstats.evaluate(DATA)
    for name, rows in current_tables(shipped.database).items():
        assert sorted(getattr(found, name).rows(), key=repr) == sorted(rows, key=repr), name


def test_refusals_raise_or_warn():
    frame = pl.DataFrame({"comparison": ["P", "Q", "Q"], "lab": ["A", "A", "B"], "value": 1, "u": [0, 1, 1]})
    with pytest.warns(UserWarning, match="row 1, column u"):
        assert kcstats.evaluate(frame).results.height == 2
    with pytest.raises(kcstats.InputError, match="row 1, column u"):
        kcstats.evaluate(frame.head(1))
    with pytest.raises(kcstats.InputError, match="Did you mean 'reference'"):
        kcstats.evaluate(frame, refrence="mean")


def test_it_needs_no_prefect_and_no_disk(tmp_path):
    script = (
        "import sys, kcstats; "
        f"print(kcstats.evaluate({str(DATA)!r}).verdicts.height, 'prefect' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == [str(151 * 3 * 6), "False"]
    assert list(tmp_path.iterdir()) == []


def test_a_period_is_a_label_or_a_date():
    periods = pd.period_range("2020-01-05", periods=2, freq="D")
    frame = pd.DataFrame({"lab": ["A", "B"], "value": [1.0, 3.0], "u": 1.0, "date": periods})
    for each in (frame, frame.set_index("date"), frame.astype({"date": "category"})):
        assert kcstats.evaluate(each, reference="mean").results["date"].to_list() == [
            "2020-01-05",
            "2020-01-06",
        ]


@pytest.mark.parametrize("make", [pd.DataFrame, dict, lambda columns: pd.DataFrame(columns, dtype=object)])
@pytest.mark.parametrize("values", [[1, 2 + 1j], np.array([1, 2j], dtype=np.complex64)])
def test_complex_values_are_refused(make, values):
    with pytest.raises(kcstats.InputError, match="'value' holds complex numbers"):
        kcstats.evaluate(make({"lab": ["A", "B"], "value": values, "u": [1, 1]}))


FAMILY = {
    "comparison": ["K", "K", "R", "R", "S", "S"],
    "lab": ["A", "B", "A", "C", "C", "D"],
    "value": [1.0, 3.0, 10.0, 15.0, 20.0, 27.0],
    "u": [1.0] * 6,
}


@pytest.mark.parametrize(
    ("settings", "x_ref"),
    [
        # A lies 1 below K's mean, so R's reference is 11. C lies 4 above that, so S's is 16.
        ({"linked_to": {"R": "K", "S": "R"}}, [2, 11, 16]),
        ({"linked_to": "K", "linking_labs": ["A"]}, [2, 11, None]),
        ({"linked_to": {"R": "K"}, "link": False}, [2, 12.5, 23.5]),
        ({"linked_to": {"R": "K"}, "reference": {"K": "published"}}, [0, 9, 23.5]),
        (
            {"reference": "mean", "points": [{"comparison": "S", "reference": "lab", "reference_lab": "D"}]},
            [2, 12.5, 27],
        ),
    ],
)
def test_it_takes_the_settings_of_a_manifest(settings, x_ref):
    found = kcstats.evaluate(FAMILY, **settings).reference_values.sort("comparison")
    assert found["x_ref"].to_list() == pytest.approx(x_ref)


def test_it_fits_a_curve():
    line = {"lab": ["A", "B"] * 3, "point": [1, 1, 2, 2, 4, 4], "value": [2, 4, 4, 6, 8, 10], "u": [1] * 6}
    found = kcstats.evaluate(line, reference="curve", degree=1, lab_correlation=0).reference_values
    assert found.sort("point")["x_ref"].to_list() == pytest.approx([3, 5, 9])


def test_a_setting_for_a_comparison_that_is_not_there_is_refused():
    with pytest.raises(kcstats.InputError, match=r"no comparison 'RR'\. Did you mean 'R'"):
        kcstats.evaluate(FAMILY, linked_to={"RR": "K"})


@pytest.mark.parametrize("more", [{}, {"lab_correlation": 0}])
def test_a_manifests_settings_hold_in_every_scenario_of_a_configuration(more):
    scenarios = {"mean": {"reference": "mean"}, "of B": {"reference": "lab", "reference_lab": "B"}}
    found = kcstats.evaluate(FAMILY, {"scenarios": scenarios}, linked_to={"R": "K"}, **more).reference_values
    assert found.filter(comparison="R")["x_ref"].to_list() == pytest.approx([11, 12])
