from dataclasses import replace

from kcstats import tables
from kcstats.tables import PUBLIC
from kcstats.tables.declare import TEXT, Table, columns
from kcstats.tables.history import RUNS
from tests.support import ONE_SCENARIO, THREE_LABS, ask, current_tables


def test_every_column_has_a_comment_and_its_declared_type(shipped):
    found = shipped.ask(
        "SELECT schema_name, table_name, column_name, data_type, comment FROM duckdb_columns() WHERE "
        "database_name = 'db'"
    )
    assert all(comment for *_, comment in found)
    declared = {(table.name, column.name, column.type) for table in PUBLIC for column in table.public_columns}
    assert {row[1:4] for row in found if row[0] == "main"} == declared


def test_nothing_is_nan_or_infinite(shipped):
    values = [
        value
        for rows in current_tables(shipped.database).values()
        for row in rows
        for value in row
        if isinstance(value, float)
    ]
    assert len(values) > 10_000
    assert all(abs(value) < float("inf") for value in values)


def test_the_file_is_in_the_format_of_duckdb_1_0(shipped):
    assert shipped.ask(
        "SELECT tags['storage_version'] FROM duckdb_databases() WHERE database_name = 'db'"
    ) == [("v1.0.0+",)]


def test_pair_tables_can_be_turned_off(archive):
    archive.run({"c.csv": "lab,value,u,u_random\nA,1,1,0.5\nB,2,1,0.5\n"}, "bilateral = false")
    counts = [
        archive.ask(f"SELECT count(*) FROM {name}")[0][0]
        for name in ("bilateral", "pair_summary", "correction_covariances", "corrections")
    ]
    assert counts == [0, 0, 0, 6]


def test_a_newly_declared_column_and_table_reach_an_existing_workspace(archive, monkeypatch):
    archive.run({"c.csv": THREE_LABS}, ONE_SCENARIO)
    wider = replace(RUNS, declared_columns=RUNS.columns + columns(TEXT, mood="A new column."))
    new = Table("toys", "A new table.", columns(TEXT, toy="Its column."))
    for name in ("PUBLIC", "STORED"):
        declared = [wider if table is RUNS else table for table in getattr(tables, name)]
        monkeypatch.setattr(tables, name, (*declared, new))
    query = "SELECT run_id, mood, (SELECT count(*) FROM toys) AS n FROM runs ORDER BY 1"
    assert archive.command("query", query, "--format", "csv").out == "run_id,mood,n\n1,,0\n"
    assert archive.run(config=ONE_SCENARIO).status == 0
    assert archive.ask(query) == [(1, None, 0), (2, None, 0)]


def test_constant_columns_are_not_stored_and_may_begin_to_vary(archive, small_batches, monkeypatch):
    """After each run the tables must equal those of a database that stores every column."""
    files = {f"c{number}.csv": "lab,value,u,unit\nA,1,1,it's\nB,2,1,it's\n" for number in range(6)}
    files["c1.cmcs.csv"] = "cmc_id,lab,claim\nX,A,3\n"
    dated = {"c3.csv": "lab,value,u,date\nA,1,1,2020-01-01\nB,9,1,2020-01-02\n"}
    description = "SELECT comment FROM duckdb_tables() WHERE table_name = 'results'"
    for run_id, (edit, date_is_constant) in enumerate([(files, True), (dated, False), (files, True)], 1):
        with monkeypatch.context() as patch:
            patch.setattr("kcstats.store.lake.FEWEST_ROWS_FOR_CONSTANTS", 1)
            assert archive.run(edit).status == 0
        assert ('"date": null' in archive.ask(description)[0][0]) == date_is_constant
        whole = archive.root / f"whole-{run_id}.duckdb"
        assert archive.command("rebuild", run_id, whole).status == 0
        assert "the same in every row" not in ask(whole, description)[0][0]
        assert current_tables(archive.database) == current_tables(whole)
