"""Which results a claim covers, and what it claims at each of them."""

from typing import Any

import numpy as np
import polars as pl

from kcstats.cmc.register import lab_key
from kcstats.quantities import units
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.points import Floats, Ints
from kcstats.tables import claims
from kcstats.tables.frames import Frames, map_distinct, table_in

col = pl.col
_UNITS = ["claim_unit", "mode", "range_unit", "unit", "nominal_unit", "has_nominal", "apart"]
_RESOLVED = {
    "to_range": pl.Float64,
    "range_offset": pl.Float64,
    "factor": pl.Float64,
    "relative": pl.Boolean,
    "of_nominal": pl.Boolean,
}


def folded(names: pl.Series) -> pl.Series:
    """'Amount -of-substance fraction' is a real spelling in the KCDB."""
    return map_distinct(names, lambda name: "".join(filter(str.isalnum, name.casefold())))


def _resolve_units(
    claim_unit: str | None,
    mode: str | None,
    range_unit: str | None,
    unit: str | None,
    nominal_unit: str | None,
    has_nominal: bool,
    apart: bool,
) -> tuple[Any, ...]:
    """The columns of `_RESOLVED`; None where units do not convert, or would be a guess.

    Values that lie `apart` from their set point may be deviations from it, errors in % or a K-factor.
    """
    guessed = apart and not (unit and (nominal_unit or units.same(unit, range_unit)))
    if not (has_nominal and nominal_unit):
        # A bare set point is in the value's unit, unless the range shows it to be another quantity.
        other = (
            has_nominal
            and range_unit
            and unit
            and not units.conversion(unit, range_unit)
            and units.is_unit(range_unit)
        )
        nominal_unit, guessed = (range_unit, False) if other else (unit, guessed)
        if guessed and unit and range_unit:
            return None, None, None, False, False
    to_range = units.conversion(nominal_unit, range_unit) if nominal_unit and range_unit else (1.0, 0.0)
    to_value = units.conversion(nominal_unit, unit) if nominal_unit and unit else (1.0, 0.0)
    relative = None if mode is None else mode == "relative"
    if to_value is None and unit and claim_unit and units.fraction(unit) and units.fraction(claim_unit):
        relative = False  # the results are relative errors at a set point, as the claim is
    scale = units.uncertainty_scale(claim_unit, unit, relative)
    if to_range is None or scale is None or (guessed and scale[1]):
        return (*(to_range or (None, None)), None, False, False)
    of_nominal = scale[1] and to_value is not None and to_value[1] == 0
    return (*to_range, scale[0] * (to_value[0] if to_value and of_nominal else 1), scale[1], of_nominal)


