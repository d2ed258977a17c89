"""The HTML reports, against those of release 1.0, which git supplies."""

import io
import shutil
import subprocess
import tarfile
from pathlib import Path

from benchmarks.archives import SCRATCH, archive, kcstats
from benchmarks.measure import size_of, times_as_large, times_as_long

ROOT = Path(__file__).parent.parent
RELEASE = "929823a"


def _report(checkout):
    """`python -m` takes the package from the folder in which it starts."""
    workspace = SCRATCH / "reported"
    shutil.rmtree(workspace, ignore_errors=True)
    kcstats("run", archive(200, "csv"), "--direct", "--workspace", workspace, cwd=checkout)
    seconds, _ = kcstats("report", "--workspace", workspace, cwd=checkout)
    assert len(list((workspace / "reports").rglob("*.html"))) > 200
    return seconds, size_of(workspace / "reports")


def report():
    released = SCRATCH / "released"
    with tarfile.open(
        fileobj=io.BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))
    ) as files:
        files.extractall(released, filter="data")
    (seconds, size), (old_seconds, old_size) = _report(ROOT), _report(released)
    yield times_as_long("`report` on 200 comparisons of 500 results", "release 1.0", seconds, old_seconds)
    yield times_as_large("those reports", "release 1.0", size, old_size)
