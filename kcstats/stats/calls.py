"""A call of an array function: its arguments checked, served in blocks, and its results put together."""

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
from kcstats.stats.arguments import between, not_negative, positive, real
from kcstats.stats.consensus.uncertainty import with_reference_uncertainty
from kcstats.stats.methods import METHODS, ReferenceMethod
from kcstats.stats.options import MedianUncertainty, Options, Prior, ReferenceUncertainty
from kcstats.stats.points import Bools, Floats, Points, outer, positive_definite, slices
from kcstats.stats.reference import Fit, Given

T = TypeVar("T")
_CACHE_SIZED = 120_000  # results in a block
_THREADS = min(CORES, 4)  # more would only wait for Python's lock
_SMALLEST_U, _LARGEST_U = 1e-150, 1e150  # beyond them a square is no float
_CHOICES = {
    "reference_uncertainty": get_args(ReferenceUncertainty),
    "median_uncertainty": get_args(MedianUncertainty),
    "prior": get_args(Prior),
}
_SETTINGS = (*_CHOICES, "alpha", "cutoff", "draws")  # the arguments that are fields of `Options`
_ARGUMENTS = (*_SETTINGS, "weights", "lab", "given", "seed", "dof", "progress")
_CALLER = 5  # frames from a warning to the user's line: ours, the public function and its decorator


