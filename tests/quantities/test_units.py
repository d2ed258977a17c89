"""Units as metrologists of each field write them. The factors are those of the SI Brochure."""

import math

import pytest
from pytest import approx

from kcstats.quantities import units

SPELLINGS = [
    "mg/kg|mg kg⁻¹|mg kg-1|mg·kg⁻¹|mg.kg-1|mg*kg^-1|mg kg**-1|mg kg^{-1}|mgkg-1|µg/g|ug/g|(mg/kg)|mg / kg"
    r"|mg per kg|mg kg<sup>-1</sup>|\milli\gram\kilo\gram\tothe{-1}|\milli\gram\per\kilogram|10⁻⁶ kg/kg|mg/Kg"
    "|mg kg−1|mg/kg (w/w)|ppmw|ppm (m/m)",
    "µmol/mol|μmol mol⁻¹|umol/mol|micromole per mole|10^-6 mol/mol|ppm mol/mol|ppm (mol/mol)",
    "Nm|N m|N·m|N.m|N-m|N*m|newton metre|Newton meters|\\newton\\metre|N⋅m",
    "kNm|kN m|kN·m",
    "mNm|mN m|N mm|Nmm",
    "Ohm|Ω|Ω|ohm|OHM|ohms|\\ohm|V/A",
    "kOhm|kΩ|kohm|kilohm|KOhm|k Ω|kiloohm",
    "MOhm|MΩ|Mohm|megohm",
    "%RH|%rh|% RH|% r.h.|%HR|% r.F.|RH%|% rel. hum.|%(RH)|percent RH",
    "″|arcsec|\"|''|arc second|arcseconds|seconds of arc|\\arcsecond|”",
    "′|arcmin|'",
    "°|deg|degrees|º|\\degree",
    "°C|℃|degC|deg C|ºC|° C|oC|Celsius|degrees Celsius|\\degreecelsius|\\degreeCelsius|˚C",
    "ppm|PPM|10⁻⁶|×10⁻⁶|x10-6|× 10^-6|1e-6|1E-06|E-6|10^(-6)|parts per million|parts in 10⁶|\\ppm|(10⁻⁶)"
    "|x 1e-6",
    "‰|per mil|permil|per mille|0/00|o/oo|10⁻³",
    "‰ VPDB|‰ V-PDB|‰ vs. VPDB|‰ (VPDB)|permil VPDB|‰VPDB",
    "wt%|% w/w|% (m/m)|wt.%|mass %|g/100 g|g/100g|% by weight|cg/g",
    "vol%|% v/v|% vol|cL/L|Vol.-%",
    "%|percent|per cent|\\percent|10⁻²",
    "kg/m³|kg m-3|kg/m3|kgm-3|g/L|g/l|mg/mL|g dm⁻³|\\kilo\\gram\\metre\\tothe{-3}"
    "|\\kilogram\\per\\metre\\cubed",
    "W/(m K)|W/m/K|W m-1 K-1|W/m·K|W/(m·K)|W m⁻¹K⁻¹|W/(m °C)",
    "m/s²|m s-2|ms-2|m/s^2|m/s/s",
    "pC/(m/s²)|pC/(m s-2)|pC s2/m",
    "mPa s|mPa·s|mPas|mPa.s",
    "rpm|RPM|r/min|rev/min|U/min|tr/min|r.p.m.|revolutions per minute",
    "min-1|1/min|min⁻¹|\\minute\\tothe{-1}",
    "dB re 1 V/Pa|dB re 1V/Pa|dB (re 1 V/Pa)|dB re. 1 V Pa⁻¹|dB ref 1 V/Pa|dB(V/Pa)|dB rel. 1 V/Pa|dBV/Pa",
    "dBm|dB(mW)|dB re 1 mW|dBmW",
    "dB SPL|dB re 20 µPa|dB (re 20 uPa)",
    "dB/km|dB km⁻¹|dB km-1|mdB/m",
    "ppm/K|10⁻⁶ K⁻¹|10-6/K|ppm/°C|µm/(m K)|ppm K-1|1e-6/K",
    "kBq|\\kilo\\becquerel|kilobecquerel|KBq",
    "1|dimension 1|\\one|dimensionless",
    "mmHg|mm Hg",
    "kWh|kW h|kW·h",
    "J|W s",
    "µm|мкм",
    "kΩ|кОм",
    "mg/kg|мг/кг",
]


@pytest.mark.parametrize("spellings", SPELLINGS, ids=lambda spellings: spellings.partition("|")[0])
def test_a_unit_is_its_meaning(spellings):
    first, *others = spellings.split("|")
    assert [other for other in others if not (units.same(first, other) and units.is_unit(other))] == []


