"""d and En are those of the digits as typed, which `Decimal` gives independently."""

from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from pytest import approx

import kcstats

HZ = ["429228004229873.0001", "429228004229873.0004", "429228004229872.9995"]
LINES = "".join(f"{lab},{value},0.0001\n" for lab, value in zip("ABC", HZ, strict=True))
CLOCKS = {
    "plain.csv": "lab,value,u\n" + LINES,
    "commas.csv": "lab;value;u\n" + LINES.replace(",", ";").replace(".", ","),
    "brackets.csv": "lab,value\nA,429 228 004 229 873.000 1(1)\nB,429228004229873.0004(1)\n"
    "C,4.292280042298729995(1)e14\n",
    "units.csv": f"lab,value,u,unit\nA,{HZ[0]},1e-4,Hz\n"
    f"B,429.2280042298730004,1e-16,THz\nC,{HZ[2]},1e-4,Hz\n",
    "replicates.csv": "lab,replicate,value\nA,1,429228004229873.0000\nA,2,429228004229873.0002\n"
    "B,1,429228004229873.0003\nB,2,429228004229873.0005\n"
    "C,1,429228004229872.9994\nC,2,429228004229872.9996\n",
    "given.csv": "lab,value / Hz,u\n" + LINES,
    "given.references.csv": "x_ref,u_ref,unit\n429.2280042298730000,0,THz\n",
    "beside.csv": "lab,value,u,x_ref,u_ref\n" + LINES.replace("\n", ",429228004229873.0000,0\n"),
    "short.csv": "lab,value,u\nA,1000000000.0001,1e-4\nB,1000000000.0004,1e-4\nC,999999999.9995,1e-4\n",
    "ordinary.csv": "lab,value,u\nA,0.10000000000000001e-3,1e-4\nB,0.0004,1e-4\nC,-0.0005,1e-4\n",
}


def test_every_way_to_write_a_clock_gives_its_digits(archive):
    found = kcstats.evaluate(archive.write(CLOCKS), reference="declared")
    mean = sum(map(Decimal, HZ)) / 3
    expected = [float(Decimal(value) - mean) for value in HZ]
    by_comparison = found.equivalence.sort("lab").partition_by("comparison", as_dict=True)
    assert len(by_comparison) == len(CLOCKS) - 1
    for name, rows in by_comparison.items():
        assert rows["d"].to_list() == approx(expected, rel=1e-9), name
    assert not found.problems["message"].str.contains("too coarse").any()
    remainders = archive.read().results.filter(comparison="ordinary")["value_remainder"]
    assert remainders.null_count() == 3


def test_the_pilot_keeps_its_digits(archive):
    pilot = "date,value\n2020-01-01,429228004229873.0001\n2021-01-01,429228004229873.0003\n"
    found = archive.read({"c.csv": CLOCKS["plain.csv"], "c.pilot.csv": pilot}).frames["calibrations"]
    assert found["value_remainder"].to_list() == approx([1e-4, 3e-4], rel=1e-12)


def test_two_references_that_differ_in_their_last_digits_clash(archive):
    references = "x_ref,u_ref\n429228004229873.000,0\n429228004229873.001,0\n"
    read = archive.read({"c.csv": CLOCKS["plain.csv"], "c.references.csv": references})
    assert read.says("error", "another value")


@pytest.mark.parametrize(
    ("values", "u", "warns"),
    [
        (pl.Series([float(value) for value in HZ]), 1e-4, True),
        (pl.Series([Decimal(value) for value in HZ]), 1e-4, False),
        (pl.Series([10**18 + 1, 10**18 + 4, 10**18 - 5]), 1.0, False),
        (pl.Series(np.float32([1000.0001, 1000.0004, 999.9995])), 1e-4, True),
        (pl.Series([1000.0001, 1000.0004, 999.9995]), 1e-4, False),
    ],
)
def test_a_float_too_coarse_for_its_uncertainty_gets_a_warning(values, u, warns):
    found = kcstats.evaluate(
        pl.DataFrame({"lab": [*"ABC"], "value": values, "u": u}), reference="weighted_mean"
    )
    assert found.problems["message"].str.contains("too coarse").any() == warns
    if not warns:
        assert found.equivalence["d"].to_list() == approx([u, 4 * u, -5 * u], rel=1e-7)
