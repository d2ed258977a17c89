"""The rule over a claim's results, and what becomes of it when evidence is lost."""

import re

import numpy as np
import polars as pl
import pytest

import kcstats
from kcstats.cmc.verdicts import tolerated_misses
from tests.cmc.test_claims import judged, verdict

pytestmark = pytest.mark.filterwarnings("ignore:Some input was refused")


def verdicts_of(values, **thresholds):
    """Each row is a lab with u = 1 and a claim of 2, against a reference of 0 ± 0. NaN is not measured."""
    lab, point = np.nonzero(~np.isnan(values))
    found = kcstats.evaluate(
        pl.DataFrame({"lab": lab, "point": point, "value": values[lab, point], "u": 1.0}),
        {"bilateral": False},
        references={"x_ref": [0], "u_ref": [0]},
        cmcs=pl.DataFrame({"cmc_id": np.unique(lab), "lab": np.unique(lab), "claim": 2}),
        reference="given",
        thresholds=thresholds,
    )
    return found.cmc_verdicts.filter(criterion="A").sort(pl.col("cmc_id").cast(int))["verdict"].to_numpy()


def test_every_count_of_failures():
    cases = [(m, failures) for m in range(1, 25) for failures in range(m + 1)]
    values = np.array(
        [[2.1] * failures + [0] * (m - failures) + [np.nan] * (24 - m) for m, failures in cases]
    )
    new, released = verdicts_of(values), verdicts_of(values, persistent_errors=False)
    for (m, failures), found, before in zip(cases, new, released, strict=True):
        q = tolerated_misses(m, 0.05)
        if failures <= (q if m >= 4 else 0):
            assert found == before == "pass"
        else:
            assert found == ("inconclusive" if 2 * failures <= m else "fail")
            assert before == ("inconclusive" if failures <= q else "fail")


def test_honest_claims_with_smooth_errors_seldom_fail():
    distance = np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    values = np.random.default_rng(1).multivariate_normal(np.zeros(60), 0.97**distance, 600)
    assert np.mean(verdicts_of(values) == "fail") < 0.05
    assert np.mean(verdicts_of(values, persistent_errors=False) == "fail") > 0.1


def test_a_result_that_cannot_serve_a_criterion_bars_its_pass():
    found = judged([0, 50], {"claim": 2}, results={"u_ts": [0, None]})
    assert verdict(found)["verdict"] == "fail"
    assert verdict(found, "B")["verdict"] == "inconclusive"
    assert verdict(judged([0, 0], {"claim": 2}), "B")["verdict"] == "not_assessed"


def test_a_lab_alone_at_a_point_loses_nothing():
    results = pl.DataFrame({"point": [1, 1, 2], "lab": list("ABA"), "value": 0, "u": 1})
    found = verdict(kcstats.evaluate(results, cmcs={"cmc_id": ["X"], "lab": ["A"], "claim": [2]}))
    assert found["verdict"] == "pass"
    assert found["n_not_assessed"] == 1


def archive_files(random):
    """Eight labs in `good` and `bad`. In `bad`, at the point q, about half of them are far off.

    Each lab has a claim of each way of matching. The points have no nominal value, so that a range is held
    against the reference value.
    """
    labs = [f"L{number}" for number in range(8)]
    off = dict(zip(labs, random.permutation([0, 0, 0, 40, 50, 60, 70, 80]), strict=True))

    def results(name, points):
        rows = (
            f"{name},{point},{lab},{5 + random.normal(0, 0.02) + off[lab] * (point == 'q'):.4f},0.1,0,mass\n"
            for point in points
            for lab in labs
        )
        return "comparison,point,lab,value,u,u_ts,quantity\n" + "".join(rows)

    claims = (f"{way}-{lab},{lab},0.2,mass,1,10\n" for lab in labs for way in ("quantity", "linked", "point"))
    links = [f"{way}-{lab},good,\n" for lab in labs for way in ("linked", "point")]
    links += [f"{way}-{lab},bad,{point}\n" for lab in labs for way, point in (("linked", ""), ("point", "q"))]
    return {
        "good.csv": results("good", "p"),
        "bad-1.csv": results("bad", "p"),
        "bad-2.csv": results("bad", "qr"),
        "bad-2.references.csv": "point,x_ref,u_ref\nq,5,0.01\nr,5,0.01\n",
        "bad-1.references.csv": "point,x_ref,u_ref\np,5,0.01\n",
        "r.cmcs.csv": "cmc_id,lab,claim,quantity,range_min,range_max\n" + "".join(claims),
        "r.links.csv": "cmc_id,comparison,point\n" + "".join(links),
    }


