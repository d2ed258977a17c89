"""Find the files that are shipped with the package, and identify the code and libraries that are installed.

Stored work is used again only if the code that made it is unchanged. That code is found by reading the
import lines, without running them. So a run that has nothing to do need not import the readers.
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
# Parsing the modules would take thirty times as long. A test compares this with what Python really imports.
_IMPORT = re.compile(r"\n *(?:import ([\w.]+)|from ([\w.]+) import (\([^)]*\)|.*))")
_DATA_FILE = re.compile(r'"([\w-]+\.(?:json|toml|txt|csv|sql))"')


def shipped(path: str) -> Path:
    """Return a path under `config` or `data`. It is inside an installed package, and beside a checkout's."""
    inside = _PACKAGE / path
    return inside if inside.exists() else _PACKAGE.parent / path


@dataclass(frozen=True)
class Code:
    """The source files and the libraries on which a module depends."""

    files: frozenset[Path]
    digest: str  # The hash of those files.
    libraries: dict[str, str]  # The version of each other package that they import, and of Python.


@cache
def code_digest() -> str:
    """Return a hash of all installed code, apart from the commands and flows that only start it."""
    files = set(_PACKAGE.rglob("*.py"))
    for folder in ("cli", "flows"):
        files -= set((_PACKAGE / folder).rglob("*.py"))
    return _digest(files)


@cache
def code_of(module: str) -> Code:
    """Return the module with all that it imports, directly or not, and the data files that those name."""
    files: set[Path] = set()
    packages: set[str] = set()
    waiting = [module]
    while waiting:
        name = waiting.pop()
        path = _file_of(name)
        if path is None:
            packages.add(name.partition(".")[0])
        elif path not in files:
            files.add(path)
            waiting += _imported_by(path)
    for path in list(files):
        named = map(path.with_name, _DATA_FILE.findall(_text(path)))
        files.update(data_file for data_file in named if data_file.is_file())
    libraries = {}
    for name in sorted(packages - sys.stdlib_module_names - {"kcstats"}):
        if version := _version(name):
            libraries[name] = version
    libraries["python"] = platform.python_version()
    return Code(frozenset(files), _digest(files), libraries)


@cache
def _file_of(module: str) -> Path | None:
    """Return the source file of one of our modules, or None for any other name."""
    package, *names = module.split(".")
    if package != "kcstats":
        return None
    place = _PACKAGE.joinpath(*names)
    for path in (place / "__init__.py", place.with_suffix(".py")):
        # Some file systems ignore case. There the class `Drift` must not be taken for a module drift.py.
        if module.islower() and path.is_file():
            return path
    return None


@cache
def _imported_by(path: Path) -> list[str]:
    """Return the modules that a file imports. Taking one module from a package does not import the others."""
    modules = []
    for whole, source, names in _IMPORT.findall("\n" + _text(path)):
        source_file = _file_of(source)
        if source_file is None or source_file.name != "__init__.py":
            modules.append(whole or source)
            continue
        without_aliases_and_comments = re.sub(r" as \w+|#.*", "", names)
        for name in re.findall(r"\w+", without_aliases_and_comments):
            is_module = _file_of(f"{source}.{name}") is not None
            modules.append(f"{source}.{name}" if is_module else source)
    return modules


@cache
def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")  # This gives the same line ends on every system.


def _digest(files: set[Path]) -> str:
    digest = hashlib.sha256()
    for name, path in sorted((path.relative_to(_PACKAGE).as_posix(), path) for path in files):
        digest.update(f"{name}\0{_text(path)}\0".encode())
    return digest.hexdigest()


@cache
def _version(library: str) -> str | None:
    """Return the installed version of a library, or None if it is not installed."""
    from importlib import metadata

    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None
