"""The command `kcstats plan`, which shows how stable a transfer standard must be."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kcstats import stats
from kcstats.base.errors import InputError
from kcstats.base.progress import say
from kcstats.base.terminal import printable
from kcstats.cli.output import show
from kcstats.config.settings import load_configuration
from kcstats.ingest.discover import discover
from kcstats.ingest.intake import Intake
from kcstats.ingest.results.attach import require
from kcstats.messages.columns import TableRow
from kcstats.pipeline.summary import problem_line

_LIMITS = ["max_u_ts_b", "max_u_ts_c", "max_u_ts_d"]
_OUTLOOK = ["u_ref", "u_d", "power", "power_loss", "p_content"]


def _read_labs(path: str) -> pl.DataFrame:
    """Return the labs of a planned comparison, with their uncertainties."""
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name a table with the columns lab and u_base.")
    files = [file for bundle in discover([path]) for file in bundle]
    manifests = [file for file in files if file.kind == "manifest"]
    tables = [replace(file, kind="plan") for file in files if Path(file.location).samefile(path)]
    intake = Intake()
    intake.read([(*manifests, *tables)])
    labs = require(intake.normalised("plan", {}), ("lab", "u_base"), intake.findings)
    is_repeated = ~pl.col("lab").is_first_distinct()
    intake.findings.flag(labs, is_repeated, "lab", TableRow.LAB_LISTED_TWICE, lab=pl.col("lab"))
    for row in intake.findings.table({}).drop("comparison").iter_rows():
        say(problem_line(*row))
    if intake.findings.errors() or labs.height < 2:
        raise InputError(f"{path} must give a u_base for each of two labs or more.")
    return labs


def plan(path: str, u_ts: Sequence[float], bias: float, config: str | None, form: str) -> None:
    """Print what each quality of transfer standard would let the labs of a file show."""
    if not all(0 <= value < math.inf for value in (*u_ts, bias)):
        raise InputError("--u-ts and --bias must be 0 or more.")
    configuration, labs = load_configuration(config), _read_labs(path)
    thresholds = configuration.headline_thresholds()
    names, u_base = labs["lab"].to_list(), labs["u_base"].to_numpy()
    standards = list(u_ts)
    if not standards:
        standards = [float(f"{factor * np.median(u_base):.2g}") for factor in (0, 0.5, 1, 2, 4)]
    found = stats.plan(
        u_base,
        standards,
        u_repeat=labs["u_repeat"].fill_null(0).to_numpy(),
        bias=bias,
        ratio=thresholds["ratio"],
        loss=thresholds["power_loss"],
        content=thresholds["content"],
    )
    limits = np.column_stack([getattr(found, name) for name in _LIMITS])
    digits = 3 if form == "table" else 17
    by_lab = [[_rounded(limit, digits) for limit in row] for row in limits]
    outlook = []
    for i, standard in enumerate(standards):
        for j, name in enumerate(names):
            figures = [float(getattr(found, column)[i, j]) for column in _OUTLOOK]
            outlook.append([standard, name, *figures, *by_lab[j]])
    if form != "table":
        show(["u_ts", "lab", *_OUTLOOK, *_LIMITS], outlook, form)
        return
    print(f"What each u_ts leaves each lab. `power` is the chance to detect a bias of {bias:g} u_base.")
    show(["u_ts", "lab", *_OUTLOOK], [row[:-3] for row in outlook], form)
    print("\nThe largest u_ts that keeps criteria B, C and D conclusive (D for a lab that agrees exactly):")
    show(
        ["lab", "u_base", *_LIMITS],
        [[name, float(u), *row] for name, u, row in zip(names, u_base, by_lab, strict=True)],
        form,
    )
    _print_tightest(limits, names, labs["unit"][0] or "")


def _rounded(value: float, digits: int) -> float | None:
    """Return the value with that many significant digits, or None if there is no value."""
    return None if math.isnan(value) else float(f"{value:.{digits}g}")


def _print_tightest(limits: NDArray[np.float64], names: list[str], unit: str) -> None:
    """Say which lab and criterion need the most stable transfer standard."""
    lab, criterion = np.unravel_index(np.argmin(limits), limits.shape)  # argmin finds a NaN first
    where = printable(f"criterion {'BCD'[criterion]} for {names[lab]}")
    if math.isnan(limits[lab, criterion]):
        print(
            f"\nNot even a perfect standard makes {where} conclusive: "
            "its own repeatability, or the other labs, limit it."
        )
    else:
        print(
            f"\nKeep u_ts below {limits[lab, criterion]:.3g} {unit}".rstrip()
            + f"; the limit is set by {where}."
        )