@pytest.mark.parametrize(
    ("source", "target", "scale", "offset"),
    [
        ("rpm", "min-1", 1, 0),
        ("rpm", "Hz", 1 / 60, 0),
        ("r/min", "s⁻¹", 1 / 60, 0),
        ("rpm", "rad/s", 2 * math.pi / 60, 0),
        ("″", "°", 1 / 3600, 0),
        ("mas", "µrad", math.pi / 648, 0),
        ("µm/m", "µrad", 1, 0),
        ("mgon", "°", 0.0009, 0),
        ("mGy", "J/kg", 1e-3, 0),
        ("mrem", "µSv", 10, 0),
        ("µCi", "kBq", 37, 0),
        ("Bq/g", "s-1 kg-1", 1000, 0),
        ("dB/km", "dB/m", 1e-3, 0),
        ("dBW", "dBm", 1, 30),
        ("dB re 1 V/Pa", "dB re 1 V/µPa", 1, -120),
        ("°C", "K", 1, 273.15),
        ("°F", "°C", 5 / 9, -160 / 9),
        ("m°C", "K", 1e-3, 0),
        ("°C/min", "K/s", 1 / 60, 0),
        ("psi", "kPa", 6.894757293, 0),
        ("lbf ft", "Nm", 1.355817948, 0),
        ("in", "mm", 25.4, 0),
        ("cSt", "mm²/s", 1, 0),
        ("kWh", "MJ", 3.6, 0),
        ("µGal", "nm/s²", 10, 0),
        ("pulses/L", "pulses/m³", 1000, 0),
        ("mg/100 g", "mg/kg", 10, 0),
        ("mg/kg dry mass", "µg/kg (dry weight)", 1000, 0),
        ("ppm", "mg/kg", 1, 0),
        ("10³ m", "km", 1, 0),
    ],
)
def test_conversions(source, target, scale, offset):
    assert units.conversion(source, target) == (approx(scale, rel=1e-9), approx(offset, rel=1e-12))
    assert units.conversion(source, target, difference=True).offset == 0


@pytest.mark.parametrize(
    "pair",
    [
        *("mGy|mSv", "Gy/h|Sv/h", "gray|millisieverts", "\\gray|\\sievert", "rad|Gy", "rem|Gy", "Bq|Hz"),
        *("Ci|MHz", "kBq/g|Hz/g", "Bq|rpm", "Hz|rad/s", "min-1|rad/s", "N m|J", "Nm|nm", "W|VA", "lx|cd/m²"),
        *("lm|cd", "mg kg-1|µmol mol-1", "ppmv|mg/kg", "wt%|vol%", "mL/L|mg/g", "‰ VPDB|‰ VSMOW", "%RH|%FS"),
        *("%RH|g/kg", "dBm|mW", "dB|%", "dB|1", "dB re 1 V/Pa|V/Pa", "dBm|dBV", "dB(A)|dB(C)", "dB|dB/m"),
        *(
            "dB|Np",
            "ppt|ppm",
            "°|%",
            "Nm3/h|m3/h",
            "kPa abs|kPa gauge",
            "mm foo|mm",
            "mOhm|Mm",
            "mGy/Gy|mSv/Sv",
        ),
    ],
)
def test_what_does_not_convert(pair):
    one, other = pair.split("|")
    assert units.conversion(one, other) is None
    assert units.conversion(other, one) is None


@pytest.mark.parametrize(
    ("unit", "value_unit", "expected"),
    [
        *[("%", value, (1, False)) for value in ("%RH", "% rh", "wt%", "% vol", "% of reading", "percent")],
        *[("‰", value, (1, False)) for value in ("‰ VPDB", "permil", "‰ I-CDES", "δ‰", "mUr")],
        *[("ppm", value, (1, False)) for value in ("ppmv", "ppm (v/v)", "×10⁻⁶", "ppm CO2", "ppmV")],
        *[("ppm", value, None) for value in ("mg/kg", "mg kg⁻¹", "µmol mol-1", "µg/g dry mass", "mg Pb/kg")],
        *[("ppm", value, None) for value in ("mg/L", "%", "ppm/K", "µV/V", "\\micro\\gram\\gram\\tothe{-1}")],
        *[("dB", value, (1, False)) for value in ("dBm", "dB re 1 V/Pa", "dB(A)", "dBc/Hz", "dBµV/m", "dBi")],
        *[("%", value, (0.01, True)) for value in ("mg/kg", "ppm", "V", "°", "dB/km", "HRC", "µrad", None)],
        ("ppm", "kg/m³", (1e-6, True)),
        ("%RH", "%", (1, False)),
        ("%RH", None, (1, False)),
        ("% rel.", "%RH", (0.01, True)),
        ("% of reading", "%RH", (0.01, True)),
        ("% of reading", "kPa", (0.01, True)),
        ("% of reading", "%", None),
        ("%FS", "kPa", None),
        ("× 1000", "V", None),
        ("% abs", "g/100 g", (1, False)),
        ("‰ VSMOW", "‰ VPDB", None),
        ("%", "dBm", None),
        ("dB", "mV/Pa", None),
        ("mK", "°C", (1e-3, False)),
        ("°C", "mK", (1000, False)),
        ("µV/V", "V", (1e-6, True)),
        ("mGy/Gy", "Gy/µC", (1e-3, True)),
        ("µV/V", "mV/V", (1e-3, False)),
        ("mg/kg", "mg/L", None),
        ("mSv", "mGy", None),
    ],
)
def test_an_uncertainty_beside_its_value(unit, value_unit, expected):
    assert units.uncertainty_scale(unit, value_unit, None) == expected


def test_what_a_heading_or_register_says_settles_a_doubt():
    assert units.uncertainty_scale("ppm", "mg/kg", True) == (1e-6, True)
    assert units.uncertainty_scale("ppm", "mg/kg", False) == (1, False)
    assert units.uncertainty_scale("%", "%RH", True) == (0.01, True)
    assert units.uncertainty_scale("%", "V", False) is None


@pytest.mark.parametrize(
    "text", ["NPL", "PTB", "NIST", "Lab 1", "", "9**9**9", "m^99", "()", "12", "error in %"]
)
def test_what_is_no_unit(text):
    assert not units.is_unit(text)


def test_the_digital_si_is_shown_in_symbols():
    assert units.from_dsi(r" \Mega\becquerel ") == "MBq"
    assert units.from_dsi(r"\kilo\gram\metre\tothe{-3}") == "kg m^-3"
    assert units.from_dsi("kBq") == "kBq"
