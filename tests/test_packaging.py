"""Installed outside the checkout, the demo works and no stray name is claimed."""

import shutil
import subprocess
import zipfile

import pytest

from tests.processes import installed
from tests.support import ROOT

pytestmark = pytest.mark.xdist_group("prefect")


def test_the_demo_runs_its_flow_from_a_wheel(from_wheel, tmp_path):
    with zipfile.ZipFile(next(from_wheel.parents[2].glob("*.whl"))) as wheel:
        assert {name.partition("/")[0] for name in wheel.namelist() if ".dist-info" not in name} == {
            "kcstats"
        }
    done = subprocess.run([from_wheel, "demo"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "698 results" in done.stdout
    assert "Prefect server" in done.stderr
    assert (tmp_path / "workspace" / "reports" / "index.html").exists()


@pytest.mark.skipif(not (shutil.which("git") and (ROOT / ".git").exists()), reason="this is no git checkout")
def test_the_demo_runs_from_a_git_url(tmp_path):
    command = installed(f"git+{ROOT.as_uri()}", tmp_path / "venv")
    done = subprocess.run(
        [command, "demo", "--direct"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "698 results" in done.stdout
    where = [command.with_name("python"), "-c", "import kcstats; print(kcstats.__file__)"]
    assert subprocess.check_output(where, cwd=tmp_path, text=True).startswith(str(tmp_path))
