import pytest

from tests.support import THREE_LABS

TWO_POINTS = "point,lab,value,u,unit\n1,A,1,1,mm\n1,B,1,2,mm\n1,C,1,1,mm\n2,A,1,1,mm\n2,B,1,2,mm\n2,C,--,,\n"


@pytest.mark.parametrize(
    ("name", "text", "row", "column", "words"),
    [
        ("references", "point,x_ref,u_ref\n3,1,1", 2, "point", "no point '3'"),
        ("references", "comparison,x_ref,u_ref\nother,1,1", 2, "comparison", "no comparison"),
        ("references", "point,x_ref,u_ref\n1,1,1\n1.0,2,1", 3, "x_ref", "Row 2 gives another"),
        ("references", "x_ref,u_ref\n1,-1", 2, "u_ref", "positive"),
        ("references", "x_ref,u_ref,unit\n1,1,kg", 2, "unit", "does not convert"),
        ("correlations", "lab,other_lab,r\nA,Bb,0.5", 2, "other_lab", "Did you mean 'B'"),
        ("correlations", "lab,other_lab,r\nA,B,1.5", 2, "r", "between -1 and 1"),
        ("correlations", "point,lab,other_lab,covariance\n1,A,B,3", 2, "covariance", "larger than"),
        ("correlations", "lab,other_lab,r\nA,B,0.5\nB,A,0.4", 3, "r", "another value"),
        ("correlations", "lab,other_lab,r\nA,B,0.9\nA,C,0.9\nB,C,-0.9", 2, "r", "at the point '1'"),
        ("pilot", "point,date,value\n9,2020-01-01,1", 2, "point", "no point"),
        ("repeats", "artefact,lab,run,value\nm,A,1,1\nn,A,1,1\nm,A,2,1", 4, "run", "each meter"),
        ("repeats", "artefact,lab,run,value\nm,Z,1,1\nn,Z,1,1", 2, "lab", "no lab 'Z'"),
        ("decisions", "reviewer,lab,accepted\nZ,A,yes", 2, "reviewer", "no lab 'Z'"),
    ],
)
def test_a_bad_companion_refuses_its_comparison(archive, name, text, row, column, words):
    read = archive.read({"c.csv": TWO_POINTS, f"c.{name}.csv": text, "good.csv": THREE_LABS})
    ((*place, message),) = read.problems("error")
    assert place == [f"c.{name}.csv", row, column]
    assert words in message
    assert set(read.results["comparison"]) == {"good"}


def test_a_blank_key_means_every_point_and_a_stated_one_wins(archive):
    files = {
        "c.correlations.csv": "point,lab,other_lab,r\n,b,A,0.25\n2,A,B,0.5\n2,A,C,0.1",
        "c.references.csv": "point,x_ref,u_ref,unit\n,1000,10,µm\n2,3,0,mm",
    }
    read = archive.read(files | {"a refused one.csv": "lab,value,u\nA,1,0", "c.csv": TWO_POINTS})
    assert sorted(read.frames["covariances"].rows()) == [(0, 0, 1, 0.5), (1, 3, 4, 1.0)]
    assert sorted(read.frames["given"].select("point_index", "x_ref", "u_ref").rows()) == [
        (0, 1, 0.01),
        (1, 3, 0),
    ]


@pytest.mark.parametrize(
    ("manifest", "words"),
    [
        ('refrence = "mean"', "Did you mean 'reference'"),
        ('reference = "meen"', "Did you mean 'mean'"),
        ('reference = "lab"', "needs reference_lab"),
        ('reference = "lab"\nreference_lab = "Z"', "no lab 'Z'"),
        ('reference = "given"', "needs a references table"),
        ("[constants]\nu_tss = 1", "Did you mean 'u_ts'"),
        ('where = [{ lab = "Z", u_ts = 1 }]', "No result matches"),
        ("title = no quotes", "line 1"),
    ],
)
def test_a_bad_manifest_refuses_its_comparison(archive, manifest, words):
    read = archive.read({"c.csv": THREE_LABS, "c.toml": manifest})
    assert read.says("error", words)
    assert read.results.is_empty()


def test_a_manifest_maps_columns_and_fills_blanks(archive):
    manifest = (
        '[columns]\nWer = "lab"\n"Abw. '
        '/ µm" = "value"\nMU = "expanded_u"\n[constants]\nk = 2\nu_ts = 1.234\nartefact = "ring"'
    )
    read = archive.read({"c.csv": "Wer;Abw. / µm;MU;u_ts\nA;1,5;0,5;\nB;2;1;0,1\n", "c.toml": manifest})
    assert read.rows("artefact", "lab", "value", "u", "u_ts", "unit") == [
        ("ring", "A", 1.5, 0.25, 1.234, "µm"),
        ("ring", "B", 2, 0.5, 0.1, "µm"),
    ]


def test_a_companion_without_results_is_an_error(archive):
    assert archive.read({"c.csv": THREE_LABS, "d.references.csv": "x_ref,u_ref\n1,1"}).says(
        "error", "no results beside"
    )


def test_files_that_only_share_a_name_are_not_merged(archive):
    read = archive.read({"2019/results.csv": THREE_LABS, "2020/results.csv": "lab,value,u\nD,5,1"})
    assert read.says("error", "each make a comparison called 'results'")
    assert read.results.is_empty()


def test_the_database_knows_every_lab_that_was_named(archive):
    files = {
        "c.csv": THREE_LABS + "Blank,,\n",
        "c.toml": 'linked_to = "K"\nlinking_labs = ["Link"]',
        "good.csv": THREE_LABS,
        "refused.csv": "lab,value,u\nLost,1,0\n",
        "refused.decisions.csv": "reviewer,lab,accepted\nJudge,Lost,yes\n",
    }
    archive.run(files)
    seen = archive.ask("SELECT comparison, lab FROM _store.labs_seen WHERE length(lab) > 1 ORDER BY ALL")
    assert seen == [("c", "Blank"), ("c", "Link"), ("refused", "Judge"), ("refused", "Lost")]
