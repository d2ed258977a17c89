"""Whole commands, as a user starts them."""

import shutil
import sys
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
from numpy.testing import assert_allclose

from benchmarks.archives import SCRATCH, archive, kcstats, simulated_archive
from benchmarks.measure import Line, medians, process, size_of, times_as_large, times_as_long
from kcstats.store.queries import named_queries
from tests.processes import dask_cluster

WORKSPACE = SCRATCH / "workspace"


def ask(query):
    with duckdb.connect(WORKSPACE / "kcstats.duckdb", read_only=True) as connection:
        return connection.execute(query).fetchall()


def floor():
    """The seconds of the I/O floor of the million plain results."""
    shutil.rmtree(SCRATCH / "floor", ignore_errors=True)
    return process(sys.executable, Path(__file__).with_name("floor.py"), archive(2000), SCRATCH / "floor")[0]


def default_run(folder, *options, fresh=True):
    if fresh:
        shutil.rmtree(WORKSPACE, ignore_errors=True)
    return kcstats("run", folder, "--workspace", WORKSPACE, *options)


def run(folder, *options, fresh=True):
    """One scenario and no bilateral tables."""
    config = SCRATCH / "one-scenario.toml"
    config.write_text("bilateral = false\n[scenarios.declared]\n")
    return default_run(folder, "--config", config, *options, fresh=fresh)


def check_answers(folder, files):
    """Every result is there, and the first file's reference values are its weighted means."""
    first = pl.read_csv(folder / "comparison-00000.csv")
    a = 1 / (first["u_base"] ** 2 + first["u_repeat"] ** 2 + first["u_ts"] ** 2).to_numpy().reshape(50, 10)
    means = (a * first["value"].to_numpy().reshape(50, 10)).sum(1) / a.sum(1)
    assert ask("SELECT count(en) FROM equivalence") == [(500 * files,)]
    found = ask("SELECT x_ref FROM reference_values WHERE comparison = 'comparison-00000'")
    assert_allclose(np.sort(np.ravel(found)), np.sort(means), atol=1e-12)


def direct():
    folder = archive(2000)

    def measure():
        first, _ = run(folder, "--direct")
        check_answers(folder, 2000)
        unchanged, _ = run(folder, "--direct", fresh=False)
        edited = folder / "comparison-01000.csv"
        pl.read_csv(edited).with_columns(pl.col("value").reverse()).write_csv(edited)
        return floor(), first, unchanged, run(folder, "--direct", fresh=False)[0]

    bare, first, unchanged, changed = medians(measure, 5)
    yield times_as_long("`run --direct`, a million results in 2,000 files", "the I/O floor", first, bare)
    yield times_as_long("an unchanged rerun", "that first run", unchanged, first)
    yield times_as_long("a rerun with one changed file", "that first run", changed, first)


def prefect():
    folder, empty = archive(2000), (sys.executable, Path(__file__).with_name("empty_flow.py"))
    process(*empty)  # makes Prefect's database, which happens once in a lifetime
    alone, nothing, flow = medians(
        lambda: (run(folder, "--direct")[0], process(*empty)[0], run(folder)[0]), 3
    )
    check_answers(folder, 2000)
    yield times_as_long("the same through Prefect", "`--direct` plus an empty flow", flow, alone + nothing)
    with dask_cluster(SCRATCH) as cluster:
        on_dask, _ = run(folder, "--dask", cluster.address)
    check_answers(folder, 2000)
    yield times_as_long("the same on Dask, two workers on this machine", "Prefect on threads", on_dask, flow)


def ten_million():
    (small,) = medians(lambda: run(archive(2000), "--direct")[:1], 3)
    large, memory = run(archive(20_000), "--direct")
    check_answers(archive(20_000), 20_000)
    yield times_as_long("ten million results", "one million", large, small)
    yield Line("its peak memory", "", f"{memory:.2f} GiB")


def _edit_one_cell(path):
    table = pl.read_csv(path)
    table.with_columns(table["value"].scatter(0, (table["value"][0] + table["value"][1]) / 2)).write_csv(path)


def default():
    folder = simulated_archive()
    bare, whole, memory = medians(lambda: (floor(), *default_run(folder, "--direct")), 3)
    ((results, claims),) = ask("SELECT n_results, n_cmcs FROM runs")
    work = f"the default run: {results:,} simulated results, {claims:,} CMCs, three scenarios"
    yield times_as_long(work, "the I/O floor", whole, bare)
    yield Line("its peak memory", "", f"{memory:.2f} GiB")
    yield times_as_large("its workspace", "its input", size_of(WORKSPACE), size_of(folder))

    def reruns():
        unchanged, _ = default_run(folder, "--direct", fresh=False)
        _edit_one_cell(folder / "SYN-1000.csv")
        return unchanged, default_run(folder, "--direct", fresh=False)[0]

    unchanged, changed = medians(reruns, 3)
    yield times_as_long("its unchanged rerun", "the default run", unchanged, whole)
    yield times_as_long("its rerun with one changed file", "the default run", changed, whole)

    names = list(named_queries())
    times = medians(lambda: [kcstats("query", name, "--workspace", WORKSPACE)[0] for name in names], 3)
    seconds = dict(zip(names, times, strict=True))
    failures = seconds.pop("failures")
    slowest = max(seconds, key=seconds.get)
    yield times_as_long(
        f"its slowest other named query, `{slowest}`", "`failures`", seconds[slowest], failures
    )


def edit():
    folder = simulated_archive("comparisons = 27")
    default_run(folder, "--direct")
    before = size_of(WORKSPACE / "lake")
    _edit_one_cell(folder / "SYN-0010.csv")
    default_run(folder, "--direct", fresh=False)
    added = size_of(WORKSPACE / "lake") - before
    yield times_as_large(
        "what an edit of one cell adds to the lake", "that small archive", added, size_of(folder)
    )


def formats():
    def measure(form):
        seconds, _ = run(archive(200, form), "--direct")
        check_answers(archive(200, "csv"), 200)
        return seconds

    plain, semicolons, workbooks = medians(lambda: list(map(measure, ("csv", "semicolons", "xlsx"))), 5)
    yield times_as_long(
        "100,000 results with semicolons and decimal commas", "as plain CSV", semicolons, plain
    )
    yield times_as_long("the same in 200 workbooks", "as plain CSV", workbooks, plain)
