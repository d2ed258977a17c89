"""The input that the benchmarks run on, made once in a temporary folder."""

import os
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import process

_scratch = tempfile.TemporaryDirectory(prefix="kcstats-benchmarks-")
SCRATCH = Path(_scratch.name)
os.environ["PREFECT_HOME"] = str(SCRATCH / "prefect")
os.environ.pop("PREFECT_API_URL", None)


def kcstats(*arguments, cwd=None):
    return process(sys.executable, "-m", "kcstats", *arguments, cwd=cwd)


def _save(table, path, form):
    if form == "csv":
        table.write_csv(path.with_suffix(".csv"))
    elif form == "semicolons":
        table.write_csv(path.with_suffix(".csv"), separator=";", decimal_comma=True)
    else:
        table.write_excel(
            path.with_suffix(".xlsx"), dtype_formats={pl.Float64: "General", pl.Int64: "General"}
        )


@cache
def archive(files, form="csv"):
    """500 results a file: 50 points of 10 labs."""
    folder = SCRATCH / f"archive-{files}-{form}"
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
        _save(table, folder / f"comparison-{number:05}", form)
    return folder


def spectrum():
    """Return a folder with one comparison of 12 labs at 20,000 wavelengths."""
    folder = SCRATCH / "spectrum"
    folder.mkdir()
    random = np.random.default_rng(5)
    point, lab = (axis.ravel() for axis in np.indices((20_000, 12)))
    u = random.uniform(0.1, 0.4, 12).round(3)[lab]
    columns = {
        "point": (300 + point / 10).round(1),
        "nominal_unit": "nm",
        "lab": [f"LAB-{index:02}" for index in lab],
        "value": random.normal(100, np.hypot(u, 0.1)).round(5),
        "u": u,
        "u_ts": 0.1,
        "unit": "mW",
    }
    pl.DataFrame(columns).write_csv(folder / "spectrum.csv")
    return folder


@cache
def simulated_archive(settings=""):
    """`kcstats simulate`, with these lines under [simulation]."""
    folder = Path(tempfile.mkdtemp(dir=SCRATCH))
    config = folder.with_suffix(".toml")
    config.write_text(f"[simulation]\n{settings}")
    kcstats("simulate", folder, "--config", config)
    return folder
