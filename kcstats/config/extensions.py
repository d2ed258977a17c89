"""Load the extensions that a configuration or a call names. A manifest cannot name any: input is not code."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from kcstats.base.errors import InputError
from kcstats.config.thresholds import Thresholds
from kcstats.stats.criteria import BUILT_IN_CRITERIA
from kcstats.stats.extensions import Extension, Script, extensions_in
from kcstats.stats.methods import BUILT_IN_METHODS
from kcstats.stats.statistics import STATISTICS

_MOST_CRITERIA = 20  # A named query packs all the verdicts on a result into one whole number.


def load_extensions(named: Any, folder: Path) -> list[Extension]:
    """Return the extensions in a list of extensions and Python files. A file's path starts at `folder`."""
    if not isinstance(named, list | tuple):
        raise InputError(f'`extensions` must be a list, such as ["mine.py"], not {named!r}.')
    extensions = []
    for each in named:
        if isinstance(each, Extension):
            extensions.append(each)
        elif isinstance(each, str | os.PathLike):
            extensions += extensions_in(_script(folder / each))
        else:
            raise InputError(
                f"{getattr(each, '__name__', each)!r} is neither an extension nor the path of a file. Put "
                "@kcstats.reference_method or @kcstats.criterion(...) above the function."
            )
    return extensions


def _script(path: Path) -> Script:
    try:
        return Script(str(path.absolute()), path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the extensions in {path}: {error.strerror}. Check the path.") from None


def require_own_names(extensions: Iterable[Extension]) -> None:
    """Raise an InputError unless each extension has a name of its own. Capital letters do not count."""
    built_in = {"declared", "linked", *BUILT_IN_METHODS, *STATISTICS, *Thresholds.model_fields}
    built_in |= {criterion.suffix for criterion in BUILT_IN_CRITERIA}
    own: set[str] = set()
    n_criteria = 0
    for extension in extensions:
        name = extension.name.lower()
        if name in built_in:
            raise extension.mistake("has the name of a built-in method, criterion or setting. Rename it.")
        if name in own:
            raise extension.mistake("has the name of another extension. Rename it, or name it only once.")
        own.add(name)
        n_criteria += extension.is_criterion
    if n_criteria > _MOST_CRITERIA:
        raise InputError(
            f"There are {n_criteria} criteria of your own. Use at most {_MOST_CRITERIA} at once."
        )