class Coverage:
    """Claims are joined to groups of like results once; each scenario then only searches ranges."""

    def __init__(self, register: Frames, results: pl.DataFrame) -> None:
        links = table_in(register, claims.LINKS)
        here = links.filter(
            ~col("broken") & col("comparison").is_in(results["comparison"].unique().implode())
        )
        may_apply = col("cmc_id").is_in(here["cmc_id"].implode()) | ~col("cmc_id").is_in(
            links["cmc_id"].drop_nulls().implode()
        )
        cmcs = table_in(register, claims.CMCS).filter(col("reason").is_null() & may_apply)
        cmcs = cmcs.with_columns(lab_key(), folded(cmcs["quantity"]), folded(cmcs["analyte"])).drop(
            "comparison"
        )
        named = here.select(
            "cmc_id", "comparison", *(col(n).alias(f"link_{n}") for n in ("artefact", "condition", "point"))
        )
        self._results = results
        self._typical = results.select(col("value").median().over("point_index")).to_series()
        apart = ~(pl.lit(self._typical) / col("nominal")).is_between(0.5, 2) & (col("nominal") != 0)
        latest = (
            results.with_columns(apart=apart.fill_null(False))
            .filter("latest")
            .select(
                "row",
                "comparison",
                "quantity",
                "analyte",
                "unit",
                "nominal_unit",
                "lab",
                "apart",
                has_nominal=col("nominal").is_not_null(),
            )
        )
        candidates, rows, groups, first = [], [], [], 0
        for claiming, on in (
            (cmcs.join(named, on="cmc_id"), "comparison"),
            (cmcs.join(links, on="cmc_id", how="anti"), "quantity"),
        ):
            alike = list(
                dict.fromkeys(
                    ["lab", on, "quantity", "analyte", "unit", "nominal_unit", "has_nominal", "apart"]
                )
            )
            grouped = (
                (latest if claiming.height else latest.clear())
                .drop_nulls(on)
                .group_by(alike)
                .agg("row")
                .with_row_index("group", first)
            )
            grouped = grouped.with_columns(lab_key(), folded(grouped["quantity"]), folded(grouped["analyte"]))
            first += grouped.height
            members = grouped.select("group", "row").explode("row").drop_nulls()
            rows.append(members["row"].to_numpy())
            groups.append(members["group"].to_numpy())
            joined = claiming.join(grouped.drop("row", "lab"), on=["lab_key", on], suffix="_of_result")
            if on == "comparison":  # which may hold several quantities, or name its one differently
                same = col("quantity") == col("quantity_of_result")
                joined = joined.filter((same | ~same.any().over("cmc_id", on)).fill_null(True))
            candidates.append(joined.filter((col("analyte") == col("analyte_of_result")).fill_null(True)))
        self._rows, self._groups = np.concatenate(rows), np.concatenate(groups).astype(np.int64)
        found = pl.concat(candidates, how="diagonal")
        combinations = found.select(_UNITS).unique()
        resolved = pl.DataFrame(
            [_resolve_units(*row) for row in combinations.iter_rows()], schema=_RESOLVED, orient="row"
        )
        self._candidates = found.join(combinations.hstack(resolved), on=_UNITS, nulls_equal=True).sort(
            "cmc_id"
        )
        uses_reference = ~col("has_nominal") | (col("relative") & ~col("of_nominal"))
        self.depends_on_reference: bool = self._candidates.select(uses_reference.any()).item()

    def _in_range(self, nominal: Floats) -> tuple[Ints, Ints]:
        """An interval join: sort the results by group and nominal value, and look each range up."""
        levels, rank = np.unique(nominal[self._rows], return_inverse=True)
        keys = self._groups * (len(levels) + 1) + rank
        order = np.argsort(keys, kind="stable")
        ends = []
        for name, sign in (("range_min", -1), ("range_max", 1)):
            limit = (col(name) + sign * ON_THRESHOLD * col(name).abs() - col("range_offset")) / col(
                "to_range"
            )
            limits = self._candidates.select(limit.fill_null(sign * np.inf)).to_series().to_numpy()
            level = np.searchsorted(levels, limits, side="left" if sign < 0 else "right")
            ends.append(
                np.searchsorted(
                    keys[order],
                    self._candidates["group"].to_numpy().astype(np.int64) * (len(levels) + 1) + level,
                )
            )
        counts = np.maximum(ends[1] - ends[0], 0)
        candidate = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(candidate)) + (ends[0] - (np.cumsum(counts) - counts))[candidate]
        return candidate, self._rows[order[place]]

    def claims(self, x_ref: Floats) -> pl.DataFrame:
        """`cmc_id`, `row` and `claim` at k = 2, which is NULL where its unit does not fit.

        `assumed_unit` is the claim's unit where the result has none.
        """
        x_ref = np.where(np.isnan(x_ref), self._typical.to_numpy(), x_ref)  # so that its loss is noticed
        stated = self._results["nominal"].to_numpy()
        nominal = np.where(np.isnan(stated), x_ref, stated)
        candidate, row = self._in_range(nominal)
        keys = ["artefact", "condition", "link_artefact", "link_condition", "link_point"]
        narrowing = [name for name in keys if self._candidates[name].null_count() < self._candidates.height]
        numbers = ["claim", "claim_at_max", "claim_slope", "k", "range_min", "range_max", "form", *_RESOLVED]
        pairs = self._candidates.select(
            "cmc_id",
            *narrowing,
            *numbers,
            assumed_unit=pl.when(col("unit").is_null() & ~col("relative")).then("claim_unit"),
        )[candidate]
        pairs = pairs.with_columns(row=row, nominal=nominal[row], x_ref=x_ref[row])
        for name in narrowing:
            pairs = pairs.filter(
                (pairs[name] == self._results[name.removeprefix("link_")].gather(pairs["row"])).fill_null(
                    True
                )
            )
        size = pl.when("of_nominal").then("nominal").otherwise("x_ref").abs()
        claim = _as_registered() * col("factor") * pl.when("relative").then(size).otherwise(1) * 2 / col("k")
        pairs = pairs.select("cmc_id", "row", "assumed_unit", claim=claim)
        return pairs.unique(["cmc_id", "row"], keep="first").sort("cmc_id", "row")


def _as_registered() -> pl.Expr:
    """The claim in its own unit and at its own k."""
    x = col("nominal") * col("to_range") + col("range_offset")
    low, high, a, b = col("range_min"), col("range_max"), col("claim"), col("claim_slope")
    share = ((x - low) / (high - low)).clip(0, 1)
    # The KCDB makes both ends absolute, and the line runs between those.
    of_absolutes = (a * low.abs() * (1 - share) + col("claim_at_max") * high.abs() * share) / x.abs()
    between = (
        pl.when(low == high)
        .then(pl.min_horizontal("claim", "claim_at_max"))
        .when(col("relative") & (low * high >= 0) & (x != 0))
        .then(of_absolutes)
        .otherwise(a + (col("claim_at_max") - a) * share)
    )
    form = col("form")
    return (
        pl.when(form == "constant")
        .then(a)
        .when(form == "interpolated")
        .then(between)
        .when(form == "linear")
        .then(a + b * x.abs())
        .otherwise((a**2 + (b * x) ** 2).sqrt())
    )
