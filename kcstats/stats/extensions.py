"""A user's own reference methods and criteria, which are called extensions.

The decorators `reference_method` and `criterion` only describe a function. They register nothing. An
extension takes effect inside `with using(extensions):`, where `METHODS` and `CRITERIA` hold it after the
built-in ones. So one evaluation never sees the extensions of another. A new thread or process starts without
any, and must be given them: see `with_extensions`.

A workspace stores only the description of an extension. That is enough to show its results, so reading a
workspace never runs a user's code.
"""

from __future__ import annotations

import hashlib
import inspect
import math
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache, partial
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, TypeVar

import numpy as np

from kcstats.base.errors import InputError

T = TypeVar("T")

# A name becomes part of the names of columns, so it must be plain in SQL.
_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
_DESCRIBED = ("name", "description", "threshold", "at_most", "otherwise")


@dataclass(frozen=True)
class Script:
    """A Python file with extensions, as it was when it was read. Workers run this text, and not the file."""

    path: str
    content: bytes = field(repr=False)


@dataclass(frozen=True)
class Extension:
    """A user's function, with what kcstats must know to use it. Calling the extension calls the function."""

    name: str
    description: str  # the first paragraph of the function's docstring
    threshold: float | None = None  # A reference method has none.
    at_most: bool = True
    otherwise: str = "fail"
    function: Callable[..., Any] | None = field(default=None, repr=False)  # None if it is only described
    script: Script | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not _PLAIN_NAME.fullmatch(self.name):
            raise InputError(
                f"An extension cannot be named '{self.name}'. Define it with `def`, under a name of at "
                "most 40 English letters, digits and underscores that starts with a letter."
            )

    @property
    def is_criterion(self) -> bool:
        """Whether it is a criterion, and not a reference method."""
        return self.threshold is not None

    def described(self) -> dict[str, Any]:
        """Return what a workspace stores of the extension."""
        return {key: getattr(self, key) for key in _DESCRIBED}

    def provenance(self) -> dict[str, str]:
        """Return the name and the checksum of the file that holds its code, if it came from a file."""
        if self.script is None:
            return {}
        return {
            "file": Path(self.script.path).name,
            "sha256": hashlib.sha256(self.script.content).hexdigest(),
        }

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Call the user's function."""
        if self.function is None:
            raise InputError("Its code is not loaded. Name the configuration with --config.")
        return self.function(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.script is None:
            return Extension, tuple(vars(self).values())
        # Another process cannot import the user's file, and on a cluster it may not even see it.
        return _extension_in, (self.script, self.name)

    def numbers(self, shape: tuple[int, ...], *arguments: Any) -> Any:
        """Return the function's answer, as an array of floats of this shape. Any failure is the user's."""
        try:
            with np.errstate(all="ignore"):
                answer: Any = np.ma.asarray(self(*arguments))
        except (Exception, SystemExit) as error:
            raise InputError(f"Your extension '{self.name}' failed{_explained(error, self._file)}") from error
        if answer.dtype.kind not in "fiu":
            raise self.mistake(f"returned values of the type {answer.dtype}. It must return real numbers.")
        if answer.shape != shape:
            raise self.mistake(
                f"returned an array of the shape {answer.shape}. It must return one number for each result, "
                f"which is the shape {shape} here."
            )
        return np.array(answer.astype(float).filled(np.nan))

    def mistake(self, what: str) -> InputError:
        """Return the error for a wrong answer of the function, with the place where it is defined."""
        code = getattr(self.function, "__code__", None)
        place = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
        return InputError(f"Your extension '{self.name}'{place} {what}")

    @property
    def _file(self) -> str:
        if self.script is not None:
            return self.script.path
        code = getattr(self.function, "__code__", None)
        return code.co_filename if code else ""


def _explained(error: BaseException, file: str) -> str:
    """Return the end of a sentence on an error: the last line of the user's file that ran, and the reason."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename == file:
        lines = [error.lineno]
        reason = f"SyntaxError: {error.msg}"
    return f" at {file}, line {lines[-1]}. {reason}" if lines else f". {reason}"


def _extension_of(function: Callable[..., Any]) -> Extension:
    if not callable(function):
        raise InputError(f"An extension must be a function, not {function!r}.")
    first_paragraph = (inspect.getdoc(function) or "").split("\n\n")[0]
    name = getattr(function, "__name__", repr(function))
    return Extension(name, " ".join(first_paragraph.split()), function=function)


def reference_method(function: Callable[[Any, Any], Any]) -> Extension:
    """Make a reference method of a function that gives the weights of a mean.

    The reference value is x_ref = Σ wᵢ·xᵢ / Σ wᵢ. kcstats propagates the uncertainties and correlations
    through these weights, which it takes as exact. Source: the law of propagation in JCGM 100:2008, 5.2.

    Args:
        function: It is called as `function(x, u)`, with the included values and their standard uncertainties
            u_x. Both arrays have a row for each point and a column for each result. It returns the weights
            in the same shape. Its name becomes a choice of `reference`.

    Returns:
        An extension, for `evaluate(extensions=[...])` or for a file that a configuration names.

    Example:
        >>> import kcstats
        >>> @kcstats.reference_method
        ... def inverse_u(x, u):
        ...     return 1 / u
        >>> table = {"lab": ["A", "B"], "value": [0.0, 4.0], "u": [1.0, 3.0]}
        >>> found = kcstats.evaluate(table, extensions=[inverse_u], reference="inverse_u")
        >>> found.reference_values["x_ref"].item()
        1.0
    """
    return _extension_of(function)


def criterion(
    *no_arguments: Any,
    at_most: float | None = None,
    at_least: float | None = None,
    otherwise: Literal["fail", "inconclusive"] = "fail",
) -> Callable[[Callable[[Any], Any]], Extension]:
    """Return a decorator that makes a criterion of a function that gives a statistic.

    The function is called as `function(result)`. `result.d`, `result.u_base` and so on are arrays, named as
    the columns of the tables `results` and `equivalence`. It returns one number for each result. The number
    keeps its sign, so use `abs` for a test with two sides. The smallest claim is 2·√(u_base² + u_extra²),
    with the least u_extra that passes. Source: the manual's page on Python gives the details.

    Args:
        *no_arguments: Give every argument by its name.
        at_most: The largest value that passes.
        at_least: The smallest value that passes. Give either this or `at_most`.
        otherwise: The verdict on a result that misses the threshold. With "inconclusive", the criterion also
            fails every result that fails criterion A, as B, C and D do.

    Returns:
        The decorator. The function's name becomes the name of the criterion and of its threshold.

    Example:
        >>> import kcstats
        >>> @kcstats.criterion(at_most=3)
        ... def within_three(result):
        ...     return abs(result.d) / result.u_d
        >>> table = {"lab": ["A", "B"], "value": [0.0, 3.5], "u": [1.0, 1.0]}
        >>> found = kcstats.evaluate(table, extensions=[within_three], reference="mean")
        >>> found.verdicts.filter(criterion="within_three")["verdict"].to_list()
        ['pass', 'pass']
    """
    if no_arguments or (at_most is None) == (at_least is None):
        raise InputError("A criterion needs either at_most or at_least, as in @kcstats.criterion(at_most=2).")
    limit: Any = at_least if at_most is None else at_most
    if isinstance(limit, bool) or not isinstance(limit, Real) or not math.isfinite(limit):
        raise InputError(f"The threshold of a criterion must be a finite number, not {limit!r}.")
    if otherwise not in ("fail", "inconclusive"):
        raise InputError(f"`otherwise` must be 'fail' or 'inconclusive', not {otherwise!r}.")

    def decorate(function: Callable[[Any], Any]) -> Extension:
        extension = _extension_of(function)
        return replace(extension, threshold=float(limit), at_most=at_least is None, otherwise=otherwise)

    return decorate


def extensions_in(script: Script) -> tuple[Extension, ...]:
    """Run the script, and return the extensions that it has given a name."""
    module = ModuleType("kcstats_extension")
    module.__file__ = script.path
    sys.modules[module.__name__] = module  # A dataclass in the script looks its module up.
    try:
        exec(compile(script.content, script.path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"Your file of extensions failed{_explained(error, script.path)}") from error
    found = dict.fromkeys(value for value in vars(module).values() if isinstance(value, Extension))
    if not found:
        raise InputError(
            f"{script.path} has no extension. Put @kcstats.reference_method or @kcstats.criterion(...) "
            "above a function."
        )
    return tuple(replace(extension, script=script) for extension in found)


@cache  # A worker gets the same script with every job.
def _extension_in(script: Script, name: str) -> Extension:
    return next(extension for extension in extensions_in(script) if extension.name == name)


def described_in(settings: Mapping[str, Any]) -> tuple[Extension, ...]:
    """Return the extensions of a run, without their code, from the settings that the run stored."""
    described = settings.get("extensions", ())
    return tuple(Extension(**{key: each[key] for key in _DESCRIBED}) for each in described)


_in_use: ContextVar[tuple[Extension, ...]] = ContextVar("extensions", default=())


def in_use() -> tuple[Extension, ...]:
    """Return the extensions of the innermost `using` block."""
    return _in_use.get()


@contextmanager
def using(extensions: Iterable[Extension]) -> Iterator[None]:
    """Use these extensions, and no others, inside the block."""
    token = _in_use.set(tuple(extensions))
    try:
        yield
    finally:
        _in_use.reset(token)


def with_extensions(function: Callable[..., T]) -> Callable[..., T]:
    """Return the function for another thread or process. It will use the extensions that are in use here."""
    return partial(_call_using, in_use(), function)


def _call_using(extensions: tuple[Extension, ...], function: Callable[..., T], *arguments: Any) -> T:
    with using(extensions):
        return function(*arguments)
