import hashlib
import random
import shutil
import sys
from collections import Counter

import pytest

from kcstats.ingest import discover
from kcstats.pipeline.jobs import DirectRunner
from kcstats.pipeline.run import run
from kcstats.pipeline.summary import FailingClaim
from tests.support import FAILING, THREE_LABS, ask, current_tables

HISTORIES = {
    "verdict_changes": ("verdicts", "scenario, comparison, artefact, point, lab, criterion"),
    "cmc_verdict_changes": ("cmc_verdicts", "scenario, cmc_id, criterion"),
}


def edit_at_random(archive, dice):
    def results(prefix=""):
        labs = dice.sample("ABCDE", dice.randint(2, 4))
        return "".join(
            f"{prefix}{point},{lab},{dice.gauss(0, 1.5):.2f},1\n" for point in (1, 2) for lab in labs
        )

    name, files = (
        f"c{dice.randrange(6)}",
        sorted(path for path in archive.input.iterdir() if path.name != "keep.csv"),
    )
    action = dice.choice(
        ["write", "write", "write", "break", "manifest", "link", "claims", "part", "delete", "rename"]
    )
    if action == "delete" and files:
        dice.choice(files).unlink()
    elif action == "rename" and files:
        path = dice.choice(files)
        path.replace(path.with_name(name + path.name[2:]))
    else:
        written = {
            "break": {f"{name}.csv": "lab,value,u\nA,1,0\n"},
            "manifest": {f"{name}.toml": f'reference = "{dice.choice(["mean", "reml"])}"'},
            "link": {f"{name}.toml": f'linked_to = "c{dice.randrange(6)}"'},
            "claims": {
                f"{name}.cmcs.csv": (
                    f"cmc_id,lab,claim,comparison\n{name},A,{dice.choice([1, 2, 5])},c{dice.randrange(6)}\n"
                )
            },
            "part": {f"{name}.csv": "comparison,artefact,point,lab,value,u\n" + results(f"shared,{name},")},
        }
        archive.write(written.get(action, {f"{name}.csv": "point,lab,value,u\n" + results()}))


@pytest.mark.parametrize("seed", [1, 2])
def test_after_any_edits_the_tables_equal_a_clean_runs(archive, small_batches, seed):
    dice, before = random.Random(seed), {}
    archive.write({"keep.csv": THREE_LABS})
    for step in range(1, 7):
        for _ in range(3):
            edit_at_random(archive, dice)
        config = f"thresholds.en = {dice.choice([1, 1, 1, 0.8])}\nscenarios.declared = {{}}"
        status = archive.run(config=config).status
        clean = archive.root / f"clean-{step}"
        options = "--config", archive.root / "config.toml", "--direct", "--workspace", clean
        assert archive.command("run", archive.input, *options, workspace=False).status == status < 2
        assert current_tables(archive.database) == current_tables(clean / "kcstats.duckdb")

        for history, (table, key) in HISTORIES.items():
            now = {row[:-1]: row[-1] for row in archive.ask(f"SELECT {key}, verdict FROM {table}")}
            was = before.get(history, now)
            changes = archive.ask(
                f"SELECT {key}, old_verdict, new_verdict FROM {history} WHERE run_id = {step}"
            )
            assert Counter(changes) == Counter(
                (*each, was.get(each), now.get(each)) for each in now | was if was.get(each) != now.get(each)
            )
            assert archive.ask(f"SELECT n_{history} FROM runs WHERE run_id = {step}") == [(len(changes),)]
            before[history] = now


def test_only_what_changed_is_done_again(archive, small_batches, steps):
    archive.run({f"c{n}.csv": THREE_LABS for n in range(8)})
    steps.clear()
    assert "0 files and 0 verdicts changed" in archive.run().out
    assert steps == []
    assert "Since run 2, 1 file, 1 result and" in archive.run({"c3.csv": FAILING}).out
    assert sorted(step.stage for step in steps) == ["analyse"] * 3 + ["ingest", "suggest_forms", "survey"]
    archive.run(config="thresholds.en = 2")
    assert [step.stage for step in steps].count("ingest") == 1


