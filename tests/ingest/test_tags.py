"""The [tags] of a manifest become the table `comparison_tags`."""

from tests.support import THREE_LABS


def test_tags_become_rows_of_their_comparison(archive):
    manifest = '[tags]\nfield = "RI"\n"pilot lab" = "BIPM"'
    assert archive.run({"a.csv": THREE_LABS, "a.toml": manifest, "b.csv": THREE_LABS}).status == 0
    assert archive.ask("FROM comparison_tags") == [("a", "field", "RI"), ("a", "pilot lab", "BIPM")]


def test_two_manifests_of_one_comparison_must_agree_on_a_tag(archive):
    files = {
        "a.csv": "comparison,lab,value,u\nK,A,1,1",
        "a.toml": 'tags.field = "RI"',
        "b.csv": "comparison,lab,value,u\nK,B,1,1",
        "b.toml": 'tags.field = "QM"',
    }
    assert archive.read(files).says("error", "field")
