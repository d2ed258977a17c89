"""The papers' printed figures, and generated cases with results from a slow, independent calculation."""

import pytest

from kcstats.cli.main import execute
from tests.replay import expectations, mismatches
from tests.support import REPLAYS, ask


@pytest.fixture(scope="module")
def differences(tmp_path_factory):
    databases = {}

    def against(name, rows):
        if name not in databases:
            folder, workspace = REPLAYS / name, tmp_path_factory.mktemp(name)
            options = ["--config", str(folder / "config.toml"), "--workspace", str(workspace), "--direct"]
            assert execute(["run", str(folder / "input"), *options]) == 0
            databases[name] = workspace / "kcstats.duckdb"
        return mismatches(lambda query: ask(databases[name], query), rows)

    return against


@pytest.mark.parametrize(
    ("sources", "count"),
    [
        pytest.param(("Wright",), 37, id="wright"),
        pytest.param(("Malengo", "recomputed"), 99, id="malengo"),
        pytest.param(("Steele",), 212, id="steele"),
        pytest.param(("K5.a",), 194, id="k5a"),
    ],
)
def test_publication(differences, sources, count):
    """Where a paper misprints, the row's `source` says so and holds the right value."""
    rows = [row for row in expectations(REPLAYS / "published") if row["source"].startswith(sources)]
    assert len(rows) == count
    assert differences("published", rows) == []


@pytest.mark.parametrize("name", ["claims", "core", "estimators", "hard", "recipes"])
def test_generated_cases(differences, name):
    assert differences(name, expectations(REPLAYS / name)) == []
