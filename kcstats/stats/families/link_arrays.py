"""The public array function for a link."""

from __future__ import annotations

from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from kcstats.stats.arguments import not_negative, real
from kcstats.stats.equivalence import deviations
from kcstats.stats.families.calls import (
    FittedReference,
    Results,
    checked_included,
    checked_names,
    checked_results,
    errors_of,
    lab_numbers,
    reported,
    spread,
)
from kcstats.stats.families.combined import Combined, Parts, combine
from kcstats.stats.families.errors import Errors
from kcstats.stats.families.forms import forms_of
from kcstats.stats.families.links import Children, link
from kcstats.stats.options import LinkScale
from kcstats.stats.points import Bools, Floats, Ints, Points
from kcstats.stats.reference import least_squares


@np.errstate(all="ignore")
def link_fit(
    x: ArrayLike,
    u: ArrayLike,
    labs: ArrayLike,
    parent_x: ArrayLike,
    parent_u: ArrayLike,
    parent_labs: ArrayLike,
    *,
    given: tuple[ArrayLike, ArrayLike] | None = None,
    scale: LinkScale = "absolute",
    linking_labs: ArrayLike | None = None,
    lab_correlation: float = 0.0,
    u_ts: ArrayLike = 0.0,
    parent_u_ts: ArrayLike = 0.0,
    included: ArrayLike = True,
) -> FittedReference:
    """The reference value of a point, on the scale of the same point of a parent comparison.

    A lab with the result y here and x̄ there estimates it as z = y − x̄ + x̄_ref, or as y·x̄_ref/x̄.
    x_ref is the mean of the z with weights 1/u²(y − x̄), and χ² tests whether they agree. For chains and
    other kinds of parent, use `kcstats.evaluate`.

    Source: the section on links of docs/families.md.

    Args:
        x: The results, or a matrix with one point in each row.
        u: The labs' own standard uncertainties.
        labs: The name of each result's lab.
        parent_x: The parent's results, in the same unit if the link is absolute.
        parent_u: Their standard uncertainties.
        parent_labs: Their labs.
        given: The parent's (x_ref, u_ref), independent of its results; by default their weighted mean.
            For published degrees of equivalence, give D as `parent_x`, U/k as `parent_u`, and (0, 0).
        scale: "absolute" or "relative".
        linking_labs: The labs that may link; by default all that are in both.
        lab_correlation: r, the share of a lab's variance that persists between the comparisons.
        u_ts: The standard uncertainty that the transfer standard adds.
        parent_u_ts: The same in the parent.
        included: Which results may link.

    Returns:
        Each result's reference value and degree of equivalence, and the test of the link. A link that
        fails it at p < 0.001 gives no reference value.

    Example:
        Labs A and B were 0.1 and 0.3 above the parent's reference value.

        >>> x, labs = [5.1, 5.3, 5.6], ["A", "B", "C"]
        >>> linked = link_fit(x, 0.1, labs, [0.1, 0.3], 0.1, ["A", "B"], given=(0, 0))
        >>> linked.d.round(2), linked.u_d.round(3)
        (array([0.1, 0.3, 0.6]), array([0.1  , 0.1  , 0.141]))
    """
    child = checked_results(x, u, u_ts)
    parent = checked_results(parent_x, parent_u, parent_u_ts, "parent_")
    (count, size), parent_size = child.x.shape, parent.x.shape[1]
    if len(parent.x) != count:
        raise ValueError("`x` and `parent_x` must have the same number of points.")
    if scale not in get_args(LinkScale):
        raise ValueError(f"`scale` must be 'absolute' or 'relative', not {scale!r}.")
    named = [] if linking_labs is None else checked_names("linking_labs", linking_labs)
    names = checked_names("parent_labs", parent_labs, parent_size) + checked_names("labs", labs, size)
    parent_lab, lab, named_lab = np.split(lab_numbers(names + named), [parent_size, len(names)])
    may_link = np.isin(lab, parent_lab) & checked_included(included, size)
    if linking_labs is not None:
        _check_named(named, np.isin(named_lab, lab[may_link]))
        may_link &= np.isin(lab, named_lab)
    if not may_link.any():
        raise ValueError("No included result is of a lab that is in both `labs` and `parent_labs`.")

    points = np.arange(count)
    errors = errors_of(
        np.concatenate([parent.u.ravel(), child.u.ravel()]),
        np.concatenate([parent.u_ts.ravel(), child.u_ts.ravel()]),
        np.concatenate([np.tile(parent_lab, count), np.tile(lab, count)]),
        np.concatenate([np.repeat(points, parent_size), np.repeat(count + points, size)]),
        lab_correlation,
    )
    distinct, of_parent = np.unique(parent_lab, return_inverse=True)
    first_of_point = points[:, None] * len(distinct)
    children = Children(
        link=np.repeat(points, size),
        rows=parent.x.size + np.arange(child.x.size),
        y=child.x.ravel(),
        origin=np.zeros(child.x.size),
        partner=np.where(may_link, first_of_point + np.searchsorted(distinct, lab), -1).ravel(),
        scale=np.ones(child.x.size),
        relative=np.full(child.x.size, scale == "relative"),
    )
    combined = _combined(errors, parent, (first_of_point + of_parent).ravel(), given)
    links = link(errors, combined, children, np.zeros(count, dtype=np.intp), ideal=False)
    x_ref, variance, refused = links.x_ref[:, None], links.variance[:, None], links.outcome[:, None]
    return child.join([reported(child, x_ref, variance, links.deviations, links.test, refused)])


def _check_named(named: list[str], usable: Bools) -> None:
    if not usable.all():
        raise ValueError(
            f"'{named[usable.argmin()]}' of `linking_labs` needs an included result, and one in the parent."
        )


def _combined(
    errors: Errors, parent: Results, combination: Ints, given: tuple[ArrayLike, ArrayLike] | None
) -> Combined:
    """The parent's results come first in `errors`."""
    count, size = parent.x.shape
    everything, rows = np.ones_like(parent.x, dtype=bool), np.arange(parent.x.size)
    shape, points = (count, errors.width), np.arange(count)
    x_ref: Floats
    if given is None:
        results = Points(parent.x, parent.u**2 + parent.u_ts**2, everything)
        mean = least_squares(results)
        x_ref, d = mean.centre + mean.offset, deviations(results, mean)
        references = forms_of(rows // size, rows, mean.weights.ravel(), shape)
    else:
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise ValueError("`given` must be the pair (x_ref, u_ref).")
        x_ref = spread("given", real("given", given[0]), (count,))
        u_ref = spread("given", not_negative("given", given[1]), (count,))
        d, references = (
            parent.x - x_ref[:, None],
            forms_of(points, len(errors.variance) + points, u_ref, shape),
        )
    order = np.argsort(combination, kind="stable")
    parts = Parts(
        combination=combination[order],
        rows=order,
        included=everything.ravel(),
        d=d.ravel()[order],
        x_ref=x_ref[order // size],
        scale=np.ones(len(order)),
    )
    return combine(errors, parts, references)
