"""The studies, each declared once.

To add a study, give it an entry here, and write two functions with the name that the entry gives. The one in
`kcstats.studies` computes its tables. The one in `kcstats.report.study_pages` describes them on a page.
"""

from importlib import import_module
from typing import Any, Literal, NamedTuple


class Study(NamedTuple):
    """The declaration of a study.

    Attributes:
        title: The title of its page.
        function: The name of its two functions, after that of their modules.
        tables: The tables that it makes.
        needs: What it studies. If that is nothing, the function that computes it takes the configuration.
            Otherwise that function takes a connection to the database of the last run.
        prefers_real: Whether it leaves out the synthetic comparisons of an archive that has real ones.
    """

    title: str
    function: str
    tables: tuple[str, ...]
    needs: Literal["nothing", "an archive", "a simulated archive"]
    prefers_real: bool = False

    def function_in(self, package: str) -> Any:
        """Return the study's function in one of the two packages."""
        module, name = self.function.split(".")
        return getattr(import_module(f"{package}.{module}"), name)


STUDIES = {
    "parameter-space": Study(
        "The criteria over deviation and transfer uncertainty",
        "criteria.parameter_space",
        ("study_parameter_space", "study_power_loss", "study_worst_cases"),
        "nothing",
    ),
    "operating-characteristics": Study(
        "False passes, false fails and inconclusives",
        "criteria.operating_characteristics",
        ("study_operating_characteristics",),
        "a simulated archive",
    ),
    "thresholds": Study(
        "Error rates against each threshold",
        "criteria.threshold_sweep",
        ("study_thresholds", "study_holding_thresholds"),
        "a simulated archive",
    ),
    "agreement": Study(
        "Agreement of criteria and scenarios",
        "criteria.agreement",
        ("study_agreement", "study_consumer_risk"),
        "an archive",
    ),
    "stated-uncertainties": Study(
        "Are the labs' uncertainties right?",
        "archives.stated_uncertainties",
        ("study_stated_uncertainties", "study_tails"),
        "an archive",
        prefers_real=True,
    ),
    "track-record": Study(
        "Does a verdict predict the next one?",
        "archives.track_record",
        ("study_track_record", "study_track_pairs"),
        "an archive",
        prefers_real=True,
    ),
    "cmc-rule": Study(
        "The rule for claims when errors persist",
        "cmc_rule.cmc_rule",
        ("study_cmc_rule", "study_cmc_transfer"),
        "nothing",
    ),
    "links": Study(
        "What a link costs, and what a biased linking lab does",
        "references.links",
        ("study_links", "study_link_recipes"),
        "nothing",
    ),
    "reference-methods": Study(
        "Bias, coverage and false passes of the reference methods",
        "references.reference_methods",
        ("study_reference_methods", "study_method_errors"),
        "nothing",
    ),
}
