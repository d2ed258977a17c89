"""Parent and child may lie in any files."""

import kcstats
from kcstats.ingest.discover import InputFile
from kcstats.pipeline.batching import BATCH_BYTES, cut
from tests.support import FAILING, ONE_SCENARIO, THREE_LABS, current_tables

CHILD = "lab,value,u\nA,5.0,0.1\nB,5.2,0.1\nD,5.1,0.1\n"


def named(comparison, table):
    header, *rows = table.splitlines()
    return "\n".join([f"comparison,{header}", *(f"{comparison},{row}" for row in rows)])


def test_a_family_is_brought_together_and_an_edit_redoes_little_else(archive, small_batches, steps):
    """No file is named after its comparison, so the first cut is wrong."""
    files = {f"{letter}.csv": THREE_LABS for letter in "bdfhjl"}
    files |= {"a.csv": named("R2", CHILD), "a.toml": 'linked_to = "R1"', "g.csv": named("R1", CHILD)}
    files |= {"g.toml": 'linked_to = "K1"', "m.csv": named("K1", THREE_LABS)}
    assert archive.run(files, ONE_SCENARIO).status == 0
    steps.clear()
    assert archive.run({"m.csv": named("K1", FAILING)}, ONE_SCENARIO).status == 0
    assert sorted(step.stage for step in steps) == ["analyse", "ingest", "suggest_forms", "survey"]
    assert [bundle[0].path for bundle in steps[0].arguments["bundles"]] == ["a.csv", "g.csv", "m.csv"]
    assert archive.ask(
        "SELECT DISTINCT comparison FROM reference_values WHERE method = 'linked' ORDER BY 1"
    ) == [
        ("R1",),
        ("R2",),
    ]
    in_one_batch = kcstats.evaluate(archive.input, {"scenarios": {"declared": {}}})
    for name, rows in current_tables(archive.database).items():
        assert sorted(getattr(in_one_batch, name).rows(), key=repr) == sorted(rows, key=repr), name


def test_files_that_are_named_after_their_comparisons_are_read_once(archive, small_batches, steps):
    archive.run({f"{letter}.csv": THREE_LABS for letter in "abcdefg"} | {"g.toml": 'linked_to = "a"'})
    read = [
        bundle[0].path for step in steps if step.stage == "ingest" for bundle in step.arguments["bundles"]
    ]
    assert sorted(read) == [f"{letter}.csv" for letter in "abcdefg"]


def test_a_linked_archive_is_still_cut_small():
    bundles = [(InputFile(f"{n:04}.csv", "", f"{n:04}", "results", 30_000),) for n in range(4000)]
    ties = {f"{n:04}.csv": [str(n), str(n % 2000)] for n in range(4000)}
    batches = cut(bundles, ties)
    assert max(sum(bundle[0].size for bundle in batch) for batch in batches) < 1.5 * BATCH_BYTES
    for batch in batches:
        numbers = {int(bundle[0].stem) for bundle in batch}
        assert numbers == {(n + 2000) % 4000 for n in numbers}
    assert len(set(cut([*bundles[:1000], *bundles[1001:]], ties)) - set(batches)) <= 3
