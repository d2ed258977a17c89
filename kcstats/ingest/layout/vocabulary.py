"""This module declares every input column once, with the other names that people give it.

To add an input column, add one entry to `_DECLARED`, and describe it in docs/input.md.
"""

import re
from dataclasses import dataclass, field
from typing import Literal

Content = Literal["text", "key", "lab", "flag", "number", "value", "uncertainty", "side"]


@dataclass(frozen=True)
class Column:
    """A Column is one meaning that a column of an input table can have.

    Synonyms are separated by bars. They are compared by their letters and digits alone, in lower case.
    A *weak* synonym is as likely to head something else, so it needs support: see `guesses`.
    """

    name: str
    tables: str  # the kinds of table that can have it, separated by spaces
    content: Content = "text"
    synonyms: str = ""
    weak_synonyms: str = ""
    synonyms_in: dict[str, str] = field(default_factory=dict)  # more synonyms, for one kind of table
    partner: str | None = None  # under a weak heading, the column counts only beside this other column


# These headings mark the opposite of `included`.
EXCLUSIONS = ("exclude", "excluded", "excludedfromkcrv", "outlier")
# These headings do not say whether the uncertainty is standard or expanded.
_UNSPECIFIED = "uncertainty|uncertainties|unc|unsicherheit|messunsicherheit|incertitude|incertidumbre"
UNSPECIFIED = tuple(_UNSPECIFIED.split("|"))

_WITH_POINTS = "results references correlations pilot repeats links decisions truth published"
_REFERENCE_VALUE = "kcrv|crv|reference|reference value|ref"
_U_OF_REFERENCE = "u kcrv|u crv|u x ref"

