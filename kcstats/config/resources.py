"""Where the shipped files are, in a wheel and in a checkout, and which code and libraries are installed.

Stored work is keyed by the code that made it. That code is found from the import lines, without running
them: a run with nothing to do need not load the readers to learn that they have not changed.
"""

import hashlib
import platform
import re
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
WORKSPACE_MARKER = "kcstats-workspace.json"
# Parsing the modules would take thirty times as long. A test holds this to what Python really imports.
_IMPORT = re.compile(r"\n *(?:import ([\w.]+)|from ([\w.]+) import (\([^)]*\)|.*))")
_DATA_FILE = re.compile(r'"([\w-]+\.(?:json|toml|txt|csv|sql))"')


def shipped(path: str) -> Path:
    """A file or folder under `config` or `data`: inside the package when installed, else beside it."""
    inside = _PACKAGE / path
    return inside if inside.exists() else _PACKAGE.parent / path


@dataclass(frozen=True)
class Code:
    """What a module runs on."""

    files: frozenset[Path]
    digest: str  # of those files
    libraries: dict[str, str]  # the versions of the other packages that they import, and Python's


@cache
def code_digest() -> str:
    """Identifies all the installed code, but for the commands and flows that only start it."""
    starters = (_PACKAGE / "cli", _PACKAGE / "flows")
    return _digest({path for path in _PACKAGE.rglob("*.py") if not any(map(path.is_relative_to, starters))})


@cache
def code_of(module: str) -> Code:
    """The module with all that it imports, directly or not, and the data files that those name."""
    files: set[Path] = set()
    others: set[str] = set()
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if (path := _file_of(name)) is None:
            others.add(name.partition(".")[0])
        elif path not in files:
            files.add(path)
            waiting += _imported_by(path)
    named = {path.with_name(name) for path in files for name in _DATA_FILE.findall(_text(path))}
    files |= {path for path in named if path.is_file()}
    versions = {name: _version(name) for name in sorted(others - sys.stdlib_module_names - {"kcstats"})}
    libraries = {name: version for name, version in versions.items() if version}
    return Code(frozenset(files), _digest(files), libraries | {"python": platform.python_version()})


@cache
def _file_of(module: str) -> Path | None:
    package, *names = module.split(".")
    if package != "kcstats":
        return None
    place = _PACKAGE.joinpath(*names)
    for path in (place / "__init__.py", place.with_suffix(".py")):
        # Where names ignore case, the class `Drift` must not be taken for a module drift.py.
        if module.islower() and path.is_file():
            return path
    return None


@cache
def _imported_by(path: Path) -> list[str]:
    """To take a module from a package is not to depend on the package's other modules."""
    modules = []
    for whole, source, names in _IMPORT.findall("\n" + _text(path)):
        if whole:
            modules.append(whole)
        elif (found := _file_of(source)) is None or found.name != "__init__.py":
            modules.append(source)
        else:
            inner = (f"{source}.{name}" for name in re.findall(r"\w+", re.sub(r" as \w+|#.*", "", names)))
            modules += [module if _file_of(module) else source for module in inner]
    return modules


@cache
def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")  # with one kind of line end, whatever the checkout has


def _digest(files: set[Path]) -> str:
    digest = hashlib.sha256()
    for name, path in sorted((path.relative_to(_PACKAGE).as_posix(), path) for path in files):
        digest.update(f"{name}\0{_text(path)}\0".encode())
    return digest.hexdigest()


@cache
def _version(library: str) -> str | None:
    from importlib import metadata

    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:  # an optional one
        return None
