"""Input on shares that come and go, and that hold more than input."""

import builtins
import errno
import os
import shutil
import stat
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from kcstats.base import retries
from kcstats.base.errors import InputError
from kcstats.ingest.discover import bundled, discover, list_input
from kcstats.pipeline.jobs import DirectRunner
from kcstats.pipeline.last_input import LastInput, require_input_still_there
from kcstats.pipeline.run import run
from kcstats.store import lake
from tests.support import THREE_LABS

links = pytest.mark.skipif(sys.platform == "win32", reason="making links needs a privilege")


def running(archive, *paths, **options):
    return run([str(path) for path in paths], None, str(archive.workspace), DirectRunner(), **options)


def test_a_named_folder_that_has_lost_its_input_publishes_nothing(archive):
    archive.write({"here/a.csv": THREE_LABS, "share/b.csv": THREE_LABS, "share/notes.md": "", "new/x.md": ""})
    paths = [archive.input / name for name in ("here", "share", "new")]
    running(archive, *paths)
    before = archive.database.read_bytes()
    (archive.input / "share" / "b.csv").unlink()
    done = archive.command("run", *paths, "--direct")
    assert done.status == 2
    assert f"{paths[1]} held input" in done.err
    assert "--allow-empty" in done.err
    assert archive.database.read_bytes() == before
    running(archive, *paths, allow_empty=True)
    running(archive, *paths)
    assert archive.ask("SELECT run_id, n_comparisons FROM runs ORDER BY 1") == [(1, 2), (2, 1), (3, 1)]


def test_a_note_in_a_bare_mount_point_is_no_input(archive):
    note = "The share is not mounted.\n"
    archive.write({"here/a.csv": THREE_LABS, "share/b.csv": THREE_LABS, "new/README.txt": note})
    paths = [archive.input / name for name in ("here", "new", "share")]
    running(archive, *paths)
    (archive.input / "share" / "b.csv").unlink()
    archive.write({"share/README.txt": note})
    with pytest.raises(InputError, match=r"share held input in the last run, and holds none now\. Nothing"):
        running(archive, *paths)


def test_a_share_that_goes_during_a_run_publishes_nothing(archive, monkeypatch):
    def after_it_went(listing):
        (archive.input / "share" / "b.csv").unlink(missing_ok=True)
        return bundled(listing)

    archive.write({"here/a.csv": THREE_LABS, "share/b.csv": THREE_LABS})
    running(archive, *archive.input.iterdir())
    monkeypatch.setattr("kcstats.pipeline.run.bundled", after_it_went)
    with pytest.raises(InputError, match="share held input"):
        running(archive, *archive.input.iterdir())


def remembered(*paths):
    """What a run on the paths would leave for the next."""
    listing = list_input(paths)
    return LastInput(
        {listing.path_of(file): "hash" for file in listing.files}, {}, listing.root, listing.links
    )


@links
@pytest.mark.parametrize("target", ["share", "share/b.csv"])
@pytest.mark.parametrize("loss", ["share", "share/b.csv"])
def test_a_link_that_has_lost_its_input(archive, target, loss):
    archive.write({"named/a.csv": THREE_LABS, "share/b.csv": THREE_LABS})
    named = archive.input / "named"
    link = named / target.rpartition("/")[2]
    link.symlink_to(archive.input / target)
    last = remembered(named)
    require_input_still_there(list_input([named]), last)
    (archive.input / loss).rename(archive.root / "away")
    with pytest.raises(InputError, match=f"{link.name} held input"):
        require_input_still_there(list_input([named]), last)
    link.unlink()  # which nobody does by accident
    require_input_still_there(list_input([named]), last)


def with_status(monkeypatch, path, **changed):
    lstat = os.lstat

    def pretending(asked, **options):
        status = lstat(asked, **options)
        fields = {name: getattr(status, name) for name in dir(status) if name.startswith("st_")}
        return SimpleNamespace(**fields | changed) if str(asked) == str(path) else status

    monkeypatch.setattr(os, "lstat", pretending)