def at_q(settings):
    return lambda files, random: {"bad-2.toml": f'[[points]]\npoint = "q"\n{settings}\n'}


def replaced(name, old, new):
    return lambda files, random: {name: files[name].replace(old, new)}


def cut(files, random):
    text = files["bad-2.csv"]
    rows = [index for index in range(len(text)) if text.startswith("\nbad,q", index)]
    return {"bad-2.csv": text[: random.choice(rows) + random.integers(2, 9)]}


DAMAGE = {
    "no reference": replaced("bad-2.references.csv", "q,5,0.01\n", ""),
    "no reference lab": at_q('reference = "lab"\nreference_lab = "nobody"'),
    "no parent": lambda files, random: {"bad-2.toml": 'linked_to = "gone"\n'},
    "mistyped method": at_q('reference = "medain"'),
    "mistyped comparison": replaced("r.links.csv", ",bad,", ",bda,"),
    "mistyped point": replaced("r.links.csv", ",q\n", ",qq\n"),
    "mistyped id": replaced("r.links.csv", ",bad,", "x,bad,"),
    "blank id": lambda files, random: {"r.links.csv": re.sub(r".*(,bad,)", r"\1", files["r.links.csv"])},
    "unreadable links": lambda files, random: {"r.links.csv": b"\0\1\2"},
    "unreadable results": lambda files, random: {"bad-2.csv": b"\0\1\2"},
    "unreadable references": lambda files, random: {"bad-2.references.csv": b"\0\1\2"},
    "bad number": replaced("bad-2.csv", ",0.1,", ",oops,"),
    "cut file": cut,
    "cut links": lambda files, random: {"r.links.csv": files["r.links.csv"].split("-L0,bad")[0]},
}


@pytest.mark.parametrize(("seed", "damage"), list(enumerate(DAMAGE)))
def test_losing_evidence_turns_no_claim_into_a_pass(archive, seed, damage):
    def passing(files):
        found = kcstats.evaluate(
            archive.write(files), {"bilateral": False}, reference="declared"
        ).cmc_verdicts
        return set(found.filter(verdict="pass").select("cmc_id", "criterion").rows())

    random = np.random.default_rng(seed)
    files = archive_files(random)
    before = passing(files)
    assert sum(criterion == "A" for _, criterion in before) == 3 * 3
    assert passing(DAMAGE[damage](files, random)) <= before


def test_published_degrees_of_equivalence_serve_the_en_test_alone(archive):
    files = {
        "k.csv": "lab,value,u,unit\nA,3,1,mg\nB,0,1,mg\n",
        "k.toml": 'reference = "published"\n',
        "k.cmcs.csv": """
            cmc_id,lab,claim,claim_unit,range_min,range_max,range_unit
            1 tight,A,2.9,mg,,,
            2 wide,A,3,mg,,,
            3 relative,B,1,%,,,
            4 ranged,B,2,mg,1,2,kg
        """,
    }
    found = kcstats.evaluate(archive.write(files), reference="declared")
    of_en = found.cmc_verdicts.filter(criterion="A")
    assert of_en["verdict"].to_list() == ["fail", "pass", "not_assessed", "not_assessed"]
    assert of_en["reason"].tail(2).str.contains("state `nominal`").all()
    assert set(found.cmc_verdicts.filter(pl.col("criterion") != "A")["verdict"]) == {"not_assessed"}
    assert found.cmc_verdicts["consumer_risk"].is_null().all()
    assert found.cmc_evidence["p_conformance"].is_null().all()


def test_a_sole_linking_lab_loses_nothing_and_a_point_without_a_link_is_missing(archive):
    files = {
        "parent.csv": "point,lab,value,u,quantity\n1,A,0,1,mass\n1,B,0,1,mass\n",
        "child.csv": "point,lab,value,u,quantity\n1,A,0,1,mass\n1,C,0,1,mass\n1,D,0,1,mass\n2,D,9,1,mass\n",
        "child.toml": 'linked_to = "parent"\n',
        "r.cmcs.csv": "cmc_id,lab,claim,quantity\nA,A,2,mass\nC,C,2,mass\nD,D,2,mass\n",
    }
    found = kcstats.evaluate(archive.write(files), reference="declared").cmc_verdicts.filter(criterion="A")
    assert found.select("verdict", "n_not_assessed").rows() == [("pass", 1), ("pass", 0), ("inconclusive", 1)]


