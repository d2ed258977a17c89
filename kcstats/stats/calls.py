"""The work behind one call of an array function.

Its arguments are checked, and its points are cut into blocks. Each block is computed by itself, and the
answers are put together again.
"""

import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kcstats.base.errors import nearest
from kcstats.base.machine import CORES
from kcstats.stats.arguments import not_negative, positive, real
from kcstats.stats.consensus.uncertainty import with_reference_uncertainty
from kcstats.stats.extensions import with_extensions
from kcstats.stats.methods import METHODS, ReferenceMethod
from kcstats.stats.options import OPTIONS, Options, options_in
from kcstats.stats.points import Bools, Floats, Points, diagonal, outer, positive_definite, slices
from kcstats.stats.reference import Fit, Given

T = TypeVar("T")
_RESULTS_IN_BLOCK = 120_000  # A block of this size fits into the processor's cache.
_THREADS = min(CORES, 4)  # More threads would only wait for Python's lock.
_SMALLEST_U, _LARGEST_U = 1e-150, 1e150  # Beyond these limits, a float cannot hold u².
# The arguments that give a method data, as `Given` holds it. All other arguments are options.
_DATA_ARGUMENTS = ("weights", "lab", "given", "seed", "dof", "progress")
_CALLER = 5  # The stack level of the user's line, above this module, the public function and its decorator.