_DECLARED = (
    # Where a result belongs
    Column(
        "comparison",
        f"{_WITH_POINTS} cmcs",
        "key",
        synonyms="comparison id|comparison name|comparison code|key comparison|kc",
    ),
    Column(
        "artefact",
        f"{_WITH_POINTS} cmcs",
        "key",
        synonyms="artifact|meter|transfer standard|travelling standard|traveling standard|device|specimen|"
        "sample",
        weak_synonyms="item|material|gauge|instrument|dut",
    ),
    Column("condition", f"{_WITH_POINTS} cmcs", "key", synonyms="pressure"),
    Column(
        "point",
        _WITH_POINTS,
        "key",
        synonyms="set point|measurement point|test point|flow rate|flow|measurand",
        weak_synonyms="level|frequency|wavelength",
    ),
    Column(
        "lab",
        "results correlations repeats cmcs decisions truth published plan",
        "lab",
        synonyms="laboratory|laboratories|labs|lab name|laboratory name|lab id|lab code|lab label|"
        "participant|participants|institute|institution|nmi|nmi di|nmi code|acronym|labor|laboratoire|"
        "laboratorio|laboratorium|institut|teilnehmer|lab i",
        weak_synonyms="organisation|organization|laborcode|labornummer|labo|participante|partecipante",
        synonyms_in={"correlations": "lab 1|lab a"},
    ),
    Column("entry", "results correlations truth published", synonyms="submission"),
    Column(
        "date",
        "results pilot",
        synonyms="measurement date|date of measurement|calibration date|year|datum|fecha|mjd|jd|"
        "modified julian date|julian date",
    ),
    # A result and its uncertainty
    Column(
        "value",
        "results pilot repeats",
        "value",
        synonyms="values|x|xi|result|results|measured value|measured values|measurement|measurement result|"
        "reported value|mean|mean value|deviation|error|wert|messwert|ergebnis|valeur|résultat|valor|valore",
    ),
    Column(
        "unit",
        "results references pilot repeats published",
        synonyms="units|einheit|unité|unidad",
        weak_synonyms="uom|maßeinheit|unità|unidade",
    ),
    Column(
        "u",
        "results",
        "uncertainty",
        synonyms="u x|u xi|u i|u c|u c x|std unc|std u|u std|std uncertainty|standard unc|"
        "standard uncertainty|standard uncertainties|combined standard uncertainty|se|standard error|"
        f"standardunsicherheit|standardmessunsicherheit|incertitude type|incertidumbre típica|{_UNSPECIFIED}",
        weak_synonyms="sem|standard error mean",
    ),
    Column(
        "expanded_u",
        "results",
        "uncertainty",
        synonyms="expanded uncertainty|expanded uncertainties|expanded unc|exp unc|expanded|u exp|u expanded|"
        "u95|erweiterte messunsicherheit|erweiterte unsicherheit|incertitude élargie|incertidumbre expandida",
    ),
    Column("u_neg", "results", "side", synonyms="u neg i"),
    Column("u_pos", "results", "side", synonyms="u pos i"),
    Column(
        "k",
        "results references cmcs plan",
        "number",
        synonyms="coverage factor|k factor|coverage|erweiterungsfaktor",
        weak_synonyms="kp|k95",
    ),
    Column(
        "u_unit",
        "results",
        synonyms="uncertainty unit|unit of uncertainty",
        weak_synonyms="unc unit|unc units|u units|uncertainty units|unit u|unit uncertainty|u uom",
    ),
    # The parts of an uncertainty
    Column("u_base", "results plan", "uncertainty", synonyms="base uncertainty"),
    Column("u_cmc", "results", "uncertainty"),
    Column("u_bed", "results", "uncertainty"),
    Column("u_repeat", "results plan", "uncertainty", synonyms="u rep|u repeatability"),
    Column(
        "s",
        "results",
        "uncertainty",
        synonyms="sd|std dev|standard deviation",
        weak_synonyms="stdev|std deviation|standardabweichung|écart type",
        partner="n",
    ),
    Column(
        "n",
        "results",
        "number",
        synonyms="repeats|number of repeats|number of measurements",
        weak_synonyms="number measurements|number repeats|number readings|number replicates|"
        "number observations|number results|number runs|count|no measurements|no repeats|no readings|"
        "no replicates|n obs|n rep|n replicates|anzahl",
        partner="s",
    ),
    Column(
        "u_ts",
        "results",
        "uncertainty",
        synonyms="u transfer|u tm|u transfer standard|transfer uncertainty|transfer standard uncertainty",
    ),
    Column("u_random", "results", "uncertainty"),
    Column("u_common", "results", "uncertainty"),
    Column("common_source", "results"),
    Column(
        "dof",
        "results",
        "number",
        synonyms="df|degrees of freedom|nu|ν|nu eff|ν eff|v eff",
        weak_synonyms="degrees freedom|deg freedom|degree freedom|freiheitsgrade",
    ),
    # How a result is evaluated
    Column("weight", "results", "number"),
    Column("status", "results cmcs"),
    Column(
        "included",
        "results",
        "flag",
        synonyms="include|in kcrv|kcrv|in reference|used|in ref|used for kcrv|used in kcrv|included in kcrv|"
        + "|".join(EXCLUSIONS),
    ),
    Column(
        "replicate",
        "results",
        weak_synonyms="rep|repl|run|repeat|repetition|trial|wiederholung|réplica|répétition|repetición",
    ),
    Column(
        "abscissa",
        "results",
        "number",
        weak_synonyms="reynolds|re|response|analyser response|analyzer response|instrument response|"
        "independent variable",
    ),
    Column("u_abscissa", "results", "number", partner="abscissa"),
    # What was measured
    Column("quantity", "results cmcs"),
    Column("analyte", "results cmcs"),
    Column("nominal", "results", "number", synonyms="nominal value"),
    Column("nominal_unit", "results"),
    # Reference values. Beside results, "reference value" alone may well be a lab's own standard.
    Column(
        "x_ref",
        "results references published",
        "value",
        synonyms_in={"references": f"{_REFERENCE_VALUE}|value|x", "published": _REFERENCE_VALUE},
        partner="u_ref",
    ),
    Column(
        "u_ref",
        "results references published",
        "uncertainty",
        synonyms_in={
            "references": f"{_U_OF_REFERENCE}|u|u x|std unc|standard uncertainty|{_UNSPECIFIED}",
            "published": _U_OF_REFERENCE,
        },
        partner="x_ref",
    ),
    # Published figures, for the audit. Beside results, `guesses` finds them under the headings Di and Ui.
    Column("published_d", "results published", "value", synonyms_in={"published": "d|di|doe"}),
    Column(
        "u_published_d", "results published", "uncertainty", synonyms_in={"published": "u d|u i|u di|u doe"}
    ),
    Column("release", "published", "number"),
    # The other companion tables
    Column("other_lab", "correlations", "lab", synonyms="other laboratory|lab 2|lab b|lab j"),
    Column("other_entry", "correlations"),
    Column("r", "correlations", "number", synonyms="correlation|correlation coefficient|rho|ρ"),
    Column("covariance", "correlations", "number", synonyms="cov"),
    Column("run", "repeats", synonyms="repeat|repetition"),
    Column("reviewer", "decisions", "lab"),
    Column("accepted", "decisions", "flag", synonyms="accept|decision"),
    Column("true_value", "truth", "number"),
    Column("bias", "truth", "number"),
    Column("true_u", "truth", "number"),
    # The register of CMCs
    Column("cmc_id", "cmcs links", synonyms="kcdb code|cmc code"),
    Column("claim", "cmcs decisions", "number", synonyms="cmc|expanded uncertainty|u cmc|claim at min"),
    Column("claim_at_max", "cmcs", "number"),
    Column("equation", "cmcs"),
    Column("claim_unit", "cmcs", synonyms="unit|units"),
    Column("mode", "cmcs", synonyms="uncertainty mode"),
    Column("claim_table", "cmcs"),
    Column("table_comment", "cmcs"),
    Column("matrix", "cmcs"),
    Column("range_min", "cmcs", "number", synonyms="min|minimum|lower limit|from|range from|minimum value"),
    Column("range_max", "cmcs", "number", synonyms="max|maximum|upper limit|to|range to|maximum value"),
    Column("range_unit", "cmcs"),
    Column("convention", "cmcs", synonyms="uncertainty convention"),
    Column("parameters", "cmcs", synonyms="parameter"),
)

