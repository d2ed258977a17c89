"""One small input for each kind of fault seen on real files, with a question in SQL and its answer.

An answer's rows are joined by `; ` and their cells by a space. Where it is `good`, the comparison beside that
one must be refused.
"""

import csv
from pathlib import Path

import pytest

import kcstats

FOLDER = Path(__file__).parent
with (FOLDER / "answers.csv").open(encoding="utf-8", newline="") as file:
    CASES = list(csv.DictReader(file))


@pytest.mark.filterwarnings("ignore:Some input was refused")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["folder"])
def test_answer(case):
    rows = kcstats.evaluate(FOLDER / case["folder"]).sql(case["question"]).rows()
    assert "; ".join(" ".join(map(str, row)) for row in rows) == case["answer"]
