"""Hold tables against an expected.csv. As a script: replay.py FOLDER..., through the installed command."""

import csv
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import duckdb

NOT_KEYS = ("table", "expression", "expected", "tolerance", "source")


def expectations(folder):
    with (Path(folder) / "expected.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def mismatches(ask, rows):
    """`ask` answers SQL with a list of tuples."""
    groups = defaultdict(list)
    for row in rows:
        keys = tuple(key for key in row if key not in NOT_KEYS and row[key])
        groups[row["table"], keys, row["expression"]].append(row)
    wrong = []
    for (table, keys, expression), group in groups.items():
        found = defaultdict(list)
        for *key, value in ask(f"SELECT {', '.join(keys)}, {expression} FROM {table}"):
            found[tuple(key)].append(value)
        for row in group:
            values = found[tuple(row[key] for key in keys)]
            if len(values) != 1 or not agrees(values[0], row["expected"], row["tolerance"]):
                wrong.append(f"{[cell for cell in row.values() if cell]}: got {values}")
    return wrong


def agrees(value, expected, tolerance):
    if value is None or expected == "NULL":
        return value is None and expected == "NULL"
    if isinstance(value, bool | str):
        return str(value).lower() == expected
    return abs(value - float(expected)) <= float(tolerance or 0)


def replay(folder):
    with tempfile.TemporaryDirectory() as workspace:
        options = ["--config", f"{folder}/config.toml", "--workspace", workspace, "--direct"]
        command = [sys.executable, "-m", "kcstats", "run", f"{folder}/input", *options]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            return [f"exit status {done.returncode}: {done.stderr}"]
        with duckdb.connect(f"{workspace}/kcstats.duckdb", read_only=True) as connection:
            return mismatches(lambda query: connection.execute(query).fetchall(), expectations(folder))


if __name__ == "__main__":
    failed = False
    for folder in sys.argv[1:]:
        wrong = replay(folder)
        print(*wrong[:30], f"{folder}: {len(wrong)} of {len(expectations(folder))} figures differ", sep="\n")
        failed |= bool(wrong)
    sys.exit(failed)
