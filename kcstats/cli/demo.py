"""`kcstats demo`: a run of the shipped data, and a tour of what it found."""

import hashlib
import textwrap
from pathlib import Path
from typing import NamedTuple

from kcstats.base.errors import InputError
from kcstats.cli.querying import query
from kcstats.cli.running import run
from kcstats.config.resources import shipped
from kcstats.flows.request import RunRequest
from kcstats.pipeline.jobs import DirectRunner
from kcstats.pipeline.upkeep import last_inputs
from kcstats.report.refresh import report_on_published
from kcstats.store.workspace import Workspace
from kcstats.studies.run import study

# Not the papers' worst cases: they are limits of a formula, whose uncertainties lie 10,000 times apart.
_INPUTS = ("radionuclides", "comparisons/*.csv", "comparisons/invented/*-example.csv", "family")
_STUDIES = ("stated-uncertainties", "track-record")

_RADIONUCLIDES = "comparison IN (SELECT comparison FROM comparison_tags WHERE value = 'RI')"
_DECLARED = "scenario = 'declared'"
_UNDER_A = f"{_DECLARED} AND criterion = 'A'"


class _Step(NamedTuple):
    """One paragraph of the tour, and perhaps a table below it. All its figures come from the database."""

    text: str
    figures: str  # a query whose one row fills the fields of the text
    table: str = ""


_TOUR = (
    _Step(
        "Most of this archive comes from {comparisons} real comparisons: the BIPM's ongoing ones of "
        "radionuclide activity. They hold {results} results of {labs} labs, from {first} to {last}.",
        f"""SELECT count(DISTINCT comparison) AS comparisons, count(*) AS results,
            count(DISTINCT lab) AS labs, min(year) AS first, max(year) AS last
        FROM results WHERE {_RADIONUCLIDES}""",
    ),
    _Step(
        "Does the analysis reproduce what was published? It gives {references_agreeing} of {references} "
        "reference values, and {degrees_agreeing} of {degrees} degrees of equivalence. "
        "`kcstats audit` shows the others.",
        f"""FROM (
            SELECT count(*) AS "references", count(*) FILTER (agrees) AS references_agreeing
            FROM reference_audit WHERE {_DECLARED} AND {_RADIONUCLIDES}
        ), (
            SELECT count(*) AS degrees, count(*) FILTER (agrees) AS degrees_agreeing
            FROM equivalence_audit WHERE {_DECLARED} AND {_RADIONUCLIDES}
        )""",
    ),
    _Step(
        "What holds today? {failing} results disagree with their reference value, but {not_current} of them "
        "are superseded or outdated. Of the {current} current results, these {current_failing} disagree:",
        f"""SELECT count(*) FILTER (verdict = 'fail') AS failing,
            count(*) FILTER (standing = 'current') AS current,
            count(*) FILTER (standing = 'current' AND verdict = 'fail') AS current_failing,
            failing - current_failing AS not_current
        FROM verdicts NATURAL JOIN results WHERE {_UNDER_A} AND {_RADIONUCLIDES}""",
        f"""SELECT analyte AS nuclide, string_agg(lab || ' (' || year || ')', ', ' ORDER BY lab) AS results
        FROM verdicts NATURAL JOIN results
        WHERE {_UNDER_A} AND {_RADIONUCLIDES} AND standing = 'current' AND verdict = 'fail'
        GROUP BY analyte ORDER BY analyte""",
    ),
    _Step(
        "Are the stated uncertainties right? For most results they are, but large errors are far too common. "
        "{beyond_3:.1f} % of the results lie more than three standard uncertainties from the reference "
        "value, where normal errors give 0.3 %. Student's t fits them with {t_dof:.1f} degrees of freedom "
        "and a scale of {t_scale:.2f}.",
        f"""SELECT 100 * share_beyond_3 AS beyond_3, t_dof, t_scale FROM study_stated_uncertainties
        WHERE {_DECLARED} AND grouped_by = 'field' AND label = 'RI'""",
    ),
    _Step(
        "Does a failure predict the next one? Hardly. After a failure, the lab's next result failed in "
        "{after_fail} cases. After a pass, it failed in {after_pass} cases.",
        f"""SELECT first(cases) FILTER (earlier_verdict = 'fail') AS after_fail,
            first(cases) FILTER (earlier_verdict = 'pass') AS after_pass
        FROM (SELECT *, format('{{}} of {{}}', n_fail_next, n) AS cases FROM study_track_record)
        WHERE {_UNDER_A}""",
    ),
    _Step(
        "The archive has {others} more real comparisons, which the studies' pages count too. One is "
        "CCM.FF-K5.a, of gas flow, with the labs' claims (CMCs). A true claim misses one result in twenty, "
        "so each claim is judged on all its results:",
        f"SELECT count(*) AS others FROM comparisons WHERE NOT synthetic AND NOT {_RADIONUCLIDES}",
        f"""SELECT cmc_id, verdict, n_pass, n_fail FROM cmc_verdicts
        WHERE {_UNDER_A} AND cmc_id LIKE 'K5.a-%' ORDER BY cmc_id""",
    ),
    _Step(
        "The other {invented} comparisons are invented, and the pages mark them so. They show loops, links "
        "and an unstable transfer standard.",
        "SELECT count(*) AS invented FROM comparisons WHERE synthetic",
    ),
)


def demo(workspace: str, direct: bool) -> int:
    """Run and study the shipped data, print the tour, and return the run's exit status."""
    data = shipped("data")
    if not _may_replace(Workspace(workspace), data):
        raise InputError(
            f"{workspace} holds a run of your own, which the demo would replace. Name another --workspace."
        )
    paths = [str(path) for pattern in _INPUTS for path in sorted(data.glob(pattern))]
    status = run(RunRequest(paths, None, workspace, allow_empty=True, report=False), direct)
    for name in _STUDIES:  # Each takes about a second, which is not worth another start of Prefect.
        study(name, None, workspace, DirectRunner())
    for step in _TOUR:
        _print_step(step, workspace)
    print()
    report_on_published(workspace, None)
    return status


def _print_step(step: _Step, workspace: str) -> None:
    with Workspace(workspace).open() as connection:
        figures = connection.sql(step.figures).pl().row(0, named=True)
    print("\n" + textwrap.fill(step.text.format_map(figures), 100))
    if step.table:
        print()
        query(step.table, workspace, "table")


def _may_replace(workspace: Workspace, data: Path) -> bool:
    """Return whether the workspace is new, or its last run read only shipped data."""
    inputs = last_inputs(workspace)
    if inputs is None or (inputs and all(Path(path).is_relative_to(data) for path in inputs)):
        return True
    if not workspace.database.exists():
        return False
    # Another installation, or an earlier release, has the same tables elsewhere. Its manifests may differ.
    ours = {hashlib.sha256(path.read_bytes()).hexdigest() for path in data.rglob("*.csv")}
    with workspace.open() as connection:
        theirs = connection.execute("SELECT sha256 FROM sources WHERE path NOT LIKE '%.toml'").fetchall()
    return all(digest in ours for (digest,) in theirs)
