"""python -m benchmarks [NAME...] prints the table of docs/performance.md."""

import compileall
import os
import platform
import sys
from pathlib import Path

import kcstats
from benchmarks import arrays, consensus, families, reports, runs

BENCHMARKS = [
    runs.default,
    runs.edit,
    families.linked,
    families.joint,
    runs.direct,
    runs.prefect,
    runs.ten_million,
    runs.formats,
    reports.report,
    reports.claims,
    reports.large_spectrum,
    arrays.dersimonian_laird,
    arrays.reml,
    arrays.mandel_paule,
    arrays.consistent_subset,
    arrays.ragged_points,
    arrays.corrections,
    consensus.hierarchical,
    consensus.decision_tree,
]
by_name = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
if unknown := set(sys.argv[1:]) - by_name.keys():
    sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(by_name)}")

compileall.compile_dir(Path(kcstats.__file__).parent, quiet=1)  # as pip does for an installed package
print(
    f"Python {platform.python_version()} on {platform.system()} {platform.machine()}, "
    f"{os.cpu_count()} cores\n"
)
print("| work | against | measured |\n|---|---|---|")
for name in sys.argv[1:] or by_name:
    for line in by_name[name]():
        print(line, flush=True)
