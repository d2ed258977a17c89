"""Where the shipped files are, in a wheel and in a checkout."""

import hashlib
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
WORKSPACE_MARKER = "kcstats-workspace.json"


def shipped(path: str) -> Path:
    """A file or folder under `config` or `data`: inside the package when installed, else beside it."""
    inside = _PACKAGE / path
    return inside if inside.exists() else _PACKAGE.parent / path


@cache
def code_digest() -> str:
    """Identifies the installed code, so that stored work is redone after any upgrade."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        if path.parent.name not in ("flows", "cli"):
            digest.update(path.read_bytes())
    return digest.hexdigest()
