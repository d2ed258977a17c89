"""A large archive is shared among processes."""

import multiprocessing

import pytest

from kcstats.pipeline import jobs
from tests.support import THREE_LABS, current_tables

FILES = {f"c{number}.csv": THREE_LABS.replace("1.1", f"1.{number}") for number in range(12)}


@pytest.fixture
def on_threads(archive, small_batches, monkeypatch):
    """The tables of a run on threads. Later runs count as large."""
    assert archive.run(FILES).status == 0
    expected = current_tables(archive.database)
    archive.workspace = archive.root / "again"
    archive.database = archive.workspace / "kcstats.duckdb"
    monkeypatch.setattr(jobs, "WORTH_PROCESSES", 1)
    monkeypatch.setattr(jobs, "WORKERS", 2)
    return expected


def test_processes_give_the_tables_that_threads_give(archive, steps, on_threads):
    alone = len(steps)
    assert archive.run().status == 0
    assert 0 < len(steps) - alone < alone  # the other process did the rest
    assert current_tables(archive.database) == on_threads
    assert not multiprocessing.active_children()


def test_the_work_of_a_lost_process_is_done_again(archive, on_threads, monkeypatch):
    make, ended = jobs.Job._make, []

    def ending_the_other(job, step, frames):
        for child in multiprocessing.active_children():
            child.terminate()  # unlike os.kill, this allows for a process that has just ended
            ended.append(child)
        make(job, step, frames)

    monkeypatch.setattr(jobs.Job, "_make", ending_the_other)
    assert archive.run().status == 0
    assert ended
    assert current_tables(archive.database) == on_threads
