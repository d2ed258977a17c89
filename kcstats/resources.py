"""Where the shipped files are, in a wheel and in a checkout."""

import hashlib
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent
WORKSPACE_MARKER = "kcstats-workspace.json"


def shipped(folder: str) -> Path:
    """`config` or `data`: inside the package when installed, beside it in a checkout."""
    inside = _PACKAGE / folder
    return inside if inside.is_dir() else _PACKAGE.parent / folder


@cache
def code_digest() -> str:
    """Identifies the installed code, so that stored work is redone after any upgrade."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        if path.parent.name not in ("flows", "cli"):
            digest.update(path.read_bytes())
    return digest.hexdigest()
