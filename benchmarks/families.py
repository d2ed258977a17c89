"""The time of a linked archive, and the memory of large joint fits."""

import os
import shutil

import numpy as np
import polars as pl

from benchmarks.archives import SCRATCH, simulated_archive
from benchmarks.measure import Line, medians
from benchmarks.runs import ask, default_run, run
from kcstats.stats.outcomes import GROUP_LIMIT


def cpu_seconds(folder):
    """Return the processor time of a default run. Other work on the machine hardly changes it."""
    before = os.times()
    default_run(folder, "--direct")
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def linked():
    """Compare a simulated archive with the same archive without its links."""
    folder = simulated_archive("comparisons = 1000\nlinked_share = 0.5")
    unlinked = shutil.copytree(folder, SCRATCH / "unlinked")
    for manifest in unlinked.glob("*.toml"):
        lines = manifest.read_text().splitlines(keepends=True)
        manifest.write_text("".join(line for line in lines if not line.startswith("link")))

    without_links, with_links = medians(lambda: (cpu_seconds(unlinked), cpu_seconds(folder)), 3)
    ((count,),) = ask("SELECT count(DISTINCT comparison) FROM reference_values WHERE method = 'linked'")
    yield Line(
        f"1,000 simulated comparisons, {count} of them linked",
        "the same unlinked",
        f"{with_links / without_links:.2f}× the CPU time ({with_links:.3g} s, {without_links:.3g} s)",
    )


def memory_of_star(artefacts, labs_per_artefact, set_points):
    """Return the peak memory in GiB of a joint fit in which every artefact visits the pilot."""
    folder = SCRATCH / f"star-{artefacts}-{set_points}"
    folder.mkdir()
    point, artefact, visit = (axis.ravel() for axis in np.indices((set_points, artefacts, labs_per_artefact)))
    lab = np.where(visit == 0, 0, artefact * labs_per_artefact + visit)  # The pilot is lab 0.
    value = 100 + artefact + np.random.default_rng(1).normal(0, 0.1, len(lab))
    columns = {"artefact": artefact, "point": point, "lab": [f"L{n}" for n in lab], "value": value, "u": 0.1}
    pl.DataFrame(columns).write_csv(folder / "star.csv")
    (folder / "star.toml").write_text('reference = "joint"\nlab_correlation = 0.5\n')
    _, memory = run(folder, "--direct")
    assert ask("SELECT count(en) FROM equivalence") == [(len(lab),)]
    return memory


def joint():
    """Measure how the memory of a joint fit grows with its set points, and at the limit of a group."""
    one, ten = memory_of_star(600, 3, set_points=1), memory_of_star(600, 3, set_points=10)
    yield Line(
        "a joint fit of 600 artefacts and 1,800 results, at each of ten set points",
        "one set point",
        f"{ten / one:.2f}× the peak memory ({ten:.2f} GiB, {one:.2f} GiB)",
    )
    at_limit = memory_of_star(GROUP_LIMIT // 2, 2, set_points=3)
    yield Line(f"the peak memory of joint fits of {GROUP_LIMIT:,} results each", "", f"{at_limit:.2f} GiB")