def fitting(name: str, values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """Return the values of the argument `name`, broadcast to the shape."""
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(f"`{name}` has the shape {values.shape}, which does not fit {shape}.") from None


def matrix_of(name: str, values: ArrayLike) -> Floats:
    """Return an argument as a matrix with one point in each row."""
    if np.ma.is_masked(values):
        raise ValueError(f"The mask of `{name}` would be lost. Leave results out with `included`.")
    matrix = real(name, values)
    if matrix.ndim > 2 or not matrix.size:
        raise ValueError(f"{name} must be one point's results, or a matrix with a point in each row.")
    return np.atleast_2d(matrix)


def correlation_matrices(correlation: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Return a checked correlation matrix for each point, for results of this shape."""
    stated, n = real("correlation", correlation), shape[1]
    if stated.shape[-2:] != (n, n):
        raise ValueError(f"`correlation` must be a {n} by {n} matrix, or one for each point.")
    each = stated.reshape(-1, n, n)
    is_symmetric = np.allclose(each, each.mT)
    if not (is_symmetric and np.allclose(diagonal(each), 1) and positive_definite(each).all()):
        raise ValueError("`correlation` must be symmetric and positive definite, with ones on its diagonal.")
    return fitting("correlation", stated, (*shape, n))


def _flags(name: str, values: ArrayLike) -> Bools:
    """Return an argument as an array of booleans."""
    flags = np.asarray(values)
    if flags.dtype != bool and not ((flags == 0) | (flags == 1)).all():
        raise ValueError(
            f"`{name}` must hold True or False for each result. It cannot hold names or indices."
        )
    return flags.astype(bool, copy=False)


class Call:
    """The results that an array function was given, as matrices with one point in each row."""

    def __init__(
        self, x: ArrayLike, u: ArrayLike, correlation: ArrayLike | None, included: ArrayLike
    ) -> None:
        self.x = matrix_of("x", x)
        self.u = fitting("u", matrix_of("u", u), self.x.shape)
        self.is_one_point = np.ndim(x) == 1
        flags = _flags("included", included)
        self.included = fitting("included", flags, self.x.shape)
        self.all_included = bool(flags.all())
        self.correlation = None if correlation is None else correlation_matrices(correlation, self.x.shape)

    def parts(self) -> list[slice]:
        """Return the rows of each block."""
        count, n = self.x.shape
        cost_of_point = n if self.correlation is None else n * n // 4
        return list(slices(count, cost_of_point, _RESULTS_IN_BLOCK))

    def block(self, part: slice) -> Points:
        """Return the points of one block. They are checked here, while they are in the cache."""
        x = np.asfortranarray(self.x[part])
        u = np.array(self.u[part], order="F")
        if not (np.isfinite(x).all() and u.min() > _SMALLEST_U and u.max() < _LARGEST_U):
            raise ValueError(
                "Every x must be finite and every u positive, within 1e-150 to 1e150. "
                "Leave results out with `included`."
            )
        covariance = None if self.correlation is None else self.correlation[part] * outer(self.u[part])
        if self.all_included:
            included = np.ones_like(x, dtype=bool)
        else:
            included = np.asfortranarray(self.included[part])
        return Points(x, np.square(u, out=u), included, covariance)

    def join(self, parts: Iterable[T]) -> T:
        """Return the answers of all blocks as one answer, in the shape of the caller's `x`.

        Each block's answer is copied as soon as it is there, while it is still in the processor's cache.
        """

        def with_room_for_all_points(array: NDArray[Any]) -> NDArray[Any]:
            return np.empty((len(self.x), *array.shape[1:]), array.dtype, "F")

        whole: Any = None
        start = 0
        for part in parts:
            if whole is None:
                whole = _map_arrays(part, with_room_for_all_points)
            for target, array in zip(_arrays_in(whole), _arrays_in(part), strict=True):
                target[start : start + len(array)] = array
            start += len(array)
        joined: T = _map_arrays(whole, lambda array: array[0]) if self.is_one_point else whole
        return joined


def _arrays_in(answer: Any) -> list[NDArray[Any]]:
    """Return the arrays in a dataclass, and in the dataclasses within it."""
    if answer is None:
        return []
    if isinstance(answer, np.ndarray):
        return [answer]
    return [array for value in vars(answer).values() for array in _arrays_in(value)]


def _map_arrays(answer: Any, function: Callable[[NDArray[Any]], Any]) -> Any:
    """Return a copy of a dataclass, in which the function was applied to each array."""
    if answer is None:
        return None
    if isinstance(answer, np.ndarray):
        return function(answer)
    values = [_map_arrays(value, function) for value in vars(answer).values()]
    return type(answer)(*values)


class Fitting:
    """A reference method, with the options and the data of one call."""

    def __init__(self, call: Call, name: str, arguments: dict[str, Any]) -> None:
        self._call = call
        self._method = _point_method(name)
        known = [*options_in("arrays"), *_DATA_ARGUMENTS]
        for key in arguments:
            if key not in known:
                raise TypeError(f"There is no argument `{key}`. {nearest(key, known)}")
        stated = {key: value for key, value in arguments.items() if value is not None}
        for need in ("lab", "given"):
            if need in self._method.needs and need not in stated:
                raise ValueError(f"The method '{name}' needs the argument `{need}`.")
        options = {key: _checked_option(key, value) for key, value in stated.items() if key in OPTIONS}
        self._options = Options(name, **options)
        self._given = _checked_data(stated, call.x.shape)
        self._reports_progress = "progress" in stated
        self._progress = stated.pop("progress", lambda done: None)
        if not callable(self._progress):
            raise ValueError("`progress` must be a function, which is given the number of points done.")
        self._warn_of_unused(stated)

    def _warn_of_unused(self, stated: dict[str, Any]) -> None:
        """Warn of each argument that was stated, but has no effect under this method."""
        method = self._method
        choice = self._options.reference_uncertainty
        used = {*method.options, *method.needs_under(choice), "reference_uncertainty"}
        if not self._options.tau_in_doe:
            # False is the default of its parameter, so the caller need not have stated it.
            used.add("tau_in_doe")
        problems = [f"does not use `{key}`" for key in stated if key not in used]
        if not method.takes(choice):
            problems.append(f"has no `reference_uncertainty` '{choice}', so no point is assessed")
        if {"weights", "cutoff"} <= used & stated.keys():
            problems.append("does not use `weights` beside `cutoff`")
        if self._call.correlation is not None and method.ignores_correlation:
            problems.append("does not use `correlation`")
        for problem in problems:
            warnings.warn(f"The method '{method.name}' {problem}.", UserWarning, stacklevel=_CALLER)

    def each(self, finish: Callable[[Points, Fit], T], with_deviations: bool) -> Iterator[T]:
        """Fit each block in turn, and yield what `finish` makes of its points and its fit.

        The blocks are fitted in several threads, unless the caller asked for reports of progress.
        """
        done = 0

        def point_done() -> None:
            nonlocal done
            done += 1
            self._progress(done)

        @np.errstate(all="ignore")  # Each thread has its own setting for numpy's errors.
        def finished(part: slice) -> T:
            assert callable(self._method.fit)
            points = self._call.block(part)
            given = replace(self._given.take(part), with_deviations=with_deviations, point_done=point_done)
            fit = self._method.fit(points, self._options, given)
            return finish(points, with_reference_uncertainty(fit, points, self._options, given))

        parts = self._call.parts()
        if len(parts) > 1 and not self._reports_progress:
            with ThreadPoolExecutor(_THREADS) as pool:
                yield from pool.map(with_extensions(finished), parts)
            return
        for part in parts:
            yield finished(part)
            if done < part.stop:
                done = part.stop
                self._progress(done)


def _point_method(name: str) -> ReferenceMethod:
    """Return the method of this name, which must fit each point by itself."""
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"There is no method '{name}'. {nearest(str(name), METHODS)}")
    if METHODS[name].scope != "point":
        raise ValueError(f"The method '{name}' spans several points. Use `{METHODS[name].function}`.")
    return METHODS[name]


def _checked_option(name: str, value: Any) -> Any:
    """Return the value of an option in its declared type. Raise a ValueError if it is not allowed."""
    option = OPTIONS[name]
    limits = option.array_limits or option.limits
    words = [word for each in option.types for word in get_args(each)]
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str) and value in words:
        return value
    if bool in option.types:
        if isinstance(value, numbers.Real) and value in (False, True):
            return bool(value)
        raise ValueError(f"`{name}` must be True or False, not {value!r}.")
    if int in option.types or float in option.types:
        is_whole = float not in option.types
        is_number = isinstance(value, numbers.Integral if is_whole else numbers.Real)
        if is_number and not isinstance(value, bool) and limits.allow(value):
            return int(value) if is_whole else float(value)
        kind = "a whole number" if is_whole else "one number"
        raise ValueError(f"`{name}` must be {kind}, {limits}, not {value!r}.")
    raise ValueError(f"There is no `{name}` {value!r}. {nearest(str(value).lower(), words)}")


def _checked_data(stated: dict[str, Any], shape: tuple[int, ...]) -> Given:
    """Return the data that the arguments give a method, for results of this shape."""
    one_per_point = shape[:1]
    seeds = np.asarray(stated.get("seed", 0))
    if not all(_is_whole_number(seed) and seed >= 0 for seed in seeds.flat):
        raise ValueError("`seed` must be a whole number, 0 or more, or one for each point.")
    data = {"seeds": fitting("seed", seeds, one_per_point)}
    if "given" in stated:
        try:
            x_ref, u_ref = stated["given"]
        except (TypeError, ValueError):
            raise ValueError("`given` must be a pair (x_ref, u_ref).") from None
        x_ref = fitting("given", real("given", x_ref), one_per_point)
        u_ref = fitting("given", not_negative("given[1]", u_ref), one_per_point)
        has_value = ~np.isnan(x_ref)
        if not np.isfinite([x_ref[has_value], u_ref[has_value]]).all():
            raise ValueError("`given` must be finite. An x_ref of NaN leaves its point without a value.")
        data |= {"x_ref": x_ref, "u_ref": u_ref}
    if "weights" in stated:
        weights = not_negative("weights", stated["weights"])
        if np.isinf(weights).any():
            raise ValueError("`weights` must be finite.")
        data["weights"] = fitting("weights", weights, shape)
    if "lab" in stated:
        lab = stated["lab"]
        if not _is_whole_number(lab) or not 0 <= lab < shape[1]:
            raise ValueError(f"`lab` must be a whole number from 0 to {shape[1] - 1}, not {lab!r}.")
        data["reference_result"] = fitting("lab", np.arange(shape[1]) == lab, shape)
    if "dof" in stated:
        dof = positive("dof", stated["dof"])
        data["dof"] = fitting("dof", np.where(np.isnan(dof), np.inf, dof), shape)
    return Given(**data)  # type: ignore[arg-type]


def _is_whole_number(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)