# The kinds of table, and what each needs: one column from each of the inner tuples.
REQUIRED: dict[str, tuple[tuple[str, ...], ...]] = {
    "results": (("lab",), ("value",)),
    "references": (("x_ref",),),
    "correlations": (("lab",), ("other_lab",), ("r", "covariance")),
    "pilot": (("value",),),
    "repeats": (("lab",), ("artefact",), ("run",), ("value",)),
    "cmcs": (("cmc_id",), ("lab",), ("claim", "equation", "claim_table")),
    "links": (("cmc_id",), ("comparison",)),
    "decisions": (("reviewer",), ("lab",), ("accepted",)),
    "truth": (("lab",), ("true_value",), ("bias",), ("true_u",)),
    "published": (("x_ref", "published_d"),),
    "plan": (("lab",), ("u_base",)),
}


def columns_of(kind: str) -> list[Column]:
    """Return the columns that this kind of table can have."""
    return [column for column in _DECLARED if kind in column.tables.split()]


def missing_names(names: set[str], kind: str) -> list[str]:
    """Return the columns that this kind of table needs, and that are not among the names."""
    return [" or ".join(choices) for choices in REQUIRED[kind] if names.isdisjoint(choices)]


def _holding(*contents: Content) -> tuple[str, ...]:
    return tuple(column.name for column in _DECLARED if column.content in contents)


KEYS = _holding("key")
LABS = _holding("lab")
FLAGS = _holding("flag")
VALUES = _holding("value")
UNCERTAINTIES = _holding("uncertainty")  # in the unit of the row's value, unless they say otherwise
SIDES = _holding("side")  # of an asymmetric interval; the two become one column before the cells are read
NUMBERS = _holding("value", "uncertainty", "side", "number")
TOTAL_UNCERTAINTIES = ("u", "expanded_u", "u_base", "u_cmc")  # any one of them gives a result its u
REFERENCE = ("x_ref", "u_ref")
PUBLISHED_DEGREE = ("published_d", "u_published_d")
ROW_KEYS = (*KEYS, "lab", "entry")  # together they identify a result
PARTNERS = {column.name: column.partner for column in _DECLARED if column.partner}
COLUMNS = {kind: tuple(each.name for each in columns_of(kind) if each.name not in SIDES) for kind in REQUIRED}

TRUE = frozenset({"true", "t", "yes", "y", "1", "x", "✓", "✔", "ja", "wahr", "oui", "vrai", "sí", "si"})
FALSE = frozenset({"false", "f", "no", "n", "0", "nein", "falsch", "non", "faux"})

SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#{3,}")
