"""`kcstats demo`: a run of the shipped data, and a tour of what it found."""

import hashlib
import textwrap
from pathlib import Path

from kcstats.base.errors import InputError
from kcstats.cli.querying import query
from kcstats.cli.running import run
from kcstats.config.resources import shipped
from kcstats.flows.request import RunRequest
from kcstats.pipeline.upkeep import last_inputs
from kcstats.report.refresh import report_on_published
from kcstats.store.queries import named_queries
from kcstats.store.workspace import Workspace

# Not the papers' worst cases: they are limits of a formula, whose uncertainties lie 10,000 times apart.
_INPUTS = ("comparisons/*.csv", "comparisons/invented/*-example.csv", "family")

_RESULT = "scenario, comparison, artefact, condition, point, lab, entry"
_REAL = "comparison IN (SELECT comparison FROM comparisons WHERE NOT synthetic)"
_TOUR = {
    "Three of these comparisons are real: APMP.L-K4 (a ring gauge), CCM.FF-K5.a (gas flow) and EUROMET-280 "
    "(the triple point of mercury). Which results of CCM.FF-K5.a fail the usual En test?": """
        SELECT comparison, artefact, condition, point, lab, d, u_d, unit, en
        FROM ({failures}) WHERE comparison = 'CCM.FF-K5.a'""",
    "Only those two labs measured that point, so nothing shows which of them is off. And the verdict hangs "
    "on the reference value:": """
        SELECT scenario, verdict, string_agg(lab, ' and ' ORDER BY lab) AS labs
        FROM verdicts JOIN scenarios USING (scenario)
        WHERE comparison = 'CCM.FF-K5.a' AND criterion = 'A'
            AND (artefact, condition, point) = ('ultrasonic', '10 bar', '160')
        GROUP BY scenario, position, verdict ORDER BY position""",
    "Do those failures cost the labs their claims (CMCs)? A true claim misses one point in twenty, so each "
    "is judged on all its results:": """
        SELECT cmc_id, verdict, n_pass, n_fail, consumer_risk FROM cmc_verdicts
        WHERE scenario = 'declared' AND criterion = 'A' AND cmc_id LIKE 'K5.a-%' ORDER BY cmc_id""",
    "A pass may only mean that the comparison could not have shown a fault. These real passes were tested "
    "least. p_content is the chance that the true value lies in the lab's own interval, and criterion D "
    "asks for 0.35, so even these stand:": f"""
        SELECT lab, comparison, condition, point, en, p_content
        FROM verdicts JOIN equivalence USING ({_RESULT})
        WHERE scenario = 'declared' AND criterion = 'A' AND verdict = 'pass' AND {_REAL}
        ORDER BY p_content, lab LIMIT 3""",
    "The rest is invented. INVENTED-R.K1 is a regional comparison whose transfer meter is unstable. These "
    "of its results pass the En test without being tested, and D calls them inconclusive:": """
        SELECT lab, comparison, point, en, ratio, p_content
        FROM ({untested-passes}) WHERE comparison = 'INVENTED-R.K1' ORDER BY p_content""",
    "It is linked to the key comparison INVENTED-K1, so its labs stand on that scale. Rowan fails there, "
    "and passes in a follow-up that is linked in turn:": """
        SELECT lab, comparison, point, d, u_d, unit, en FROM family_equivalence
        WHERE scenario = 'declared' AND lab = 'Rowan' ORDER BY comparison, point::DOUBLE""",
}


def demo(workspace: str, direct: bool) -> int:
    """Run the shipped data, print the tour, and return the run's exit status."""
    data = shipped("data")
    if not _may_replace(Workspace(workspace), data):
        raise InputError(
            f"{workspace} holds a run of your own, which the demo would replace. Name another --workspace."
        )
    paths = [str(path) for pattern in _INPUTS for path in sorted(data.glob(pattern))]
    status = run(RunRequest(paths, None, workspace, allow_empty=True, report=False), direct)
    for question, sql in _TOUR.items():
        print(f"\n{textwrap.fill(question, 100)}\n")
        query(sql.format_map(named_queries()), workspace, "table")
    print()
    report_on_published(workspace, None)
    return status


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
