"""The time and memory that pages and exports need."""

import sys
from functools import partial

import numpy as np
import polars as pl

from benchmarks.archives import SCRATCH, archive, kcstats, simulated_archive, spectrum
from benchmarks.measure import Line, cpu_seconds, process, size_of, times_as_large, times_as_long


def report():
    """The pages of 200 plain comparisons, against the run that evaluated them."""
    folder, workspace = archive(200, "csv"), SCRATCH / "reported"
    run, _ = kcstats("run", folder, "--direct", "--workspace", workspace)
    seconds, _ = kcstats("report", "--workspace", workspace)
    assert len(list((workspace / "reports").rglob("*.html"))) > 200
    yield times_as_long("`report` on 200 comparisons of 500 results", "their run", seconds, run)
    yield times_as_large("those pages", "their input", size_of(workspace / "reports"), size_of(folder))


def claims():
    """The pages and workbooks of 25,000 claims, each against the run that judged them."""
    few_results = _register(labs=100, comparisons=250)
    for name, folder in {"the default archive": simulated_archive(), "25,000 results": few_results}.items():
        workspace = SCRATCH / f"claims-{folder.name}"
        place = ("--workspace", workspace)
        run = cpu_seconds(partial(kcstats, "run", folder, "--direct", *place))
        work = {
            "the index, the review and the labs' pages": partial(
                process, sys.executable, "-c", _PAGES, workspace
            ),
            "`export --review`": partial(kcstats, "export", workspace / "review.xlsx", "--review", *place),
        }
        if folder is few_results:
            work["the whole workbook"] = partial(kcstats, "export", workspace / "all.xlsx", *place)
        for what, function in work.items():
            yield times_as_long(
                f"25,000 claims on {name}: {what}", "the run, in CPU time", cpu_seconds(function), run
            )


# `report` would also draw the page of every comparison, which does not depend on the number of claims.
_PAGES = """
import sys
from kcstats.report import site
site._Site._comparison_drawings = lambda *arguments: iter(())
site.WORKERS = 1
site.write_reports(sys.argv[1], None)
"""


def _register(labs, comparisons):
    """An archive in which every result has its own claim. Each comparison has ten labs at ten points."""
    folder = SCRATCH / f"register-{comparisons}"
    folder.mkdir()
    random = np.random.default_rng(7)
    registers = []
    for number in range(comparisons):
        names = pl.DataFrame({"lab": [f"LAB-{index:03}" for index in random.choice(labs, 10, replace=False)]})
        rows = names.join(pl.DataFrame({"point": range(1, 11)}), how="cross")
        results = rows.with_columns(
            value=random.normal(0, 1.2, 100).round(3), u=1, u_ts=0.5, date=1995 + number % 30
        )
        results.write_csv(folder / f"K{number}.csv")
        registers.append(
            rows.with_columns(comparison=pl.lit(f"K{number}"), range_min="point", range_max="point")
        )
    register = pl.concat(registers).drop("point").with_row_index("cmc_id").with_columns(claim=2.2)
    register.write_csv(folder / "all.cmcs.csv")
    return folder


def large_spectrum():
    """The memory that the three reports on one very large comparison need."""
    workspace = ("--workspace", SCRATCH / "spectrum-workspace")
    kcstats("run", spectrum(), "--direct", *workspace)
    commands = {
        "the pages of one spectrum, 20,000 points of 12 labs": ["report"],
        "its Word report": ["export", SCRATCH / "spectrum.docx"],
        "its workbook": ["export", SCRATCH / "spectrum.xlsx"],
    }
    for work, command in commands.items():
        _, peak = kcstats(*command, *workspace)
        yield Line(f"the peak memory of {work}", "", f"{peak:.2f} GiB")