@pytest.mark.parametrize("mounted", [True, False])
def test_a_mount_point_below_a_named_folder(archive, monkeypatch, mounted):
    archive.write({"a.csv": THREE_LABS, "inner/b.csv": THREE_LABS})
    with monkeypatch.context() as patch:
        with_status(patch, archive.input / "inner", **{"st_dev": -1} if mounted else {})
        last = remembered(archive.input)
    (archive.input / "inner" / "b.csv").unlink()
    if mounted:
        with pytest.raises(InputError, match="inner held input"):
            require_input_still_there(list_input([archive.input]), last)
    else:
        require_input_still_there(list_input([archive.input]), last)


def test_a_share_is_missed_although_the_archive_has_moved(archive):
    archive.write({"old/here/a.csv": THREE_LABS, "old/share/b.csv": THREE_LABS})
    last = remembered(archive.input / "old" / "here", archive.input / "old" / "share")
    shutil.move(archive.input / "old", new := archive.input / "new")
    (new / "share" / "b.csv").unlink()
    with pytest.raises(InputError, match="share held input"):
        require_input_still_there(list_input([new / "here", new / "share"]), last)


def test_recycle_bins_and_hidden_files_are_no_input(archive, monkeypatch):
    bins = ("$RECYCLE.BIN/S-1-5/$R1.csv", "#recycle/old.csv", "@eaDir/c.csv", "$Recycle.Bin2.csv")
    archive.write(dict.fromkeys(("c.csv", "hidden.csv", "unseen/d.csv", *bins), THREE_LABS))
    with_status(monkeypatch, archive.input / "hidden.csv", st_file_attributes=stat.FILE_ATTRIBUTE_HIDDEN)
    with_status(monkeypatch, archive.input / "unseen", st_flags=stat.UF_HIDDEN)
    assert [bundle[0].path for bundle in discover([archive.input])] == ["$Recycle.Bin2.csv", "c.csv"]
    assert [bundle[0].path for bundle in discover([archive.input / "hidden.csv"])] == ["hidden.csv"]


@pytest.fixture
def failing(monkeypatch):
    """Makes calls of a function on a path fail: those whose turn in `errors` has an errno."""
    monkeypatch.setattr(retries, "PAUSES", (0, 0, 0))

    def inject(owner, name, part_of_path, errors):
        function, left = getattr(owner, name), list(errors)

        def faulty(path, *arguments, **options):
            if part_of_path in str(path) and left and (number := left.pop(0)):
                raise OSError(number, os.strerror(number), str(path))
            return function(path, *arguments, **options)

        monkeypatch.setattr(owner, name, faulty)
        return left

    return inject


def test_transient_errors_are_retried_wherever_they_strike(archive, failing):
    archive.write({"c.csv": THREE_LABS})
    left = [
        failing(os, "scandir", "input", [errno.ESTALE]),
        failing(
            builtins, "open", "c.csv", [errno.ESTALE, errno.EIO, 0, errno.ESTALE]
        ),  # hashing, then reading
        failing(lake, "sync", "results.parquet", [errno.ESTALE]),
        failing(Path, "write_bytes", "staging", [errno.ETIMEDOUT]),
    ]
    done = archive.run()
    assert done.status == 0
    assert done.err.count("Trying again") == 6
    assert left == [[]] * 4
    assert archive.ask("SELECT run_id, n_results FROM runs") == [(1, 3)]


def test_a_share_that_stays_away_refuses_no_comparison(archive, failing):
    archive.write({"c.csv": THREE_LABS, "d.csv": THREE_LABS})
    left = failing(builtins, "open", "c.csv", [0] + [errno.ESTALE] * 9)
    done = archive.run()
    assert done.status == 2
    assert "c.csv is not available" in done.err
    assert "Traceback" not in done.err
    assert len(left) == 5
    assert not archive.database.exists()


def test_a_lasting_error_is_not_retried(archive, failing):
    archive.write({"c.csv": THREE_LABS})
    left = failing(builtins, "open", "c.csv", [errno.EACCES] * 2)
    ((file,),) = discover([archive.input])
    assert "cannot be opened" in str(file.trouble)
    assert len(left) == 1
