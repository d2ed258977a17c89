import pytest

from kcstats.cmc.names import analyte_key, nuclides_in, quantity_key
from kcstats.cmc.parameters import ResultAndParameters, narrow


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Lead", "LEAD"),
        ("Tin", "TIN"),
        ("PCB 28", "pcb-28"),
        ("CO2", "CO₂"),
        ("CO<sub>2</sub>", "CO2"),
        ("Co-60", "⁶⁰Co"),
        ("Tc-99m", "99mTc"),
        ("Cs-137", "137-Cs"),
        ("Total Hg", "total Hg"),
    ],
)
def test_one_analyte(one, other):
    assert analyte_key(one) == analyte_key(other)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Co", "CO"),
        ("No", "NO"),
        ("Hf", "HF"),
        ("Cs2", "CS2"),
        ("TiN", "tin"),
        ("CoS", "COS"),
        ("total Co", "total CO"),
        ("Tc-99m", "Tc-99"),
        ("PM2.5", "PM25"),
        ("(+)-limonene", "(-)-limonene"),
    ],
)
def test_two_analytes(one, other):
    assert analyte_key(one) != analyte_key(other)


def test_quantities():
    assert quantity_key("Amount -of-substance fraction") == quantity_key("amount of substance fraction")
    assert quantity_key("T") != quantity_key("t")


@pytest.mark.parametrize(
    ("value", "inside", "outside"),
    [
        ("40 Hz to 1 kHz", "1000 Hz", "1 MHz"),
        ("40 Hz to 1 kHz", "f = 0.04 kHz, 5 V", "5 V / 39 Hz"),
        ("from 10 to 100 kHz", "10kHz", "100 Hz"),
        ("(45 to 65) Hz", "50 Hz", "400 Hz"),
        ("20 Hz - 1 kHz", "1 000 Hz", "1 001 Hz"),
        ("20–50 Hz", "20 Hz to 50 Hz", "20 Hz to 60 Hz"),
        ("20-50 Hz", "30 Hz", "60 Hz"),
        ("50, 60 Hz and 1 kHz", "60 Hz", "55 Hz"),
        ("DC to 1 kHz", "DC", "2 kHz"),
        ("23 °C", "296.15 K", "25 °C"),
        ("(23 ± 1) °C", "24 °C", "24,5 °C"),
        ("23 °C ± 1 °C", "22 °C", "20 °C"),
        ("-40 °C to -10 °C", "−20 °C", "20 °C"),
        ("< 10 V", "9 V", "10 V"),
        ("up to 5 A", "5000 mA", "6 A"),
        ("≥ 1 MPa", "10 bar", "9 bar"),
        ("1E-3 Pa to 1E-1 Pa", "10 mPa", "1 Pa"),
        ("50/60 Hz", "5V@50Hz", "5V_55Hz"),
        ("1 kHz,10 kHz.", "10 kHz", "5 kHz"),
        ("45 Hz To 65 Hz (sinusoidal)", "50 Hz", "1 kHz"),
        ("between 40 Hz and 1 kHz", "50 Hz", "2 kHz"),
        ("40 Hz ≤ f < 1 kHz", "40 Hz", "1 kHz"),
        ("40 Hz < f <= 1 kHz", "1 kHz", "40 Hz"),
        ("> 1 kHz and < 10 kHz", "5 kHz", "1 MHz"),
        ("> 1 kHz to 10 kHz", "10 kHz", "1 kHz"),
        ("f < 1 kHz", "DC", "1 kHz"),
        ("above 1 kHz", "1 MHz", "1 kHz"),
        ("1 kHz max", "1 kHz", "2 kHz"),
        ("± 10 V", "-5 V", "11 V"),
        ("approx. 5 m/s", "5 m/s", "10 m/s"),
        ("1 Ω to 1 MΩ in decade steps", "10 kΩ", "10 MΩ"),
        ("to 300 kV", "200 kV", "400 kV"),
        ("370 nm to 400 nm at 10 nm intervals", "380 nm", "10 nm"),
        ("250 nm to 400 nm in steps of 5 nm", "400 nm", "5 nm"),
        ("]0.4, 20] kHz", "20 kHz", "400 Hz"),
        ("[1.5,2[ V", "1.5 V", "2 V"),
        ("(1, 10] V", "10 V", "1 V"),
        ("(50, 60) Hz", "60 Hz", "55 Hz"),
    ],
)
def test_a_parameter_narrows(value, inside, outside):
    within, beyond = (narrow(ResultAndParameters(f"P: {value}", each)) for each in (inside, outside))
    assert within.outside is None
    assert within.unapplied is None
    assert beyond.outside == "P"


@pytest.mark.parametrize(
    ("value", "condition"),
    [
        ("nitrogen", "1 MHz"),
        ("23 °C", "1 MHz"),
        ("50 Hz or on request", "1 MHz"),
        ("50 Hz", "400"),
        ("0.5 to 1", "2"),
        ("1/2 inch", "12.7 mm"),
    ],
)
def test_a_parameter_that_cannot_be_applied_is_named(value, condition):
    found = narrow(ResultAndParameters(f"P: {value}", condition))
    assert (found.outside) is None
    assert found.unapplied == "P"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Co-60", "Co-60"),
        ("⁶⁰Co beam, 1 m", "Co-60"),
        ("^137Cs", "Cs-137"),
        ("<sup>131</sup>I", "I-131"),
        ("60Co", "Co-60"),
        ("Cobalt 60", "Co-60"),
        ("S-Cs", "Cs-137"),
        ("Sr-90/Y-90", "Sr-90 Y-90"),
        ("99mTc", "Tc-99m"),
        ("H-3 and C-14", "C-14 H-3"),
        ("Am-241, Cf-252, Ra-226, Kr-85, Pm-147, Ir-192", "Am-241 Cf-252 Ir-192 Kr-85 Pm-147 Ra-226"),
    ],
)
def test_the_nuclides_that_a_text_names(text, expected):
    assert sorted(nuclides_in(text)) == expected.split()


@pytest.mark.parametrize(
    "text", ["N-60", "N-15", "W-200", "H-100", "Pt100", "40 K", "50V", "231 Pa", "12 °C", "N2", "H2", "6 MV"]
)
def test_beams_sensors_and_amounts_are_not_nuclides(text):
    assert not nuclides_in(text)
