"""Whole commands, as a user starts them."""

import os
import shutil
import statistics
import sys
import tempfile
from functools import cache
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
from numpy.testing import assert_allclose

from benchmarks.measure import Line, at_most, process
from tests.processes import dask_cluster

_scratch = tempfile.TemporaryDirectory(prefix="kcstats-benchmarks-")
SCRATCH = Path(_scratch.name)
WORKSPACE = SCRATCH / "workspace"
os.environ["PREFECT_HOME"] = str(SCRATCH / "prefect")
os.environ.pop("PREFECT_API_URL", None)


@cache
def archive(files):
    """500 results a file: 50 points of 10 labs."""
    folder = SCRATCH / f"archive-{files}"
    folder.mkdir()
    random = np.random.default_rng(5)
    meter, pressure, point, lab = (axis.ravel() for axis in np.indices((2, 5, 5, 10)))
    keys = pl.DataFrame(
        {
            "artefact": [f"meter {m}" for m in meter],
            "condition": [f"{10 * p + 10} bar" for p in pressure],
            "point": 50 * point + 50,
        }
    )
    for number in range(files):
        labs = pl.Series([f"LAB-{index:03}" for index in random.choice(120, 10, replace=False)]).gather(lab)
        u_base, u_ts = random.uniform(0.05, 0.2, 10).round(4)[lab], round(random.uniform(0.01, 0.3), 4)
        u_repeat = random.uniform(0.005, 0.03, 500).round(4)
        value = (random.normal(size=500) * np.sqrt(u_base**2 + u_repeat**2 + u_ts**2)).round(6)
        table = keys.with_columns(
            lab=labs, value=value, unit=pl.lit("%"), u_base=u_base, u_repeat=u_repeat, u_ts=u_ts
        )
        table.write_csv(folder / f"comparison-{number:05}.csv")
    return folder


def kcstats(*arguments):
    return process(sys.executable, "-m", "kcstats", *arguments)


def run(folder, *options, fresh=True):
    """One scenario and no bilateral tables."""
    config = SCRATCH / "one-scenario.toml"
    config.write_text("bilateral = false\n[scenarios.declared]\n")
    if fresh:
        shutil.rmtree(WORKSPACE, ignore_errors=True)
    return kcstats("run", folder, "--config", config, "--workspace", WORKSPACE, *options)


def check_answers(folder, files):
    """Every result is there, and the first file's reference values are its weighted means."""
    first = pl.read_csv(folder / "comparison-00000.csv")
    a = 1 / (first["u_base"] ** 2 + first["u_repeat"] ** 2 + first["u_ts"] ** 2).to_numpy().reshape(50, 10)
    means = (a * first["value"].to_numpy().reshape(50, 10)).sum(1) / a.sum(1)
    with duckdb.connect(WORKSPACE / "kcstats.duckdb", read_only=True) as connection:
        assert connection.execute("SELECT count(en) FROM equivalence").fetchall() == [(500 * files,)]
        found = connection.execute(
            "SELECT x_ref FROM reference_values WHERE comparison = 'comparison-00000'"
        ).fetchall()
    assert_allclose(np.sort(np.ravel(found)), np.sort(means), atol=1e-12)


def medians(measure, repeats):
    return [statistics.median(column) for column in zip(*(measure() for _ in range(repeats)), strict=True)]


def direct():
    folder = archive(2000)

    def measure():
        shutil.rmtree(SCRATCH / "floor", ignore_errors=True)
        floor, _ = process(sys.executable, Path(__file__).with_name("floor.py"), folder, SCRATCH / "floor")
        first, _ = run(folder, "--direct")
        check_answers(folder, 2000)
        unchanged, _ = run(folder, "--direct", fresh=False)
        edited = folder / "comparison-01000.csv"
        pl.read_csv(edited).with_columns(pl.col("value").reverse()).write_csv(edited)
        return floor, first, unchanged, run(folder, "--direct", fresh=False)[0]

    floor, first, unchanged, changed = medians(measure, 5)
    yield at_most("`run --direct`, a million results in 2,000 files", "the I/O floor", first, floor, 2)
    yield at_most("an unchanged rerun", "that first run", unchanged, first, 0.2)
    yield at_most("a rerun with one changed file", "that first run", changed, first, 0.6)


def prefect():
    folder, empty = archive(2000), (sys.executable, Path(__file__).with_name("empty_flow.py"))
    process(*empty)  # makes Prefect's database, which happens once in a lifetime
    alone, nothing, flow = medians(
        lambda: (run(folder, "--direct")[0], process(*empty)[0], run(folder)[0]), 3
    )
    check_answers(folder, 2000)
    yield at_most("the same through Prefect", "`--direct` plus an empty flow", flow, alone + nothing, 1.2)
    with dask_cluster(SCRATCH) as cluster:
        on_dask, _ = run(folder, "--dask", cluster.address)
    check_answers(folder, 2000)
    yield at_most("the same on Dask, two workers on this machine", "Prefect on threads", on_dask, flow)


def ten_million():
    (small,) = medians(lambda: run(archive(2000), "--direct")[:1], 3)
    large, memory = run(archive(20_000), "--direct")
    check_answers(archive(20_000), 20_000)
    yield at_most("ten million results", "one million", large, small, 12)
    yield Line("its peak memory", "", f"{memory:.1f} GiB", "at most 4 GiB", memory <= 4)


def simulated():
    folder = SCRATCH / "simulated"
    kcstats("simulate", folder)

    def default_run():
        shutil.rmtree(WORKSPACE, ignore_errors=True)
        return kcstats("run", folder, "--workspace", WORKSPACE, "--direct")

    whole, memory = default_run()
    yield Line("the default simulated archive and configuration", "", f"{whole:.0f} s, {memory:.1f} GiB")
    page, _ = kcstats("report", "SYN-0001", "--workspace", WORKSPACE)
    yield Line("its index, one comparison's page and its labs' pages", "", f"{page:.1f} s")
    for register in folder.glob("SYN-register.*"):
        register.unlink()
    yield at_most("that run, with its 25,000 CMCs", "without them", whole, default_run()[0])