def verdicts_on_en(archive, files):
    found = kcstats.evaluate(archive.write(files), {"bilateral": False}, reference="declared")
    return dict(found.cmc_verdicts.filter(criterion="A").select("cmc_id", "verdict").rows())


def test_a_lab_alone_at_a_point_loses_nothing_whatever_the_method(archive):
    shared = "point,lab,value,u,included\n1,A,0,1,1\n1,B,0.1,1,1\n1,C,-0.2,1,1\n"
    cases = {
        "median": ('reference = "median"', "2,A,5,1,1", "pass"),
        "bayes": ('reference = "hierarchical_gauss"', "2,A,5,1,1", "pass"),
        "scatter": ('reference = "mean"\nreference_uncertainty = "scatter"', "2,A,5,1,1", "pass"),
        "excluded": ("", "2,A,5,1,0", "pass"),
        "not-alone": ('reference = "hierarchical_gauss"', "2,A,5,1,1\n2,B,50,1,1", "inconclusive"),
    }
    files = {"r.cmcs.csv": "cmc_id,lab,claim,comparison\n" + "".join(f"{n},A,3,{n}\n" for n in cases)}
    for name, (manifest, rows, _) in cases.items():
        files |= {f"{name}.csv": f"{shared}{rows}\n", f"{name}.toml": manifest}
    assert verdicts_on_en(archive, files) == {name: case[2] for name, case in cases.items()}


# A and B agreed in the parent, and are 6.2 apart in the child: A has d = 3.1 and u_d = 1, and the link holds.
FAMILY = {
    "parent.csv": "artefact,lab,value,u\na,A,0,1\nb,B,0,1\n",
    "parent.toml": 'reference = "given"\n',
    "parent.references.csv": "artefact,x_ref,u_ref\na,0,0\nb,0,0\n",
    "child.csv": "lab,value,u\nA,6.2,1\nB,0,1\nC,6.2,1\n",
    "child.toml": 'linked_to = "parent"\n',
    "heir.csv": "lab,value,u\nC,0,1\nD,0,1\n",
    "heir.toml": 'linked_to = "child"\n',
}


@pytest.mark.parametrize(
    "damage",
    [
        {"parent.references.csv": "artefact,x_ref,u_ref\na,0,0\n"},
        {"child.toml": 'linked_to = "parent"\nlinking_labs = ["A", "Bee"]\n'},
        {"parent.csv": "comparison,artefact,lab,value,u\nparent,a,A,0,1\n", "rest.csv": b"\0\1\2"},
    ],
)
def test_no_claim_passes_because_a_link_lost_a_lab(archive, damage):
    """Without B, A is the sole link and is not assessed, and C and its heir D agree with it."""
    files = FAMILY | {
        "r.cmcs.csv": "cmc_id,lab,claim\nA,A,2\nC,C,2\nD,D,2\n",
        "r.links.csv": "cmc_id,comparison\nA,parent\nA,child\nC,child\nD,heir\n",
    }
    assert verdicts_on_en(archive, files) == {"A": "fail", "C": "fail", "D": "pass"}
    assert set(verdicts_on_en(archive, files | damage).values()) == {"inconclusive"}


def test_no_claim_passes_because_a_curve_lost_a_point(archive):
    """B and C put the line at 0, and A fails. Without their place, A, D and E draw it."""
    files = {
        "k.csv": "point,lab,value,u\n3,A,5,1\n1,D,5,1\n4,E,5,1\n2,B,0,0.1\n2,C,0,0.1\n",
        "k.toml": 'reference = "curve"\ndegree = 0\n',
        "k.cmcs.csv": "cmc_id,lab,claim\nA,A,2\n",
    }
    assert verdicts_on_en(archive, files) == {"A": "fail"}
    files["k.csv"] = files["k.csv"].replace("\n2,", "\ntwo,")
    assert verdicts_on_en(archive, files) == {"A": "inconclusive"}
