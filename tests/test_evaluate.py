import pickle
import subprocess
import sys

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
def test_any_frame(frame):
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
    assert (done.stdout.split(), list(tmp_path.iterdir())) == ([str(151 * 3 * 6), "False"], [])
