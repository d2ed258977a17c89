"""Input paths as a flow's parameters, of which a Prefect server takes only 512 kB."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from prefect.settings import get_current_settings

from kcstats.base.errors import KcstatsError
from kcstats.store.files import storage_errors, write_json

_LONGEST_LIST = 100_000  # bytes


@contextmanager
def path_parameters(paths: list[str]) -> Iterator[dict[str, Any]]:
    """The parameters that name the input. A long list goes into a file, which lasts as long as this block."""
    if len(json.dumps(paths)) <= _LONGEST_LIST:
        yield {"paths": paths}
        return
    file = get_current_settings().home / f"kcstats-paths-{uuid.uuid4().hex}.json"
    with storage_errors(file.parent):
        file.parent.mkdir(parents=True, exist_ok=True)
        write_json(file, paths)
    try:
        yield {"paths": [], "paths_file": str(file)}
    finally:
        file.unlink(missing_ok=True)


def all_paths(paths: list[str], paths_file: str | None) -> list[str]:
    """The paths that those parameters stand for."""
    if paths_file is None:
        return paths
    try:
        return [*paths, *json.loads(Path(paths_file).read_bytes())]
    except (OSError, ValueError) as error:
        raise KcstatsError(f"The list of input paths is lost ({error}). Start the command again.") from None