def test_a_comparison_may_span_files_and_batches(archive, small_batches):
    files = {
        f"{lab}.csv": f"comparison,lab,value,u\nK1,{lab},{value},1\n" for value, lab in enumerate("ABCDEFG")
    }
    assert archive.run(files).status == 0
    assert archive.ask(
        "SELECT n_results, round(x_ref, 9) FROM reference_values WHERE scenario = 'declared'"
    ) == [(7, 3)]
    assert archive.run({"H.csv": "comparison,lab,value,u\nK1,H,1,0\n", "other.csv": THREE_LABS}).status == 1
    assert archive.ask("SELECT DISTINCT comparison FROM results") == [("other",)]


def test_a_file_edited_during_a_run_is_read_again(archive, monkeypatch):
    content, edits = discover.InputFile.content, [FAILING]

    def edited_meanwhile(file):
        if edits:
            archive.write({"c.csv": edits.pop()})
        return content(file)

    monkeypatch.setattr(discover.InputFile, "content", edited_meanwhile)
    assert archive.run({"c.csv": THREE_LABS}).status == 0
    traced = archive.ask(
        "SELECT value, source_row, sha256 FROM results JOIN sources ON source = path WHERE lab = 'C'"
    )
    assert traced == [(2.0, 4, hashlib.sha256(FAILING.encode()).hexdigest())]


def test_an_earlier_run_is_rebuilt_without_its_input_until_it_is_pruned(archive):
    archive.run({"c.csv": THREE_LABS})
    first = current_tables(archive.database)
    archive.run({"c.csv": FAILING})
    archive.run({"d.csv": THREE_LABS})
    last = current_tables(archive.database)
    shutil.rmtree(archive.input)
    assert archive.command("rebuild", 1, archive.root / "first.duckdb").status == 0
    assert current_tables(archive.root / "first.duckdb") == first != last
    assert archive.command("rebuild", 1, archive.root / "first.duckdb").status == 2

    assert "Removed 1 run" in archive.command("prune", "--keep", 2).out
    assert archive.ask("SELECT run_id FROM runs ORDER BY 1") == [(2,), (3,)]
    assert current_tables(archive.database) == last
    assert "no run 1" in archive.command("rebuild", 1, archive.root / "gone.duckdb").err
    assert archive.command("rebuild", 2, archive.root / "second.duckdb").status == 0
    assert ask(archive.root / "second.duckdb", "SELECT value FROM results WHERE lab = 'C'") == [(2.0,)]


def test_a_workspace_can_be_moved_and_may_lie_inside_the_input(archive):
    archive.run({"c.csv": THREE_LABS})
    moved = archive.input / ("it's [a] x=1" + " *" * (sys.platform != "win32"))
    shutil.move(archive.workspace, moved)
    archive.workspace, archive.database = moved, moved / "kcstats.duckdb"
    assert archive.run({"c.csv": FAILING}).status == 0
    assert archive.ask("SELECT run_id, n_files FROM runs ORDER BY 1") == [(1, 1), (2, 1)]
    assert archive.ask(
        "SELECT new_verdict FROM verdict_changes WHERE (scenario, lab, criterion) = ('declared', 'C', 'A')"
    ) == [("fail",)]


def test_a_claim_that_begins_to_fail_is_reported(archive):
    """Even if no verdict on a result changes: C lies 0.4 from the others, and its claim shrinks to 0.1."""
    results = "lab,value,u\nA,1,0.01\nB,1,0.01\nC,1.4,0.1\n"
    archive.run(
        {"c.csv": results, "c.cmcs.csv": "cmc_id,lab,claim\nX,C,1\n", "bad.csv": "lab,value,u\nA,1,0\n"}
    )
    archive.write({"c.cmcs.csv": "cmc_id,lab,claim\nX,C,0.1\n"})
    summary = run([str(archive.input)], None, str(archive.workspace), DirectRunner())
    assert "0 verdicts and" in summary.text
    assert "1 CMC began to fail under A: X" in summary.text
    assert FailingClaim("X", "C", "declared", "A", "pass") in summary.failing_claims
    assert summary.run_id == 2
    assert summary.refused == ["bad"]
    assert summary.changes[0] == "CMC X: pass -> fail under A"
