import csv
import json
import os
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import duckdb
import pytest
from pytest import approx

from kcstats.base.shutdown import this_command
from kcstats.quantities.rounding import plus_minus
from kcstats.store import files
from kcstats.store.queries import named_queries
from tests.processes import KCSTATS
from tests.support import THREE_LABS


def test_refused_input_is_exit_1_and_the_rest_goes_on(archive):
    done = archive.run({"good.csv": THREE_LABS, "bad.csv": "lab,value,u\nA,1,0\n"})
    assert done.status == 1
    assert "error: bad.csv, row 2, column u:" in done.err
    assert "Refused: 1 comparison (bad)" in done.out
    assert archive.ask("SELECT path, source_row, column_name, comparison FROM problems") == [
        ("bad.csv", 2, "u", "bad")
    ]
    assert archive.ask("SELECT path, status FROM sources ORDER BY 1") == [
        ("bad.csv", "refused"),
        ("good.csv", "read"),
    ]


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ("bilaterl = true", "Did you mean 'bilateral'"),
        ("[scenarios.a]\nreference = 'reml '", "Did you mean 'reml'"),
        ("[thresholds]\ncontent = 35", "thresholds.content"),
        ("[scenarios.a]\nthresholds = { qdcc = 0.5 }", "Did you mean 'qdc'"),
        ("[scenarios", "not valid TOML"),
    ],
)
def test_a_bad_configuration_publishes_nothing(archive, config, words):
    done = archive.run({"c.csv": THREE_LABS}, config)
    assert done.status == 2
    assert words in done.err
    assert not archive.workspace.exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ["run"],
        ["run", "x", "--nope"],
        ["nope"],
        ["query", "runs"],
        ["report"],
        ["prune", "--keep", "1"],
        ["study", "agreement"],
    ],
)
def test_mistakes_are_exit_2_without_a_traceback(archive, arguments):
    done = archive.command(*arguments)
    assert done.status == 2
    assert done.out == ""
    assert "Traceback" not in done.err


def test_every_named_query_answers(shipped):
    listing = shipped.command("query").out
    for name in named_queries():
        assert name in listing
        assert shipped.command("query", name).status == 0
    differing = json.loads(shipped.command("query", "scenario-differences", "--format", "json").out)
    assert "declared: fail, consistent_subset: not_assessed, dark_uncertainty: pass" in {
        row["verdicts"] for row in differing
    }


def test_only_the_table_rounds(archive):
    archive.run({"c.csv": "lab,value,u\nA,10000.001403,0.000281\n"})
    ask = "SELECT value, u, u_ts FROM results"
    assert archive.command("query", ask).out.splitlines()[-1].split() == ["10000.00140", "0.00028"]
    assert archive.command("query", ask, "--format", "csv").out == "value,u,u_ts\n10000.001403,0.000281,\n"
    assert json.loads(archive.command("query", ask, "--format", "json").out) == [
        {"value": 10000.001403, "u": 0.000281, "u_ts": None}
    ]


@pytest.mark.parametrize(
    ("value", "u", "text"),
    [
        (74803, 281, "74800 ± 280"),
        (1.2345, 0.0996, "1.23 ± 0.10"),
        (-0.0001, 0.1, "0.00 ± 0.10"),
        (1.23456e-15, 2.2e-17, "1.235e-15 ± 2.2e-17"),
        (473612353601.26, 0.5, "473612353601.26 ± 0.50"),
    ],
)
def test_rounding(value, u, text):
    assert plus_minus(value, u) == text


@pytest.mark.parametrize(
    "statement",
    [
        "CREATE TABLE t AS SELECT 1",
        "DROP VIEW results",
        "COPY results TO '{}'",
        "ATTACH '{}'",
        "SET enable_external_access = true",
    ],
)
def test_query_only_reads(shipped, statement):
    target, before = shipped.root / "written", shipped.database.read_bytes()
    assert shipped.command("query", statement.format(target)).status == 2
    assert not target.exists()
    assert shipped.database.read_bytes() == before


