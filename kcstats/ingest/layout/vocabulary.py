"""The input columns of each kind of table, and the other names that people give them."""

import re

KEYS = ("comparison", "artefact", "condition", "point")
LABS = ("lab", "other_lab", "reviewer")
FLAGS = ("included", "accepted")
# In the unit of the row's value, unless they say otherwise.
UNCERTAINTIES = (
    "u",
    "expanded_u",
    "u_base",
    "u_cmc",
    "u_bed",
    "u_repeat",
    "s",
    "u_ts",
    "u_random",
    "u_common",
    "u_ref",
)
VALUES = ("value", "x_ref")
SIDES = ("u_neg", "u_pos")  # of an asymmetric interval; they become one `expanded_u`
NUMBERS = (
    *VALUES,
    *UNCERTAINTIES,
    *SIDES,
    *("k", "n", "dof", "weight", "nominal", "abscissa", "u_abscissa", "r", "covariance"),
    *("claim", "claim_at_max", "range_min", "range_max", "true_value", "bias", "true_u"),
)
TOTAL_UNCERTAINTIES = ("u", "expanded_u", "u_base", "u_cmc")  # any one of them gives a result its u

COLUMNS: dict[str, tuple[str, ...]] = {
    "results": (
        *KEYS,
        *("lab", "entry", "date", "value", "unit", "u", "expanded_u", "k", "u_unit"),
        *("u_base", "u_cmc", "u_bed", "u_repeat", "s", "n", "u_ts", "u_random", "dof"),
        *("weight", "u_common", "common_source", "included", "status"),
        *("quantity", "analyte", "nominal", "nominal_unit", "abscissa", "u_abscissa"),
        *("x_ref", "u_ref", "replicate"),
    ),
    "references": (*KEYS, "x_ref", "u_ref", "k", "unit"),
    "correlations": (*KEYS, "lab", "entry", "other_lab", "other_entry", "r", "covariance"),
    "pilot": (*KEYS, "date", "value", "unit"),
    "repeats": (*KEYS, "lab", "run", "value", "unit"),
    "cmcs": (
        *("cmc_id", "lab", "claim", "claim_at_max", "equation", "k", "claim_unit", "mode", "status"),
        *("comparison", "quantity", "analyte", "matrix", "artefact", "condition"),
        *("range_min", "range_max", "range_unit", "convention", "parameters", "claim_table", "table_comment"),
    ),
    "links": ("cmc_id", *KEYS),
    "decisions": (*KEYS, "reviewer", "lab", "accepted", "claim"),
    "truth": (*KEYS, "lab", "entry", "true_value", "bias", "true_u"),
    "plan": ("lab", "u_base", "u_repeat", "k"),
}

# Of each inner tuple, one column is needed.
REQUIRED: dict[str, tuple[tuple[str, ...], ...]] = {
    "results": (("lab",), ("value",)),
    "references": (("x_ref",),),
    "correlations": (("lab",), ("other_lab",), ("r", "covariance")),
    "pilot": (("value",),),
    "repeats": (("lab",), ("artefact",), ("run",), ("value",)),
    "cmcs": (("cmc_id",), ("lab",), ("claim", "equation")),
    "links": (("cmc_id",), ("comparison",)),
    "decisions": (("reviewer",), ("lab",), ("accepted",)),
    "truth": (("lab",), ("true_value",), ("bias",), ("true_u",)),
    "plan": (("lab",), ("u_base",)),
}

