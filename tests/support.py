"""What many tests need: files to write, commands to run, tables to read."""

import os
import textwrap
from dataclasses import dataclass
from pathlib import Path

import duckdb

from kcstats.cli.main import execute
from kcstats.config.settings import load_configuration
from kcstats.ingest.assemble import assemble
from kcstats.ingest.discover import discover
from kcstats.ingest.intake import Intake
from kcstats.tables import PUBLIC

ROOT = Path(__file__).parent.parent
DATA = ROOT / "data" / "comparisons"
REPLAYS = ROOT / "tests" / "replays"
THREE_LABS = "lab,value,u\nA,1.0,0.1\nB,1.1,0.1\nC,0.9,0.2\n"
FAILING = THREE_LABS.replace("C,0.9", "C,2.0")
ONE_SCENARIO = "scenarios.declared = {}"
HISTORY = ("runs", "result_changes", "verdict_changes", "cmc_verdict_changes")


def ask(database, query):
    with duckdb.connect(":memory:") as connection:
        connection.execute("ATTACH '" + str(database).replace("'", "''") + "' AS db (READ_ONLY); USE db")
        return connection.execute(query).fetchall()


def current_tables(database):
    """Everything but the history, in a form that compares."""
    names = [table.name for table in PUBLIC if table.name not in HISTORY]
    with duckdb.connect(":memory:") as connection:
        connection.execute(f"ATTACH '{database}' AS db (READ_ONLY); USE db")
        return {name: connection.execute(f"FROM {name} ORDER BY ALL").fetchall() for name in names}


def flip_a_bit(path, at=None):
    """As a failing disk would: the file keeps its size and its time."""
    status, content = path.stat(), bytearray(path.read_bytes())
    content[len(content) // 3 if at is None else at] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def contents(folder):
    """Every file below it but the lock, which holds nothing."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != "lock"}


@dataclass
class Done:
    status: int
    out: str
    err: str


class Read:
    """What ingest made of a folder."""

    def __init__(self, folder, config=None):
        intake = Intake()
        intake.read(discover([folder]))
        self.frames = assemble(intake, load_configuration(config), 0)
        self.results = self.frames["results"]

    def rows(self, *columns):
        assert not self.problems("error")
        return self.results.select(columns).rows()

    def problems(self, severity):
        found = self.frames["problems"].filter(severity=severity)
        return found.select("path", "source_row", "column_name", "message").rows()

    def says(self, severity, words):
        return any(words in message for *_, message in self.problems(severity))


class Archive:
    """An input folder and a workspace."""

    def __init__(self, root, capsys):
        self.root, self._capsys = root, capsys
        self.input, self.workspace = root / "input", root / "workspace"
        self.database = self.workspace / "kcstats.duckdb"
        self.input.mkdir()

    def write(self, files):
        for name, content in files.items():
            path = self.input / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(
                content if isinstance(content, bytes) else textwrap.dedent(content).lstrip("\n").encode()
            )
        return self.input

    def read(self, files=None, config=None):
        return Read(self.write(files or {}), config)

    def command(self, *arguments, workspace=True):
        self._capsys.readouterr()
        status = execute([*map(str, arguments), *["--workspace", str(self.workspace)] * workspace])
        return Done(status, *self._capsys.readouterr())

    def run(self, files=None, config=None):
        options = []
        if config:
            (self.root / "config.toml").write_text(config, encoding="utf-8")
            options = ["--config", self.root / "config.toml"]
        return self.command("run", self.write(files or {}), "--direct", *options)

    def ask(self, query):
        return ask(self.database, query)
