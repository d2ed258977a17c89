"""One small input for each kind of wrong verdict that a reviewer met."""

import csv
from pathlib import Path

import pytest

import kcstats

FIELD = Path(__file__).parent / "field"
ANSWERS = list(csv.DictReader((FIELD / "answers.csv").read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize("case", ANSWERS, ids=lambda case: case["folder"])
def test_the_answer(case):
    found = kcstats.evaluate(FIELD / case["folder"], reference="declared").sql(case["question"])
    assert "; ".join(" ".join(map(str, row)) for row in found.rows()) == case["answer"]