@pytest.mark.parametrize("command", ["--help", "query"])
def test_quick_commands_import_nothing_heavy(shipped, command):
    arguments = [command, *["failures", "--workspace", shipped.workspace] * (command == "query")]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "kcstats", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "kcstats" in imported
    assert imported.isdisjoint({"prefect", "scipy", "matplotlib", "polars"})


def test_check_says_how_it_read_and_writes_nothing(archive):
    archive.write(
        {
            "c.csv": "Title\nLabor;Wert / µm;U (k=2);Raum\nA;1,5;0,2;7\nB;x;0;7\n".encode("utf-16"),
            "d.csv": THREE_LABS,
        }
    )
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(
        [*KCSTATS, "check", "input"], cwd=archive.root, env=environment, capture_output=True, text=True
    )
    said = [
        "utf-16",
        "semicolons",
        "decimal commas",
        "header in row 2",
        "Labor -> lab",
        "expanded uncertainty, k = 2",
        "u -> u, standard",
        "Raum -> kept",
        "2 errors",
    ]
    assert done.returncode == 1
    assert [words for words in said if words not in done.stdout] == []
    assert [path.name for path in archive.root.iterdir()] == ["input"]


def test_plan(archive):
    file = archive.write({"labs.csv": "lab;U_base (k=2) / %\nA;0,15\nB;0,20\n"}) / "labs.csv"
    rows = list(
        csv.DictReader(
            archive.command("plan", file, "--u-ts", 0.03, "--format", "csv", workspace=False).out.splitlines()
        )
    )
    assert [2 * float(row["u_d"]) for row in rows] == approx(
        [0.099, 0.165], abs=0.0005
    )  # table 2 of the K5.a report
    assert (
        "Keep u_ts below 0.15 %; the limit is set by criterion B for A"
        in archive.command("plan", file, workspace=False).out
    )
    archive.write({"labs.csv": "lab,u_base\nA,1\nB,0\n"})
    assert "row 3, column u_base" in archive.command("plan", file, workspace=False).err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_during_a_statement_is_a_plain_stop(shipped, name):
    # The timer starts with the statement, so that a slow start of the command cannot take the signal.
    script = f"""
import os, signal, threading
from kcstats.cli import main, querying
signal.signal(signal.SIGINT, signal.default_int_handler)
execute = querying._execute
def execute_until_signal(*arguments):
    threading.Timer(0.3, os.kill, (os.getpid(), signal.{name})).start()
    return execute(*arguments)
querying._execute = execute_until_signal
main.main()
"""
    endless = "WITH RECURSIVE t(n) AS (SELECT 1::BIGINT UNION ALL SELECT n + 1 FROM t) SELECT max(n) FROM t"
    done = subprocess.run(
        [sys.executable, "-c", script, "query", endless, "--workspace", shipped.workspace],
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 2
    assert done.stderr.partition(".")[0] == "Stopped"


def test_duckdbs_word_for_an_interrupt_is_a_plain_stop(shipped, monkeypatch):
    def interrupted(*arguments):
        this_command.was_interrupted = True  # as the signal's handler does
        raise RuntimeError("Query interrupted")

    monkeypatch.setattr("kcstats.store.publish.load", interrupted)
    done = shipped.run({"c.csv": THREE_LABS})
    assert done.status == 2
    assert "Stopped." in done.err
    assert "Traceback" not in done.err


@pytest.mark.parametrize(("bad", "status"), [({}, 0), ({"bad.csv": "lab,value,u\nA,1,0\n"}, 1)])
def test_ctrl_c_just_after_the_rename_says_that_the_run_is_published(archive, monkeypatch, bad, status):
    rename = files.rename

    def interrupted_afterwards(source, target):
        rename(source, target)
        if target == archive.database:
            raise KeyboardInterrupt

    monkeypatch.setattr(files, "rename", interrupted_afterwards)
    done = archive.run({"c.csv": THREE_LABS, **bad})
    assert done.status == status
    assert "already published" in done.err
    assert archive.ask("SELECT count(*) FROM results") == [(3,)]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("module", ["cyclopts", "duckdb"])
def test_ctrl_c_during_an_import_is_a_plain_stop(archive, module):
    script = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(event, arguments):
    if event == "import" and arguments[0] == "{module}":
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(interrupt)
from kcstats.cli.main import main
main()
"""
    command = [sys.executable, "-c", script, "run", archive.write({"c.csv": THREE_LABS}), "--direct"]
    done = subprocess.run(command, cwd=archive.root, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr == "Stopped. The database is unchanged, and finished work is kept.\n"


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_does_not_stop_a_run(archive, unbuffered):
    archive.write({"good.csv": THREE_LABS, "bad.csv": "lab,value,u\nA,1,0\n"})
    reader, writer = os.pipe()
    os.close(reader)
    statuses = [
        subprocess.call(
            [*KCSTATS, *arguments],
            cwd=archive.root,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
            stdout=writer,
            stderr=writer,
        )
        for arguments in (["run", "input", "--direct"], ["query", "FROM range(100000)", "--format", "csv"])
    ]
    os.close(writer)
    assert statuses == [1, 0]
    assert archive.ask("SELECT count(*) FROM results") == [(3,)]


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_lost_output_fails_a_query_but_not_a_run(archive):
    archive.write({"c.csv": THREE_LABS})
    for arguments, status in ((["run", "input", "--direct"], 0), (["query", "results"], 2)):
        with Path("/dev/full").open("wb") as full:
            done = subprocess.run(
                [*KCSTATS, *arguments], cwd=archive.root, stdout=full, stderr=subprocess.PIPE, text=True
            )
        assert done.returncode == status
        assert "standard output" in done.stderr


def test_a_file_in_place_of_the_reports_folder(shipped):
    (shipped.workspace / "reports").touch()
    for arguments, status in ((["study", "agreement", "--direct"], 0), (["report"], 2)):
        done = shipped.command(*arguments)
        assert done.status == status
        assert "Move it away" in done.err


def test_repeated_names_are_not_rounded(shipped):
    sql = "SELECT 1.23456e0 AS value, 0.001e0 AS u, 7.5e0 AS value, 10e0 AS u"
    assert shipped.command("query", sql).out.split()[-4:] == ["1.23456", "0.001", "7.5", "10"]


def test_query_takes_comments_and_any_tables_name(shipped):
    with duckdb.connect(shipped.database) as connection:
        connection.execute("CREATE TABLE Mine AS SELECT 1 a; CREATE SCHEMA s; CREATE VIEW s.v AS SELECT 1 a")
    for sql in ("-- why a = 1\nSELECT 1 a", "mine", "s.v"):
        assert shipped.command("query", sql, "--format", "csv").out == "a\n1\n"
    assert shipped.command("query", "RESULTS").status == 0
    for sql in (";", "/* x */", "-- x"):
        assert "holds no statement" in shipped.command("query", sql).err


@pytest.mark.parametrize(
    ("columns", "record"),
    [
        ("histogram(DATE '2020-01-02') h", {"h": {"2020-01-02": 1}}),
        ("['nan'::DOUBLE] a, {x: 'inf'::DOUBLE} b", {"a": [None], "b": {"x": None}}),
        ("1 a, 2 a, 3 a_2", {"a": 1, "a_2_2": 2, "a_2": 3}),
        ("12345678901234567.123456789::DECIMAL(38, 9) a", {"a": Decimal("12345678901234567.123456789")}),
    ],
)
def test_json_is_valid_and_complete(shipped, columns, record):
    done = shipped.command("query", f"SELECT {columns}", "--format", "json")
    assert json.loads(done.out, parse_float=Decimal) == [record]
