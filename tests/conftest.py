import os
import shutil
import subprocess
import sys
import tempfile

import pytest
from hypothesis import HealthCheck, settings

from kcstats.cli.main import execute
from kcstats.pipeline.jobs import Job
from tests.processes import installed
from tests.support import DATA, ROOT, Archive

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_prefect():
    """The tests must not reach the developer's own Prefect server or database."""
    with (
        pytest.MonkeyPatch.context() as patch,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home,
    ):
        for name in [name for name in os.environ if name.startswith("PREFECT_")]:
            patch.delenv(name)
        patch.setenv("PREFECT_HOME", home)
        yield


@pytest.fixture
def archive(tmp_path, capsys):
    return Archive(tmp_path, capsys)


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr("kcstats.pipeline.batching.BATCH_BYTES", 9000)


@pytest.fixture
def steps(monkeypatch):
    """The steps that are done from here on."""
    done, make = [], Job._make

    def noted(job, step, frames):
        done.append(step)
        make(job, step, frames)

    monkeypatch.setattr(Job, "_make", noted)
    return done


@pytest.fixture(scope="session")
def published_once(tmp_path_factory):
    workspace = tmp_path_factory.mktemp("shipped") / "workspace"
    assert execute(["run", str(DATA), "--direct", "--workspace", str(workspace)]) == 0
    return workspace


@pytest.fixture
def shipped(archive, published_once):
    """An archive whose workspace holds a run of the shipped data."""
    shutil.copytree(published_once, archive.workspace)
    return archive


@pytest.fixture(scope="session")
def from_wheel(tmp_path_factory):
    """The command, installed from a wheel outside the checkout."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True
    )
    return installed(next(folder.glob("*.whl")), folder / "venv")