def fitting(name: str, values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """The values, broadcast to the shape."""
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(f"`{name}` has the shape {values.shape}, which does not fit {shape}.") from None


def matrix_of(name: str, values: ArrayLike) -> Floats:
    """One point's results as a single row, or many points' as they are."""
    if np.ma.is_masked(values):
        raise ValueError(f"The mask of `{name}` would be lost. Leave results out with `included`.")
    matrix = real(name, values)
    if matrix.ndim > 2 or not matrix.size:
        raise ValueError(f"{name} must be one point's results, or a matrix with a point in each row.")
    return np.atleast_2d(matrix)


def correlation_matrices(correlation: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """A matrix for each point of results in that shape."""
    stated, n = real("correlation", correlation), shape[1]
    if stated.shape[-2:] != (n, n):
        raise ValueError(f"`correlation` must be a {n} by {n} matrix, or one for each point.")
    each = stated.reshape(-1, n, n)
    valid = np.allclose(each, each.transpose(0, 2, 1)) and np.allclose(np.einsum("pii->pi", each), 1)
    if not (valid and positive_definite(each).all()):
        raise ValueError("`correlation` must be symmetric and positive definite, with ones on its diagonal.")
    return fitting("correlation", stated, (*shape, n))


def _flags(name: str, values: ArrayLike) -> Bools:
    flags = np.asarray(values)
    if flags.dtype != bool and not ((flags == 0) | (flags == 1)).all():
        raise ValueError(f"`{name}` must hold True and False, and neither names nor indices.")
    return flags.astype(bool, copy=False)


def _whole_number(name: str, value: Any, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise ValueError(f"`{name}` must be a whole number from {low} to {high}, not {value!r}.")


class Call:
    """The results that a function was given."""

    def __init__(
        self, x: ArrayLike, u: ArrayLike, correlation: ArrayLike | None, included: ArrayLike
    ) -> None:
        self.x = matrix_of("x", x)
        self.single = np.ndim(x) == 1
        self.u = fitting("u", matrix_of("u", u), self.x.shape)
        flags = _flags("included", included)
        self.included, self.all_included = fitting("included", flags, self.x.shape), bool(flags.all())
        self.correlation = None if correlation is None else correlation_matrices(correlation, self.x.shape)

    def parts(self) -> list[slice]:
        """The points of each block."""
        count, n = self.x.shape
        return list(slices(count, n if self.correlation is None else n * n // 4, _CACHE_SIZED))

    def block(self, part: slice) -> Points:
        """It is checked while it is in the cache."""
        x, u = np.asfortranarray(self.x[part]), np.array(self.u[part], order="F")
        if not (np.isfinite(x).all() and u.min() > _SMALLEST_U and u.max() < _LARGEST_U):
            raise ValueError(
                "Every x must be finite and every u positive, within 1e-150 to 1e150. "
                "Leave results out with `included`."
            )
        covariance = None if self.correlation is None else self.correlation[part] * outer(self.u[part])
        included = (
            np.ones_like(x, dtype=bool) if self.all_included else np.asfortranarray(self.included[part])
        )
        return Points(x, np.square(u, out=u), included, covariance)

    def join(self, parts: Iterable[T]) -> T:
        """The blocks' results as one, in the caller's shape. Each is copied out while in the cache."""
        whole: Any = None
        start = 0
        for part in parts:
            if whole is None:
                whole = _mapped(
                    part, lambda array: np.empty((len(self.x), *array.shape[1:]), array.dtype, "F")
                )
                columns = _arrays(whole)
            for column, array in zip(columns, _arrays(part), strict=True):
                column[start : start + len(array)] = array
            start += len(array)
        joined: T = _mapped(whole, lambda column: column[0]) if self.single else whole
        return joined


def _arrays(result: Any) -> list[NDArray[Any]]:
    """Those in a dataclass, and in the dataclasses within it."""
    if isinstance(result, np.ndarray):
        return [result]
    return [array for value in vars(result).values() if value is not None for array in _arrays(value)]


def _mapped(result: Any, function: Callable[[NDArray[Any]], Any]) -> Any:
    """The same dataclass, with the function of each of those arrays."""
    if isinstance(result, np.ndarray):
        return function(result)
    return result and type(result)(*(_mapped(value, function) for value in vars(result).values()))


class Fitting:
    """A reference method with the arguments of one call."""

    def __init__(self, call: Call, name: str, arguments: dict[str, Any], tau_in_doe: bool = False) -> None:
        self._call, self._method = call, _point_method(name)
        for key in arguments:
            if key not in _ARGUMENTS:
                raise TypeError(f"There is no argument `{key}`. {nearest(key, _ARGUMENTS)}")
        stated = {key: value for key, value in arguments.items() if value is not None}
        for need in ("lab", "given"):
            if need in self._method.needs and need not in stated:
                raise ValueError(f"The method '{name}' needs the argument `{need}`.")
        self.options = _options(name, stated, tau_in_doe)
        self._given = _given(stated, call.x.shape)
        self._reports_progress = "progress" in stated
        self._progress = stated.pop("progress", lambda done: None)
        if not callable(self._progress):
            raise ValueError("`progress` must be a function, which is given the number of points done.")
        self._warn_of_unused(stated)

    def _warn_of_unused(self, stated: dict[str, Any]) -> None:
        method, choice = self._method, self.options.reference_uncertainty
        used = {*method.options, *method.needs_under(choice)}
        used |= {"reference_uncertainty"} if method.takes(choice) else set()
        used -= {"weights"} if "cutoff" in stated else set()  # the cutoff sets them
        unused = [key for key in stated if key not in used]
        if self.options.tau_in_doe and "tau_in_doe" not in used:
            unused.append("tau_in_doe")
        if self._call.correlation is not None and method.ignores_correlation:
            unused.append("correlation")
        for key in unused:
            message = f"The method '{method.name}' does not use `{key}`"
            if key == "reference_uncertainty":
                message = f"The method '{method.name}' has no `{key}` '{choice}', so no point is assessed"
            elif key == "weights" and "cutoff" in stated:
                message += " beside `cutoff`"
            warnings.warn(f"{message}.", UserWarning, stacklevel=_CALLER)

    def each(self, finish: Callable[[Points, Fit], T], with_deviations: bool) -> Iterator[T]:
        """`finish` of each block's fit, in order. The blocks share the cores, unless progress is counted."""
        done = 0

        def point_done() -> None:
            nonlocal done
            done += 1
            self._progress(done)

        @np.errstate(all="ignore")  # each thread has a setting of its own
        def finished(part: slice) -> T:
            assert self._method.fit is not None
            points = self._call.block(part)
            given = replace(self._given.take(part), with_deviations=with_deviations, point_done=point_done)
            fit = self._method.fit(points, self.options, given)
            return finish(points, with_reference_uncertainty(fit, points, self.options, given))

        parts = self._call.parts()
        if len(parts) > 1 and not self._reports_progress:
            with ThreadPoolExecutor(_THREADS) as pool:
                yield from pool.map(finished, parts)
            return
        for part in parts:
            yield finished(part)
            if done < part.stop:
                done = part.stop
                self._progress(done)


def _point_method(name: str) -> ReferenceMethod:
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"There is no method '{name}'. {nearest(str(name), METHODS)}")
    if METHODS[name].scope != "point":
        raise ValueError(f"The method '{name}' spans several points. Use `{METHODS[name].function}`.")
    return METHODS[name]


def _options(name: str, stated: dict[str, Any], tau_in_doe: bool) -> Options:
    for key, choices in _CHOICES.items():
        if key in stated and not (isinstance(stated[key], str) and stated[key] in choices):
            raise ValueError(
                f"There is no `{key}` {stated[key]!r}. {nearest(str(stated[key]).lower(), choices)}"
            )
    for key in ("alpha", "cutoff"):
        if key in stated and (isinstance(stated[key], bool | str) or real(key, stated[key]).ndim):
            raise ValueError(f"`{key}` must be one number, not {stated[key]!r}.")
    if "alpha" in stated:
        between("alpha", stated["alpha"], 0, 1)
    if not 0 <= stated.get("cutoff", 0) < _LARGEST_U:
        raise ValueError(f"`cutoff` must be an uncertainty, 0 or more, not {stated['cutoff']!r}.")
    if "draws" in stated:
        _whole_number("draws", stated["draws"], 2, 10**10)
    if not isinstance(tau_in_doe, str) and np.ndim(tau_in_doe) == 0 and tau_in_doe in (False, True):
        return Options(
            name, tau_in_doe=bool(tau_in_doe), **{key: stated[key] for key in _SETTINGS if key in stated}
        )
    raise ValueError(f"`tau_in_doe` must be True or False, not {tau_in_doe!r}.")


def _given(stated: dict[str, Any], shape: tuple[int, ...]) -> Given:
    seeds = np.asarray(stated.get("seed", 0))
    if seeds.dtype.kind not in "iuO" or not all(
        isinstance(s, numbers.Integral) and int(s) >= 0 for s in seeds.flat
    ):
        raise ValueError("`seed` must be a whole number, 0 or more, or one for each point.")
    given = Given(seeds=fitting("seed", seeds, shape[:1]))
    if "given" in stated:
        try:
            x_ref, u_ref = stated["given"]
        except (TypeError, ValueError):
            raise ValueError("`given` must be a pair (x_ref, u_ref).") from None
        x_ref, u_ref = real("given", x_ref), not_negative("given[1]", u_ref)
        given = replace(
            given, x_ref=fitting("given", x_ref, shape[:1]), u_ref=fitting("given", u_ref, shape[:1])
        )
        if np.isinf(x_ref).any() or (~np.isfinite(u_ref) & ~np.isnan(x_ref)).any():
            raise ValueError("`given` must be finite. An x_ref of NaN leaves its point without a value.")
    if "weights" in stated:
        weights = not_negative("weights", stated["weights"])
        if np.isinf(weights).any():
            raise ValueError("`weights` must be finite.")
        given = replace(given, weights=fitting("weights", weights, shape))
    if "lab" in stated:
        _whole_number("lab", stated["lab"], 0, shape[1] - 1)
        given = replace(given, reference_result=fitting("lab", np.arange(shape[1]) == stated["lab"], shape))
    if "dof" in stated:
        dof = positive("dof", stated["dof"])
        given = replace(given, dof=fitting("dof", np.where(np.isnan(dof), np.inf, dof), shape))
    return given
