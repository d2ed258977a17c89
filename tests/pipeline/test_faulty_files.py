"""A bug that one file brings out costs only the comparison of that file, whichever stage it is in."""

import pytest

from kcstats.pipeline.stages import Stage
from tests.support import ONE_SCENARIO, THREE_LABS

FILES = {f"c{number}.csv": THREE_LABS for number in range(5)}
FILES["c3.csv"] = THREE_LABS.replace("1.1", "1.25")
FILES["c3.cmcs.csv"] = "cmc_id,lab,claim\nB-3,B,1\n"
FILES["c1.cmcs.csv"] = "cmc_id,lab,claim\nB-1,B,1\n"


def break_stage(monkeypatch, name, is_faulty):
    """Make the stage raise an error whenever `is_faulty` holds for the results that it reads or makes."""
    find_function = Stage.function.fget

    def function(stage):
        def faulty(**arguments):
            made = find_function(stage)(**arguments)
            if is_faulty(arguments.get("frames", made.frames)["results"]):
                raise ZeroDivisionError("an invented bug")
            return made

        return faulty if stage.name == name else find_function(stage)

    monkeypatch.setattr(Stage, "function", property(function))


@pytest.mark.parametrize("stage", ["ingest", "analyse", "match", "weigh"])
def test_only_the_comparison_at_fault_is_refused(archive, monkeypatch, stage):
    break_stage(monkeypatch, stage, lambda results: 1.25 in results["value"])
    done = archive.run(FILES, ONE_SCENARIO)
    assert done.status == 1
    assert "error: c3.csv: " in done.err
    assert archive.ask("SELECT comparison FROM comparisons WHERE status = 'refused'") == [("c3",)]
    assert archive.ask("SELECT count(*) FROM results") == [(12,)]
    verdicts = archive.ask("SELECT cmc_id, verdict FROM cmc_verdicts WHERE criterion = 'A' ORDER BY ALL")
    assert verdicts == [("B-1", "pass"), ("B-3", "inconclusive")]


def test_a_bug_that_no_file_explains_stops_the_run(archive, monkeypatch):
    break_stage(monkeypatch, "analyse", lambda results: True)
    done = archive.run(FILES, ONE_SCENARIO)
    assert done.status == 2
    assert "an invented bug" in done.err
    assert not archive.database.exists()


def test_a_run_warns_of_a_folder_of_files_with_one_lab_each(archive, small_batches):
    done = archive.run({f"K9/{lab}.csv": f"lab,value,u\n{lab},1,0.1\n" for lab in "ABCDE"}, ONE_SCENARIO)
    assert "5 files in this folder seem to hold one lab each" in done.err
