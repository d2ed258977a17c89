import pytest

from kcstats.cli.main import execute

LABS = ["Alphamet", "BRAVO-NMI", "Čharlie Lab", "DLT"]
HOSTILE = [
    "<script>alert(1)</script>",
    "=1+1",
    r"$\frac{$",
    "../x",
    "o'brien\"; DROP VIEW results; --",
    "_under",
    "CON",
    "İ",
]
FILES = {
    # With equal uncertainties the reference is the plain mean, 11.5 at 10 and 20.25 at 20, and u_d is √0.75.
    "flow.csv": "artefact,point,lab,entry,value,u,u_ts,unit,nominal_unit,date\n"
    + "".join(
        f"meter of alphamet,{point},{lab},{lab} rig,{value},0.8,0.6,kg/s,kg/s,2021-03-0{day}\n"
        for point, values in ((10, (10, 10, 11, 15)), (20, (20, 20, 20, 21)))
        for day, (lab, value) in enumerate(zip(LABS, values, strict=True), 1)
    ),
    "flow.toml": 'title = "Piloted by Bravo_NMI (once OLDNAME) for Outsider"\nreference_lab = "DLT"\n',
    "register of DLT.cmcs.csv": "cmc_id,lab,claim,k,claim_unit,comparison,range_min,range_max,range_unit\n"
    "DLT-1,DLT,1000,1,g/s,flow,5,25,kg/s\nsecret-7,Alphamet,4,2,kg/s,flow,5,25,kg/s\n",
    "parent.csv": "lab,value,u,unit\nAlphamet,1,0.5,mg\nDLT,-2,1.5,mg\nOutsider,9,1,mg\n",
    "parent.toml": 'reference = "published"\n',
    "child.csv": "lab,value,u,unit\nAlphamet,1.001,0.0005,g\nNewcomer,1.004,0.001,g\n",
    "child.toml": 'linked_to = "parent"\nlab_correlation = 0.5\n',
    "stray.csv": "lab,value,u\nAlphamet,1,1\nDLT,1,1\n",
    "stray.toml": 'linked_to = "nowhere"\n',
    "line.csv": "point,lab,value,u\n1,Alphamet,2,1\n1,DLT,2,1\n2,DLT,4,1\n"
    "3,Alphamet,6,1\n4,Alphamet,8,1\n4,DLT,8,1\n",
    "line.toml": 'reference = "curve"\ndegree = 1\nlab_correlation = 0\n',
    # PCB 28 in CCQM-K25, the example of the NIST Decision Tree.
    "pcb.csv": "lab,value,u,dof\nIRMM,34.30,1.03,60\nKRISS,32.90,0.69,4\nNARL,34.53,0.83,18\n"
    "NIST,32.42,0.29,2\nNMIJ,31.90,0.40,13\nNRC,35.80,0.38,60\n",
    "pcb.toml": 'reference = "decision_tree"\n',
    "clock.csv": "lab,value,u,unit\nIRMM,429228004229873.012,0.02,Hz\nNRC,429228004229873.048,0.02,Hz\n",
    "one.csv": "lab,value,u\nLab 1,0,1\nLab 2,9,1\n",
    "one.toml": "anonymous = true\n",
    "one.cmcs.csv": "cmc_id,lab,claim\nof-one,Lab 1,2\n",
    "two.csv": "lab,value,u\nLab 1,0,1\nLab 2,1,1\n",
    "two.toml": "anonymous = true\n",
}
CONFIG = '[scenarios."with DLT"]\nreference = "declared"\n[aliases]\nOLDNAME = "BRAVO-NMI"\n'


def export(workspace, file, *arguments):
    """Run `kcstats export`, and return its exit status."""
    return execute(["export", str(file), *arguments, "--workspace", str(workspace)])


def cells(document):
    """Return the rows of all tables in a Word document, as lists of texts."""
    return [[cell.text for cell in row.cells] for table in document.tables for row in table.rows]


@pytest.fixture(scope="session")
def varied(tmp_path_factory):
    """A workspace with one comparison of each kind. Its second run tightens the claim DLT-1."""
    root = tmp_path_factory.mktemp("varied")
    (root / "input").mkdir()
    (root / "config.toml").write_text(CONFIG, encoding="utf-8")
    options = ["--direct", "--config", str(root / "config.toml"), "--workspace", str(root / "workspace")]
    for claim in ("9000", "1000"):
        for name, text in FILES.items():
            (root / "input" / name).write_text(text.replace("DLT,1000", f"DLT,{claim}"), encoding="utf-8")
        assert execute(["run", str(root / "input"), *options]) == 0
    return root / "workspace"
