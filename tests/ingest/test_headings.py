"""Headings are matched by their words, and every word must be accounted for."""

import random
from collections import defaultdict

import pytest

from kcstats.ingest.layout import vocabulary
from kcstats.ingest.layout.guesses import settle
from kcstats.ingest.layout.headings import heading_topic, mapped_heading, read_heading, split_unit
from kcstats.ingest.layout.words import squashed

MEANINGS = {
    "lab": "participant_id|ParticipantID|Lab_Name|LaboratoryCode|Participant No.|Name of the institute|Lab i|"
    "LAB_{i}|Participating laboratory|Institute (acronym)|Lab #",
    "value": "Reported_Result|mean_value|correction|MeasuredValue|Lab result|final value|Result (x)|x_{i}|"
    "Measured deviation|value¹|Result*|Deviation from nominal|difference from nominal value",
    "u": "u_value|u_{i}|Standard_Uncertainty_u|std_uncertainty|Reported standard uncertainty|Uncertainty (u)|"
    "uncertainty_k1|u(x_i)|combined std. unc.|SEM",
    "expanded_u": "U_value|Expanded_Uncertainty_U|uncertainty_value|Measurement uncertainty|"
    "Combined uncertainty|Uncertainty (U)|u95|u (95 % CL)|unc_k2|Reported Uncertainty|uncertainty, 2σ",
    "k": "k_value|Coverage factor (k)|coverage_factor_k",
    "dof": "effective degrees of freedom|Degrees of freedom (ν)",
    "unit": "result unit|Unit of measurement",
    "date": "MJD|test date",
    "artefact": "sample_id|Meter No.",
    "abscissa": "Reynolds number|Analyser response",
    "u_abscissa": "u(Re)|u_response|u(abscissa)",
    "x_ref": "Reference value|assigned_value",
    "u_ref": "u(KCRV)|u_ref|u(x_ref)",
    None: "lab temperature|Lab 2|p value|En value|result id|Type A uncertainty|uncertainty of drift|u_A|"
    "u²|u_c²|pilot lab|standard|value 2|max error|days from nominal",
}


@pytest.mark.parametrize("name", MEANINGS)
def test_a_heading_gets_its_meaning_and_no_unit(name):
    for text in MEANINGS[name].split("|"):
        heading = read_heading(text, "results")
        assert heading.name == name, text
        assert heading.unit is None, text


@pytest.mark.parametrize("kind", vocabulary.COLUMNS)
def test_no_spelling_is_declared_for_two_columns_of_one_table(kind):
    names_by_spelling = defaultdict(set)
    for column in vocabulary.columns_of(kind):
        spellings = [column.name, column.synonyms, column.weak_synonyms, column.synonyms_in.get(kind)]
        for spelling in "|".join(filter(None, spellings)).split("|"):
            names_by_spelling[squashed(spelling)].add(column.name)
    assert [spelling for spelling, names in names_by_spelling.items() if len(names) > 1] == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Reported result (mg/kg)", ("value", "mg/kg", None, False)),
        ("% error", ("value", "%", None, False)),
        ("%u", ("u", "%", None, False)),
        ("Result_g", ("value", "g", None, False)),
        ("value_MPa", ("value", "MPa", None, False)),
        ("valeur en g", ("value", "g", None, False)),
        ("value（mm）", ("value", "mm", None, False)),
        ("value / mmᵃ", ("value", "mm", None, False)),
        ("2σ / µm", ("expanded_u", "µm", 2, True)),
        ("2u", ("expanded_u", None, 2, True)),
        ("value (u)", ("value", "u", None, False)),
        ("mean_value_mm", ("value", "mm", None, False)),
        ("Error (% of reading)", ("value", "% of reading", None, False)),
        ("value / dB re 1 V/Pa", ("value", "dB re 1 V/Pa", None, False)),
        ("value (×10⁻⁶)", ("value", "×10⁻⁶", None, False)),
        ("result (95 % CL)", ("value", None, None, True)),
        ("Result (‰; 99 % confidence interval)", ("value", "‰", None, True)),
        ("result, p = 0.95", ("value", None, None, True)),
        ("value ± U / mm", ("value", "mm", None, True)),
        ("value ± CI", ("value", None, None, True)),
        ("result ± confidence interval / mm", ("value", "mm", None, True)),
        ("x ± u", ("value", None, 1, False)),
        ("± (k=2)", ("expanded_u", None, 2, True)),
        ("u ″", ("u", "″", None, False)),
        ("U_{i} / (µmol/mol)", ("expanded_u", "µmol/mol", None, True)),
        ("Expanded uncertainty (k = 2,05; 95 %) [nm]", ("expanded_u", "nm", 2.05, True)),
    ],
)
def test_a_heading_gives_its_unit_and_coverage_factor(text, expected):
    heading = read_heading(text, "results")
    assert (heading.name, heading.unit, heading.k, heading.expanded) == expected


def test_any_text_gives_a_heading():
    dice = random.Random(13)
    words = [word for spellings in MEANINGS.values() for word in spellings.replace("|", " ").split()]
    pieces = [
        *words,
        *"()[]{}/_,;=%±*^#'\"\\.²ⁱ٣\0\n ",
        " ",
        " ",
        "k=",
        "k = 0",
        "1e9",
        "95 %",
        "in",
        "mm",
        "rel",
    ]
    for _ in range(1500):
        texts = ["".join(dice.choices(pieces, k=dice.choice([1, 2, 3, 6, 60]))) for _ in range(2)]
        texts.append(dice.choice(pieces) * dice.randrange(130))
        kind = dice.choice(["results", *vocabulary.COLUMNS])
        headings = [read_heading(text, kind) for text in texts]
        for text, heading in zip(texts, headings, strict=True):
            assert heading.text == text
            assert heading.name in (None, *vocabulary.COLUMNS[kind], *vocabulary.SIDES)
            # What `init` writes for a heading reads back as that heading.
            assert mapped_heading(text, kind, heading.target()) == heading
            assert split_unit(text)[0] in text
            assert heading_topic(text).uncertainty in (None, "u", "expanded_u")
        names = [heading.name for heading in settle(headings, kind)[0] if heading.name]
        assert len(names) == len(set(names))
