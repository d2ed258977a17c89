"""The studies, each declared once.

To add one, give it an entry here, and write two modules of its name: one in `kcstats.studies`, whose
`compute` makes its tables, and one in `kcstats.report.study_pages`, whose `describe` lays them out.
"""

from importlib import import_module
from types import ModuleType
from typing import Literal, NamedTuple


class Study(NamedTuple):
    title: str
    tables: tuple[str, ...]
    # With nothing, `compute` takes the configuration; else a connection to the last run's database.
    needs: Literal["nothing", "an archive", "a simulated archive"]


STUDIES = {
    "parameter-space": Study(
        "The criteria over deviation and transfer uncertainty",
        ("study_parameter_space", "study_power_loss", "study_worst_cases"),
        "nothing",
    ),
    "operating-characteristics": Study(
        "False passes, false fails and inconclusives",
        ("study_operating_characteristics",),
        "a simulated archive",
    ),
    "thresholds": Study("Error rates against each threshold", ("study_thresholds",), "a simulated archive"),
    "agreement": Study(
        "Agreement of criteria and scenarios", ("study_agreement", "study_consumer_risk"), "an archive"
    ),
    "cmc-rule": Study(
        "The rule for claims when errors persist", ("study_cmc_rule", "study_cmc_transfer"), "nothing"
    ),
    "links": Study("What a link costs, and what a biased linking lab does", ("study_links",), "nothing"),
    "reference-methods": Study(
        "Bias, coverage and false passes of the reference methods",
        ("study_reference_methods", "study_method_errors"),
        "nothing",
    ),
}


def module_of(study: str, package: str) -> ModuleType:
    """The study's module in a package."""
    return import_module(f"{package}.{study.replace('-', '_')}")
