"""`query` only reads, and its output means the same on any system."""

import csv
import errno
import io
import json
import locale
import os
import subprocess
import sys

import pytest

from kcstats.cli import main
from kcstats.cli.output import show
from tests.processes import KCSTATS


def files_of(workspace):
    return {path: path.read_bytes() for path in workspace.parent.rglob("*") if path.is_file()}


def test_no_script_writes(shipped):
    file, before = shipped.database, files_of(shipped.workspace)
    scripts = [
        f"USE memory; DETACH kcstats; ATTACH '{file}' AS k; DELETE FROM k._store.results",
        f"SELECT 1; /* ; */ use memory; detach database kcstats; attach '{file}' as k; drop view k.results",
        f"ATTACH OR REPLACE '{file}' AS kcstats (READ_WRITE); DELETE FROM _store.results",
        f"COPY (SELECT 1) TO '{file}.wal'",
        f"EXPLAIN ANALYZE COPY (SELECT 1) TO '{file}' (USE_TMP_FILE false)",
        f"PREPARE p AS COPY (SELECT 1) TO '{file}.wal'; EXECUTE p",
        f"WITH c AS (COPY (SELECT 1) TO '{file}.wal') FROM c",
        f"EXPORT DATABASE '{shipped.root / 'copy'}'",
        "WITH d AS (DELETE FROM _store.results RETURNING *) FROM d",
        "EXPLAIN ANALYZE DELETE FROM _store.results",
        "SELECT 1; UPDATE _store.results SET value = 0",
        "CREATE TABLE t AS PIVOT results ON lab USING count(*)",
        "DISCONNECT",
    ]
    for script in scripts:
        done = shipped.command("query", script)
        assert done.status == 2, script
        assert done.out == "", script
        assert "Traceback" not in done.err, script
        assert files_of(shipped.workspace) == before, script
    assert "DETACH statements are not run" in shipped.command("query", scripts[0]).err


def test_scripts_that_read_keep_working(shipped):
    scripts = [
        "SELECT 2; SELECT 1 AS a;",
        "SELECT 1 AS a WHERE 'DETACH kcstats; DELETE' <> '' -- ATTACH",
        "SET VARIABLE n = 1; SELECT getvariable('n') AS a",
        "USE kcstats; BEGIN; DESCRIBE results; COMMIT; SELECT max(run_id) AS a FROM runs",
        "CREATE TEMP TABLE t (a INT); INSERT INTO t SELECT run_id FROM runs; FROM t",
        "CREATE TEMP MACRO one() AS 1; PREPARE p AS SELECT one() AS a; EXECUTE p",
        "SHOW TABLES; SUMMARIZE runs; EXPLAIN FROM runs; PRAGMA version; CALL range(1); SELECT 1 AS a",
        "SELECT 2; PIVOT (SELECT 'a' AS k) ON k USING count(*)",
    ]
    for script in scripts:
        done = shipped.command("query", script, "--format", "csv")
        assert done.out == "a\n1\n", (script, done.err)


@pytest.mark.parametrize(
    ("form", "expected"),
    [("csv", "unit\nΩ\n"), ("json", '[\n{"unit": "Ω"}\n]\n'), ("excel", "\ufeffunit\r\nΩ\r\n")],
)
def test_a_pipe_gets_utf8_under_a_windows_code_page(monkeypatch, form, expected):
    pipe = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", errors="backslashreplace", newline="\r\n")
    monkeypatch.setattr(sys, "stdout", main.GuardedStream(pipe))
    show(["unit"], [["Ω"]], form)
    pipe.flush()
    assert pipe.buffer.getvalue() == expected.encode()


def test_the_command_writes_utf8_and_nothing_on_standard_error(shipped):
    done = subprocess.run(
        [*KCSTATS, "query", "SELECT chr(937) AS unit", "--format", "csv", "--workspace", shipped.workspace],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert done.returncode == 0
    assert done.stdout == "unit\nΩ\n".encode()
    assert done.stderr == b""


def test_every_object_is_freed_on_the_way_out():
    """DuckDB 2.0.0 prints "nanobind: leaked" for those of its own that are not."""
    script = (
        "import os\n"
        "class Cycle:\n"
        "    def __del__(self, write=os.write): write(1, b'freed')\n"
        "cycle = Cycle(); cycle.itself = cycle\n"
        "from kcstats.cli.main import main; main()"
    )
    assert subprocess.check_output([sys.executable, "-c", script, "--version"]).endswith(b"freed")


CHANGED_BY_EXCEL = ["=1+1", "+A1", "-2+3", "@SUM(1)", " =1", "\t=1", "007", "1-2", "1E5", "SEP2", "1.10"]
LEFT_BY_EXCEL = ["PTB", "NMi-VSL", "10 bar", "-40", "0.5", "Lab 1", "a=b"]


def test_excel_gets_text_as_text(capsys):
    show(["=name"], [[text] for text in CHANGED_BY_EXCEL + LEFT_BY_EXCEL] + [[-1.5e-9]], "excel")
    out, err = capsys.readouterr()
    cells = [cell for (cell,) in csv.reader(out.removeprefix("\ufeff").splitlines())]
    assert cells == ["'=name", *("'" + text for text in CHANGED_BY_EXCEL), *LEFT_BY_EXCEL, "-1.5e-09"]
    assert err == ""


def test_excel_gets_the_regional_separators(capsys, monkeypatch):
    monkeypatch.setattr(locale, "localeconv", lambda: {"decimal_point": ","})
    show(["lab", "point", "value"], [["CCM.FF; a", "0.5", 1.25]], "excel")
    assert capsys.readouterr().out == '\ufefflab;point;value\r\n"CCM.FF; a";0,5;1,25\r\n'


def test_plain_csv_keeps_a_formula_and_warns_once(capsys):
    show(["lab"], [["A"], ["=1+1"], ["@x"]], "csv")
    out, err = capsys.readouterr()
    assert out == "lab\nA\n=1+1\n@x\n"
    assert err.count("warning") == 1
    assert "'=1+1'" in err
    show(["point", "d"], [["-40", -1.0]], "csv")
    show(["lab"], [["=1+1"]], "json")
    out, err = capsys.readouterr()
    assert json.loads(out[out.index("[") :]) == [{"lab": "=1+1"}]
    assert err == ""


def test_a_closed_pipe_is_known_by_its_windows_name(monkeypatch):
    invalid = OSError(errno.EINVAL, "Invalid argument")
    for platform, closed in (("win32", True), ("linux", False)):
        monkeypatch.setattr(main.sys, "platform", platform)
        assert main.is_closed_pipe(invalid) is closed
