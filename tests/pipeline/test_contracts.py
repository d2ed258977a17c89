"""A stage that reads a table or a column that it was not given stops, and gives no verdict."""

import polars as pl
import pytest

from kcstats.base.errors import ContractError
from kcstats.pipeline.work import claims as work
from kcstats.tables import claims, inputs
from kcstats.tables.frames import conform, from_rows
from tests.support import THREE_LABS


def test_a_table_left_out_of_the_needs_stops_the_run(archive, monkeypatch):
    monkeypatch.setitem(work.NEEDS, "judge", tuple(set(work.NEEDS["judge"]) - {claims.GAPS}))
    done = archive.run({"c.csv": THREE_LABS, "c.cmcs.csv": "cmc_id,lab,claim\nX,A,0.3\n"})
    assert done.status == 2
    assert "reads the table gaps" in done.err
    assert not archive.database.exists()


def test_a_misspelt_column_is_not_taken_for_an_empty_one():
    with pytest.raises(ContractError, match="covariance"):
        conform(inputs.COVARIANCES, pl.DataFrame({"point_index": 0, "row": 0, "other_row": 1, "cov": 0.5}))
    with pytest.raises(ContractError, match="cov"):
        from_rows(inputs.COVARIANCES, [{"cov": 0.5}])