# Compared in lower case, with everything but letters and digits removed.
SYNONYMS: dict[str, str] = {
    "comparison": "comparison id|comparison name|comparison code|key comparison|kc",
    "artefact": (
        "artifact|meter|transfer standard|travelling standard|traveling standard|device|specimen|sample"
    ),
    "condition": "pressure",
    "point": "set point|measurement point|test point|flow rate|flow|measurand",
    "lab": "laboratory|laboratories|labs|lab name|laboratory name|lab id|lab code|lab label|participant|"
    "participants|institute|institution|nmi|nmi di|nmi code|acronym|labor|laboratoire|laboratorio|"
    "laboratorium|institut|teilnehmer|lab i",
    "other_lab": "other laboratory|lab 2|lab b|lab j",
    "entry": "submission",
    "date": "measurement date|date of measurement|calibration date|year|datum|fecha|"
    "mjd|jd|modified julian date|julian date",
    "value": "values|x|xi|result|results|measured value|measured values|measurement|"
    "measurement result|reported value|mean|mean value|deviation|error|wert|messwert|ergebnis|valeur|"
    "résultat|valor|valore",
    "unit": "units|einheit|unité|unidad",
    "u_unit": "uncertainty unit|unit of uncertainty",
    "u": "u x|u xi|u i|u c|u c x|std unc|std u|u std|std uncertainty|standard unc|standard uncertainty|"
    "standard uncertainties|combined standard uncertainty|se|standard error|standardunsicherheit|"
    "standardmessunsicherheit|incertitude type|incertidumbre típica",
    "expanded_u": "expanded uncertainty|expanded uncertainties|expanded unc|exp unc|expanded|"
    "u exp|u expanded|u95|erweiterte messunsicherheit|erweiterte unsicherheit|"
    "incertitude élargie|incertidumbre expandida",
    "k": "coverage factor|k factor|coverage|erweiterungsfaktor",
    "u_base": "base uncertainty",
    "u_repeat": "u rep|u repeatability",
    "s": "sd|std dev|standard deviation",
    "n": "repeats|number of repeats|number of measurements",
    "u_ts": "u transfer|u tm|u transfer standard|transfer uncertainty|transfer standard uncertainty",
    "dof": "df|degrees of freedom|nu|ν|nu eff|ν eff|v eff",
    "included": "include|in kcrv|kcrv|in reference|used|in ref|used for kcrv|used in kcrv|included in kcrv",
    "nominal": "nominal value",
    "x_ref": "kcrv|crv|reference|reference value|ref|value|x",
    "u_ref": "u kcrv|u crv|u x ref|u|u x|std unc|standard uncertainty",
    "r": "correlation|correlation coefficient|rho|ρ",
    "covariance": "cov",
    "run": "repeat|repetition",
    "cmc_id": "kcdb code|cmc code",
    "claim": "cmc|expanded uncertainty|u cmc|claim at min",
    "claim_unit": "unit|units",
    "mode": "uncertainty mode",
    "convention": "uncertainty convention",
    "parameters": "parameter",
    "range_min": "min|minimum|lower limit|from|range from|minimum value",
    "range_max": "max|maximum|upper limit|to|range to|maximum value",
    "accepted": "accept|decision",
}
# These are as likely to head something else. They yield to any other heading with their meaning, and a key
# or an abscissa is taken only where the cells bear it out.
WEAK_SYNONYMS: dict[str, str] = {
    "artefact": "item|material|gauge|instrument|dut",
    "point": "level|frequency|wavelength",
    "lab": "organisation|organization|laborcode|labornummer|labo|participante|partecipante",
    "replicate": "rep|repl|run|repeat|repetition|trial|wiederholung|réplica|répétition|repetición",
    "unit": "uom|maßeinheit|unità|unidade",
    "u_unit": "unc unit|unc units|u units|uncertainty units|unit u|unit uncertainty|u uom",
    "u": "sem|standard error mean",
    "k": "kp|k95",
    "s": "stdev|std deviation|standardabweichung|écart type",
    "n": "number measurements|number repeats|number readings|number replicates|"
    "number observations|number results|number runs|count|no measurements|no repeats|no readings|"
    "no replicates|n obs|n rep|n replicates|anzahl",
    "dof": "degrees freedom|deg freedom|degree freedom|freiheitsgrade",
    "abscissa": "reynolds|re|response|analyser response|analyzer response|instrument response|"
    "independent variable",
}
EXCLUSIONS = ("exclude", "excluded", "excludedfromkcrv", "outlier")  # the opposite of `included`
UNSPECIFIED = (  # neither standard nor expanded
    *("uncertainty", "uncertainties", "unc", "unsicherheit", "messunsicherheit"),
    *("incertitude", "incertidumbre"),
)

TRUE = frozenset({"true", "t", "yes", "y", "1", "x", "✓", "✔", "ja", "wahr", "oui", "vrai", "sí", "si"})
FALSE = frozenset({"false", "f", "no", "n", "0", "nein", "falsch", "non", "faux"})

SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#{3,}")
